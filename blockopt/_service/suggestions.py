"""Settings at which to ask for guesses, so that together they determine every coefficient."""

from collections.abc import Iterator, Mapping
from itertools import combinations, islice, product
from typing import Any

import numpy as np

from designer.report.axes import is_logarithmic
from designer.study import Factor, Study
from designer.study.averages import completed
from designer.study.factors import run_of
from designer.study.schema import PriorSchema, validated
from surrogates.protocol import Array

_MOST_TRIED = 4000
_MOST_CHANGED = 4  # factors at once, from the first run: enough for four-factor interactions
_SHARES = (0, 1, 0.5, 0.25, 0.75)  # of a range, in the order that they are tried
_NEW_DIRECTION = 1e-7  # the least share of a run's terms that those before it must leave unexplained


def settings_to_guess(study: Study, prior: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Those that the `prior` section still lacks. They change as few factors at a time as they can."""
    model, factors = study.model, study.region.factors
    given = validated(PriorSchema, {key: prior[key] for key in ("guesses", "coefficients") if prior.get(key)})
    used = [k for k in range(len(factors)) if model.has_in_terms(k)]
    runs = np.array(list(islice(_runs(study, used), _MOST_TRIED)))
    known = list(np.eye(len(model.names))[model.lookup.columns_named(list(given.coefficients or {}))])
    with np.errstate(all="ignore"):
        for guess in given.guesses or ():
            settings = {k: v for k, v in guess.items() if k != "response" and not isinstance(v, list)}
            run = run_of(settings, factors, is_bounded=False)
            known.append(model.matrix(completed(run, model, study.region)).mean(axis=0))
        terms = np.nan_to_num(np.vstack([*known, model.matrix(runs)]), posinf=0, neginf=0)
    chosen = [row - len(known) for row in _independent(terms) if row >= len(known)]
    chosen.sort(key=lambda row: runs[row, ::-1].tolist())
    return [{factors[k].name: factors[k].label(runs[row, k]) for k in used} for row in chosen]


def _runs(study: Study, used: list[int]) -> Iterator[Array]:
    ticks = [_ticks(factor, k in study.model.controls) for k, factor in enumerate(study.region.factors)]
    for count in range(_MOST_CHANGED + 1):
        for columns in combinations(used, count):
            for settings in product(*(ticks[k][1:] for k in columns)):
                run = np.array([each[0] for each in ticks])
                run[list(columns)] = settings
                yield run


def _ticks(factor: Factor, has_control: bool) -> list[float]:
    """Every category; or the ends of a range, and round numbers between. A control shows no coefficient."""
    if factor.levels:
        return factor.ticks(0).tolist()
    low, high, shares = factor.low, factor.high, np.array(_SHARES)
    low = high / 10 if has_control else low
    wanted = low * (high / low) ** shares if is_logarithmic(low, high) else low + (high - low) * shares
    if factor.values is not None:
        values = factor.values[factor.values > 0] if has_control else factor.values
        return list(dict.fromkeys(values[np.abs(values - wanted[:, None]).argmin(axis=1)].tolist()))
    return [
        low,
        high,
        *(short if low < (short := float(f"{x:.2g}")) < high else x for x in wanted[2:].tolist()),
    ]


def _independent(terms: Array) -> Iterator[int]:
    """The rows that are no combination of those before them, by Gram–Schmidt."""
    left = terms / (np.abs(terms).max(axis=0) + np.finfo(float).tiny)
    least = _NEW_DIRECTION * np.linalg.norm(left, axis=1)
    for _ in range(terms.shape[1]):
        if not (is_new := np.linalg.norm(left, axis=1) > least).any():
            return
        yield (row := int(is_new.argmax()))
        direction = left[row] / np.linalg.norm(left[row])
        left = left - np.outer(left @ direction, direction)
