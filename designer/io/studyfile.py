"""A study from a TOML file, or from a mapping with the same keys."""

import os
import tomllib
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from designer.io.tables.text import read_text
from designer.study import Model, Study, build_study
from designer.study.messages import at
from designer.study.prior import Estimates, GivenDraws
from designer.study.schema import PriorSchema
from surrogates.errors import InputError

StudyLike: TypeAlias = Study | Mapping[str, Any] | str | os.PathLike[str]

MAX_BYTES = 16 << 20


def load_study(source: StudyLike, *, allow_files: bool = True) -> Study:
    """A file that [prior] names is relative to the study's file, or for a mapping to the working folder."""
    if isinstance(source, Study):
        return source
    if not allow_files or not isinstance(source, str | os.PathLike):
        return build_study(source, partial(_read_prior_files, Path()) if allow_files else None)
    path = Path(source)
    text = read_text(path, MAX_BYTES).replace("\xa0", " ")  # as pasted from a web page
    with at(str(path)):
        try:
            document = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(
                f'this is not valid TOML: {error}; text, and keys such as "x1:x2", go in straight quotes'
            ) from None
        return build_study(document, partial(_read_prior_files, path.parent))


def _read_prior_files(
    folder: Path, given: PriorSchema, model: Model, warn: Callable[[str], None]
) -> GivenDraws | Estimates:
    from designer.io.priorfiles import read_prior_files

    return read_prior_files(folder, given, model, warn)
