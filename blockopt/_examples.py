"""The studies that ship with the package."""

import os
from pathlib import Path

from surrogates.drafts import write_whole
from surrogates.errors import InputError

_FOLDER = Path(__file__).with_name("_studies")


def examples() -> dict[str, str]:
    """The example studies that `example` can write out: a line on each, by name."""
    return {
        path.stem: path.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
        for path in sorted(_FOLDER.glob("[!.]*.toml"))
    }


def example(name: str, out: str | os.PathLike[str] = ".") -> Path:
    """Write out an example study, and any file that it needs. A file that differs is never replaced.

    Args:
        name: One of the names from `examples`.
        out: The folder to write into, which is made if need be.

    Returns:
        The path of the study file.
    """
    if name not in examples():
        raise InputError(f"there is no example {name!r}; use one of: {', '.join(examples())}")
    folder = Path(out)
    contents = {folder / path.name: path.read_bytes() for path in _FOLDER.glob(f"{name}[._]*")}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in contents.items():
            if path.exists() and path.read_bytes() != content:
                raise InputError(
                    f"{path} exists, and differs from the example; move it, or give another folder"
                )
        for path, content in contents.items():
            write_whole(path, content)
    except OSError as error:
        raise InputError(f"{folder} cannot be written ({error.strerror}); give another folder") from None
    return folder / f"{name}.toml"
