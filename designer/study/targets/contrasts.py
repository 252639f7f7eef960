"""Differences in η: between two settings, or between every two levels of a factor."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from designer.study.averages import completed
from designer.study.factors import column_of, run_of
from designer.study.model import Model
from designer.study.region import Region
from designer.study.schema import TargetSchema
from designer.study.targets.base import Estimand, Interval, Target, conditions, in_words
from surrogates.errors import InputError
from surrogates.protocol import Array
from surrogates.response import Link

_MOST_LEVELS = 200
_TRIAL_RUNS = 16  # at which a difference is tried, to see which other factors it depends on


@dataclass(frozen=True, eq=False)
class Contrast(Target):
    """The first setting's η less the second's. Any offset is left out, so for counts it compares rates."""

    rows: Array  # (k, p)

    keys: ClassVar[tuple[str, ...]] = ("contrast",)
    is_difference = True

    @classmethod
    def of(cls, given: TargetSchema, model: Model, region: Region, link: Link) -> Self:
        first, second = given.contrast or []
        terms, words = _mean_terms([first, second], given.at, model, region)
        return cls(
            f"{in_words(first)} against {in_words(second)}{words}", given.margin, terms[:1] - terms[1:]
        )

    def at(self, beta: Array) -> Estimand:
        return Estimand(beta @ self.rows.T, self.rows[None])

    def form(self, beta: Array, basis: Array) -> Array:
        return super().form(beta[:1], basis)

    def interval(self, k: int, beta: Array, covariance: Array, critical: float) -> Interval:
        row = self.rows[k]
        half = critical * float(np.sqrt(row @ covariance @ row))
        return float(row @ beta - half), float(row @ beta + half)


@dataclass(frozen=True, eq=False)
class Pairwise(Contrast):
    """Each later level's η less each earlier one's."""

    pairs: tuple[str, ...] = ()

    keys = ("pairwise",)

    @classmethod
    def of(cls, given: TargetSchema, model: Model, region: Region, link: Link) -> Self:
        factor = region.factors[column_of(given.pairwise or "", region.factors)]
        if factor.values is None or not 2 <= len(factor.values) <= _MOST_LEVELS:
            raise InputError(
                f"pairwise needs a factor with 2 to {_MOST_LEVELS} levels; for others, use contrast"
            )
        levels = list(map(factor.label, factor.values))
        terms, words = _mean_terms([{factor.name: level} for level in levels], given.at, model, region)
        earlier, later = np.triu_indices(len(levels), 1)
        pairs = tuple(f"{levels[j]} − {levels[i]}" for i, j in zip(earlier, later, strict=True))
        return cls(
            f"every two levels of {factor.name}{words}", given.margin, terms[later] - terms[earlier], pairs
        )

    @property
    def labels(self) -> list[str]:
        return list(self.pairs)


def _mean_terms(
    settings: Sequence[Mapping[str, Any]], at: Mapping[str, Any], model: Model, region: Region
) -> tuple[Array, str]:
    """Each setting's terms (n, p), averaged over the factors that the differences depend on; and words."""
    if any(each.keys() != settings[0].keys() for each in settings) or settings[0].keys() & at.keys():
        raise InputError("give the same factors in both settings, and any others under at")
    runs = np.array([run_of({**at, **each}, region.factors, is_bounded=False) for each in settings])
    if model.is_control(runs).any():
        raise InputError("a control has no place on the link's scale; compare two doses above 0")
    for k, factor in enumerate(region.factors):
        if np.isnan(runs[0, k]) and not _depends_on(k, runs, model, region):
            runs[:, k] = factor.high
    groups = [completed(run, model, region) for run in runs]
    with np.errstate(all="ignore"):
        terms = np.array([model.matrix(group).mean(axis=0) for group in groups])
    if not np.isfinite(terms).all():
        raise InputError("the formula is undefined at these settings; give others")
    if not np.ptp(terms, axis=0).any():
        raise InputError("the formula makes no difference between these settings; add their factor to it")
    return terms, conditions(at, groups[0], region)


def _depends_on(k: int, runs: Array, model: Model, region: Region) -> bool:
    ends, rng = region.factors[k].ticks(5), np.random.default_rng(0)
    others = np.column_stack([rng.choice(factor.ticks(7), _TRIAL_RUNS) for factor in region.factors])
    x = np.where(np.isnan(runs), others[:, None], runs)[None].repeat(2, axis=0)
    x[..., k] = np.stack(
        [np.resize(ends[:-1] if len(ends) > 1 else ends, _TRIAL_RUNS), np.full(_TRIAL_RUNS, ends[-1])]
    )[..., None]
    with np.errstate(all="ignore"):
        differences = np.diff(model.matrix(x), axis=2)
    is_treated = ~model.is_control(x).any(axis=(0, 2))
    one, other = differences[:, is_treated]
    return not np.allclose(one, other, rtol=1e-9, atol=0, equal_nan=True)
