"""From a path to text, in whichever encoding it was saved."""

import codecs
import io
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO

from surrogates import windows
from surrogates.errors import InputError

MEGABYTE = 1 << 20
_MAX_PIPE_BYTES = 512 * MEGABYTE

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: Path, max_bytes: int) -> str:
    """The whole of a text file, with every line ending as a line feed."""
    with open_binary(path, max_bytes) as stream, decoded(stream, encoding_of(stream, path)) as text:
        return text.read().lstrip("\ufeff")


@contextmanager
def open_binary(path: Path, max_bytes: int | None) -> Iterator[BinaryIO]:
    """A stream that can be read more than once. For that, a pipe is held in memory."""
    with ExitStack() as stack:
        try:
            stream: BinaryIO = stack.enter_context(path.open("rb"))
            if path.is_file():
                size = os.fstat(stream.fileno()).st_size
            else:
                max_bytes = max_bytes or _MAX_PIPE_BYTES
                data = stream.read(max_bytes + 1)
                stream, size = io.BytesIO(data), len(data)
        except (OSError, ValueError) as error:
            raise _unreadable(path, error) from None
        if max_bytes is not None and size > max_bytes:
            limit = f"{max_bytes / MEGABYTE:.4g} MB" if max_bytes >= MEGABYTE else f"{max_bytes:,} bytes"
            raise InputError(f"{path} is larger than the limit of {limit}; check that it is the right file")
        yield stream


def _unreadable(path: Path, error: Exception) -> InputError:
    if any(escape in str(path) for escape in "\a\b\f\n\r\t\v"):  # as from "data\new.csv"
        return InputError(
            f"{str(path)!r}: a backslash in this path was read as an escape; put / between the folders"
        )
    if isinstance(error, FileNotFoundError):
        return InputError(f"{path}: there is no such file; check the name and the folder")
    may_be_open = windows.IS_HERE and isinstance(error, PermissionError)
    remedy = (
        "close any program that has it open, or give another file" if may_be_open else "give a file that can"
    )
    return InputError(f"{path} cannot be read ({reason(error)}); {remedy}")


def reason(error: Exception) -> str:
    """What the operating system said, without its number or the path."""
    return getattr(error, "strerror", None) or str(error)


@contextmanager
def decoded(stream: BinaryIO, encoding: str, errors: str = "strict") -> Iterator[io.TextIOWrapper]:
    """The stream as text, from its start. The stream stays open."""
    stream.seek(0)
    text = io.TextIOWrapper(stream, encoding, errors)
    try:
        yield text
    finally:
        if not stream.closed:
            text.detach()


def encoding_of(stream: BinaryIO, path: Path) -> str:
    """The encoding that the file marks, else UTF-8, else Windows-1252. All of the file decodes in it."""
    stream.seek(0)
    marked = _marked_encoding(stream.read(256))
    for encoding in (marked,) if marked else ("utf-8", "cp1252"):
        try:
            with decoded(stream, encoding) as text:
                if not any("\0" in piece for piece in iter(partial(text.read, MEGABYTE), "")):
                    return encoding
        except UnicodeError:
            if encoding == "utf-8" and not _starts_as_utf8(stream):
                continue
        break
    raise InputError(
        f"{path}, line {_first_bad_line(stream, encoding)}: this is not text in one known encoding "
        "(UTF-8, UTF-16 or Windows-1252); save the file as UTF-8 text"
    )


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows itself by the zero in every other byte.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _starts_as_utf8(stream: BinaryIO) -> bool:
    """Whether the first character beyond ASCII is sound UTF-8, which Windows-1252 text hardly ever is."""
    with decoded(stream, "utf-8", "replace") as text:
        piece = next(piece for piece in iter(partial(text.read, MEGABYTE), "") if not piece.isascii())
    return next(character for character in piece if not character.isascii()) != "\ufffd"


def _first_bad_line(stream: BinaryIO, encoding: str) -> int:
    line = 1
    with decoded(stream, encoding, "replace") as text:
        for piece in iter(partial(text.read, MEGABYTE), ""):
            sound, fault, _ = piece.replace("\0", "\ufffd").partition("\ufffd")
            line += sound.count("\n")
            if fault:
                break
    return line
