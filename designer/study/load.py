"""From a TOML file or a mapping to a checked `Study`."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from designer.study.constraints import Exclusion, linear_rows
from designer.study.factors import Factor
from designer.study.messages import at, quoted
from designer.study.model import Model
from designer.study.prior import Prior
from designer.study.prior_section import read_prior
from designer.study.region import Region
from designer.study.schema import Options, StudySchema, validated
from surrogates.errors import InputError
from surrogates.protocol import Array
from surrogates.response import Response

MAX_BYTES = 16 << 20
_DEEPEST = 8


@dataclass(frozen=True, eq=False)
class Study:
    given: StudySchema
    response: Response
    model: Model
    region: Region
    prior: Prior
    cautions: tuple[str, ...]  # for whoever reads a result

    @property
    def block_size(self) -> int:
        return self.given.model.block_size

    @property
    def options(self) -> Options:
        return self.given.design

    def with_options(self, **changes: Any) -> "Study":
        """Keys of [design] that change neither the region nor the criterion. None restores a default."""
        options = self.options.model_dump(exclude_unset=True) | _plain(changes)
        options = validated(Options, {key: value for key, value in options.items() if value is not None})
        return replace(self, given=self.given.model_copy(update={"design": options}))


StudyLike: TypeAlias = Study | Mapping[str, Any] | str | os.PathLike[str]


def load_study(source: StudyLike, *, allow_files: bool = True) -> Study:
    """A mapping's file of draws is relative to the working folder."""
    if isinstance(source, Study):
        return source
    if not allow_files or not isinstance(source, str | os.PathLike):
        return _built(source, Path() if allow_files else None)
    from designer.io import read_text

    path = Path(source)
    text = read_text(path, MAX_BYTES).replace("\xa0", " ")  # as pasted from a web page
    with at(str(path)):
        try:
            document = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(
                f'this is not valid TOML: {error}; text, and keys such as "x1:x2", go in straight quotes'
            ) from None
        return _built(document, path.parent)


def _built(document: object, folder: Path | None) -> Study:
    given = validated(StudySchema, _plain(document))
    with at("[model]"):
        response = Response.of(given.model.family, given.model.link, given.model.trials)
    region = _region(given)
    with at("[model] formula"):
        model = Model.of(given.model.formula, region.factors)
    with at("[design] terms"):
        _check_terms(given.design, model)
    cautions = [
        f"the factor {factor.name} is not in the formula, so the design is not chosen to show its effect"
        for k, factor in enumerate(region.factors)
        if not model.uses(k)
    ]
    prior = read_prior(given.prior, model, response.link, folder, cautions.append)
    return Study(given, response, model, region, prior, tuple(cautions))


def _region(given: StudySchema) -> Region:
    factors, exclusions = [], []
    rows: list[Array] = []
    rules: list[str] = []
    for name, factor in given.factors.items():
        with at(f"[factors] {name[:100]}"):
            factors.append(Factor.of(name, factor))
    for text in given.design.constraints:
        with at(place := f"[design] constraints, {quoted(text)}"):
            rows.extend(linear_rows(text, factors))
        rules += (len(rows) - len(rules)) * [place]
    for number, combination in enumerate(given.design.disallow, 1):
        rules.append(place := f"[design] disallow, entry {number}")
        with at(place):
            exclusions.append(new := Exclusion.of(combination, factors))
            if touched := [i for i, old in enumerate(exclusions, 1) if new.touches(old)]:
                raise InputError(
                    f"it and entry {touched[0]} meet at the end of an interval, so runs on the seam would be "
                    "allowed; make the two overlap, or leave a gap"
                )
    region = Region(tuple(factors), np.reshape(rows, (-1, len(factors) + 1)), tuple(exclusions), tuple(rules))
    region.sample(np.random.default_rng(0), 1, 1)  # refuses an empty region
    return region


def _check_terms(options: Options, model: Model) -> None:
    if (options.criterion == "Ds") != bool(options.terms):
        raise InputError('criterion = "Ds" needs the terms of interest, and no other criterion takes any')
    if len(set(map(model.column_named, options.terms))) < len(options.terms):
        raise InputError("a term is given twice; give each once")


def _plain(value: Any, depth: int = 0) -> Any:
    """Python callers may use tuples, paths and NumPy's types."""
    if depth > _DEEPEST:
        raise InputError(
            f"the study is nested more than {_DEEPEST} deep, which no key allows; check its brackets"
        )
    if isinstance(value, Mapping):
        return {key: _plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, depth + 1) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value
