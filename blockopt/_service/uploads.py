"""Files that come with a request. They are put in a folder of their own, and nothing else can be named."""

import base64
import io
import re
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from blockopt._service.settings import MAX_UNPACKED_BYTES, MEGABYTE
from designer.study.messages import quoted
from surrogates.errors import InputError

_LONGEST_NAME = 200  # in bytes
# On some system, each of these is a folder, a drive, a device, or another file's name.
_NOT_A_PLAIN_NAME = re.compile(
    r'[/\\:*?"<>|]|[. ]$|^(con|prn|aux|nul|com[\d¹²³]|lpt[\d¹²³]|conin\$|conout\$) *(\.|$)', re.IGNORECASE
)


@dataclass(frozen=True)
class Uploads:
    """The files with these `names` are in the `folder`."""

    folder: Path
    names: frozenset[str]

    def path(self, name: str) -> Path:
        """Of a file that a request names."""
        if name not in self.names:
            raise InputError(
                f"{quoted(name)} was not uploaded, and a request can name no file of the server's; send it "
                "in uploads, as base64 under that name"
            )
        return self.folder / name

    def without_folder(self, message: str) -> str:
        """A reader's message, with each file called by the name that it was sent under."""
        return re.sub(re.escape(str(self.folder)) + r"[/\\]", "", message)


@contextmanager
def unpacked(files: Mapping[str, str]) -> Iterator[Uploads]:
    """`files` holds each one's content as base64, by its name. They are deleted when the block ends."""
    with tempfile.TemporaryDirectory(prefix="blockopt-", ignore_cleanup_errors=True) as folder:
        for name, text in files.items():
            content = _decoded(_plain(name), text)
            try:
                with Path(folder, name).open("xb") as stream:
                    stream.write(content)
            except FileExistsError:  # where the disk ignores case
                raise InputError(f"uploads: two are called {quoted(name)}; rename one") from None
        yield Uploads(Path(folder), frozenset(files))


def _plain(name: str) -> str:
    if (
        not name.isprintable()
        or not 0 < len(name.encode()) <= _LONGEST_NAME
        or _NOT_A_PLAIN_NAME.search(name)
    ):
        raise InputError(
            f"uploads: {quoted(name)} is not a plain file name; give one without a folder, such as pilot.csv"
        )
    return name


def _decoded(name: str, text: str) -> bytes:
    try:
        content = base64.b64decode("".join(text.split()), validate=True)  # encoders may break lines
    except ValueError:
        raise InputError(f"uploads: the content of {name} is not base64; encode the file's bytes") from None
    if content.startswith(b"PK\x03\x04") and _unpacked_size(content, name) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"uploads: {name} unpacks to over {MAX_UNPACKED_BYTES // MEGABYTE} MB, which is the limit here; "
            "save only the sheet that is needed, as .csv"
        )
    return content


def _unpacked_size(workbook: bytes, name: str) -> int:
    try:
        with zipfile.ZipFile(io.BytesIO(workbook)) as archive:
            return sum(part.file_size for part in archive.infolist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise InputError(f"uploads: {name} is a damaged workbook; save it again, as .xlsx or .csv") from None
