"""Standard output and error that cannot stop a command, whatever their encoding and even if they close."""

import errno
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO

from blockopt._cli.spelling import Speller

_READER_HAS_GONE = (errno.EPIPE, errno.EINVAL)  # Windows gives the second


class SafeStream:
    """A text stream that takes any text. A failed write is kept in `failure`, and is not raised."""

    encoding = "utf-8"  # what callers may write; click would bypass a stream that said ASCII

    def __init__(self, stream: TextIO, speller: Speller) -> None:
        self._stream, self.speller = stream, speller
        self.failure: OSError | None = None

    def write(self, text: str) -> int:
        with self._noting_failure():
            self._stream.write(self.speller.spell(text))
        return len(text)

    def flush(self) -> None:
        with self._noting_failure():
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error
            # Python flushes the stream again as it exits, and would print a traceback.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())


@contextmanager
def safe_streams() -> Iterator[None]:
    """Stand in for both streams. If output was lost, the exit code is 1 once the work is done."""
    spellers: dict[str, Speller] = {}  # shared, so that a word reads the same in a warning and in a table
    # A file name in no known encoding is best printed as the bytes that it was given in, where both allow it.
    handlers = {getattr(stream, "errors", None) for stream in (sys.stdout, sys.stderr)}
    errors = "surrogateescape" if handlers == {"surrogateescape", "backslashreplace"} else "strict"

    def wrapped(stream: TextIO | None) -> Any:
        if stream is None:  # closed from the start
            return None
        encoding = stream.encoding or "utf-8"
        return SafeStream(stream, spellers.setdefault(encoding, Speller(encoding, errors)))

    with redirect_stdout(wrapped(sys.stdout)) as out, redirect_stderr(wrapped(sys.stderr)) as err:
        try:
            yield
        except SystemExit as ending:  # as click always ends
            if out is None or out.failure is None:
                raise
            if err is not None and out.failure.errno not in _READER_HAS_GONE:
                err.write(
                    f"Error: standard output cannot be written ({out.failure.strerror}); send it elsewhere\n"
                )
            sys.exit(ending.code or 1)


def as_printed(text: str, *, err: bool = False) -> str:
    """`text` as standard output, or error, will show it: for measuring its width."""
    stream = sys.stderr if err else sys.stdout
    return stream.speller.spell(text) if isinstance(stream, SafeStream) else text


def keep_distinct(labels: Iterable[str]) -> None:
    """Announce labels that may be printed later, so that no stand-in looks like one of them."""
    if isinstance(sys.stdout, SafeStream):
        sys.stdout.speller.reserve(" ".join(labels))
