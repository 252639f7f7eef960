"""A study from a TOML file, or from a mapping with the same keys."""

import os
import tomllib
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from designer.io.tables.text import read_text
from designer.study import Study, build_study
from designer.study.messages import at
from surrogates.errors import InputError
from surrogates.protocol import Array

StudyLike: TypeAlias = Study | Mapping[str, Any] | str | os.PathLike[str]

MAX_BYTES = 16 << 20


def load_study(source: StudyLike, *, allow_files: bool = True) -> Study:
    """A file of draws is relative to the study's file, or for a mapping to the working folder."""
    if isinstance(source, Study):
        return source
    if not allow_files or not isinstance(source, str | os.PathLike):
        return build_study(source, partial(_read_draws, Path()) if allow_files else None)
    path = Path(source)
    text = read_text(path, MAX_BYTES).replace("\xa0", " ")  # as pasted from a web page
    with at(str(path)):
        try:
            document = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(
                f'this is not valid TOML: {error}; text, and keys such as "x1:x2", go in straight quotes'
            ) from None
        return build_study(document, partial(_read_draws, path.parent))


def _read_draws(
    folder: Path, name: str, required: Sequence[str], optional: Sequence[str]
) -> dict[str, Array]:
    from designer.io.draws import read_draws

    return read_draws(folder / name, required, optional)
