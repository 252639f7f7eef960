"""A study from a TOML file, or from a mapping with the same keys."""

import os
import tomllib
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from designer.io.studyframes import without_frames
from designer.io.tables.sheet import Sheet, Source
from designer.io.tables.text import read_text
from designer.study import Factor, Model, Study, build_study
from designer.study.building import build_unfitted
from designer.study.messages import at
from designer.study.prior import Estimates, GivenDraws
from designer.study.schema import PriorSchema
from surrogates.errors import InputError

StudyLike: TypeAlias = Study | Mapping[str, Any] | str | os.PathLike[str]

MAX_BYTES = 16 << 20


def load_study(source: StudyLike, *, allow_files: bool = True, folder: Path = Path()) -> Study:
    """A file that it names is relative to the study's file, or for a mapping to `folder`."""
    return _loaded(
        source,
        folder if allow_files else None,
        lambda document, files: build_study(document, files, partial(_fit_pilot, files)),
    )


def load_unfitted(source: StudyLike, *, folder: Path = Path()) -> Study:
    """The same, for a study whose model is to be fitted to data. It needs no prior."""
    return _loaded(source, folder, build_unfitted)


def read_sections(path: Path) -> dict[str, Any]:
    """A study file's keys and values, which are not yet checked."""
    text = read_text(path, MAX_BYTES).replace("\xa0", " ")  # as pasted from a web page
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f'{path}: this is not valid TOML: {error}; text, and keys such as "x1:x2", go in straight quotes'
            + ", and a path with backslashes in single quotes" * ("\\" in text)
        ) from None


def _fit_pilot(files: "_Files | None", study: Study, warn: Callable[[str], None]) -> GivenDraws:
    from designer.assess.fitting.pilot import pilot_draws
    from designer.io.filled import read_filled

    pilot = study.given.prior.pilot or []
    if not isinstance(pilot, str):
        return pilot_draws(read_filled(pilot, study, warn), warn)
    assert files is not None
    return pilot_draws(read_filled(files.source(pilot), study, warn), warn)


def _loaded(
    source: StudyLike, folder: Path | None, build: "Callable[[object, _Files | None], Study]"
) -> Study:
    if isinstance(source, Study):
        return source
    if folder is None:
        return build(source, None)
    if not isinstance(source, str | os.PathLike):
        sections, frames = without_frames(source)
        return build(sections, _Files(folder, frames))
    document = read_sections(path := Path(source))
    with at(str(path)):
        return build(document, _Files(path.parent, {}))


class _Files(NamedTuple):
    """Readers of tables are slow to import, and most studies name none."""

    folder: Path
    frames: Mapping[str, Sheet]  # by the names that stand for them in the study

    def source(self, name: str) -> Source:
        return self.frames.get(name) or self.folder / name

    def prior(self, given: PriorSchema, model: Model, warn: Callable[[str], None]) -> GivenDraws | Estimates:
        from designer.io.priorfiles import read_prior_files

        return read_prior_files(self.source, given, model, warn)

    def candidates(
        self, name: str, factors: Sequence[Factor], warn: Callable[[str], None]
    ) -> Mapping[str, Mapping[str, Any]]:
        from designer.io.candidates import read_candidates

        return read_candidates(self.source(name), factors, warn)
