"""From a study's [prior] section to a `Prior`."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias, TypeVar

import numpy as np

from designer.study.distributions import Distribution
from designer.study.messages import at
from designer.study.model import Model
from designer.study.prior import GivenDraws, Prior
from designer.study.schema import MAX_DRAWS, PriorSchema
from surrogates.errors import InputError
from surrogates.protocol import Array
from surrogates.response import Link

Value = TypeVar("Value")
# From a file's name, and the required and the optional columns, to those columns.
DrawsReader: TypeAlias = Callable[[str, Sequence[str], Sequence[str]], dict[str, Array]]

_EXTRAS = ("sigma2", "weight")
_NO_VARIANCE = Distribution.of(0.0)


def read_prior(
    given: PriorSchema, model: Model, link: Link, read_draws: DrawsReader | None, warn: Callable[[str], None]
) -> Prior:
    """Without `read_draws`, no file may be named."""
    coefficients = _coefficients(given, model, read_draws)
    has_column = isinstance(coefficients, GivenDraws) and coefficients.sigma2 is not None
    if not model.effects.is_lone_intercept:
        if given.sigma2 is not None or has_column or given.scale == "marginal" or given.covariance is None:
            names = ", ".join(model.effects.names)
            raise InputError(
                f"[prior]: with random slopes, give covariance, a matrix for ({names}), in place of sigma2; "
                "and give the coefficients on the conditional scale"
            )
        with at("[prior] covariance"):
            covariance = _covariance(given.covariance, len(model.effects.names))
        return Prior(coefficients, Distribution.of(float(covariance[0, 0])), covariance, draws=given.draws)

    if given.covariance is not None:
        raise InputError("[prior] covariance: the formula has no random slopes; give sigma2, or add them")
    if given.sigma2 is None and not has_column:
        raise InputError("[prior] sigma2 is missing; give the variance of the block effect, which may be 0")
    with at("[prior] sigma2"):
        variance = Distribution.of(given.sigma2 or 0.0)
        if variance.support[0] < 0:
            raise InputError(
                f"it {'is' if variance.is_known else 'reaches'} {variance.support[0]:.3g}, but a variance "
                "cannot be negative; give 0 or more, or a uniform, triangular or lognormal distribution"
            )
    if given.sigma2 is not None and has_column:
        warn("[prior] sigma2 is not used, since the draws have a sigma2 column of their own")
    if given.scale == "marginal":
        with at("[prior] scale"):
            link.attenuation(0.0)
    marginal_link = link if given.scale == "marginal" else None
    return Prior(coefficients, _NO_VARIANCE if has_column else variance, None, marginal_link, given.draws)


def _coefficients(
    given: PriorSchema, model: Model, read_draws: DrawsReader | None
) -> tuple[Distribution, ...] | GivenDraws:
    if [given.coefficients, given.file, given.rows].count(None) != 2:
        raise InputError(
            "[prior]: give just one of [prior.coefficients], file and rows, for the terms "
            f"{', '.join(model.names)}"
        )
    if given.coefficients is not None:
        with at("[prior.coefficients]"):
            by_term = _by_term(given.coefficients, model, ())
        distributions = []
        for name in model.names:
            with at(f"[prior.coefficients] {name}"):
                distributions.append(Distribution.of(by_term[name]))
        return tuple(distributions)
    extras = tuple(name for name in _EXTRAS if name not in model.names)
    if given.rows is not None:
        with at("[prior] rows"):
            return _rows(_inline_columns(given.rows, model, extras), model, extras)
    if read_draws is None:
        raise InputError("[prior] file: a study sent to the service can name no file; give the draws as rows")
    with at("[prior] file"):
        return _rows(read_draws(str(given.file), model.names, extras), model, extras)


def _by_term(given: Mapping[str, Value], model: Model, extras: tuple[str, ...]) -> dict[str, Value]:
    by_term: dict[str, Value] = {}
    for key, value in given.items():
        name = key if key in extras else model.names[model.column_named(key)]
        if name in by_term:
            raise InputError(f"{name} is given twice; give it once")
        by_term[name] = value
    if missing := [name for name in model.names if name not in by_term]:
        raise InputError(
            f'there is no prior for {", ".join(missing)}; give each term one, as in "{missing[0]}" = 0'
        )
    return by_term


def _inline_columns(rows: list[dict[str, float]], model: Model, extras: tuple[str, ...]) -> dict[str, Array]:
    keys = _by_term({key: key for key in rows[0]}, model, extras)
    for number, row in enumerate(rows, 1):
        if odd := sorted(row.keys() ^ rows[0].keys()):
            raise InputError(f"only one of row 1 and row {number} has {odd[0]}; give every row the same keys")
    return {name: np.array([row[key] for row in rows]) for name, key in keys.items()}


def _rows(columns: dict[str, Array], model: Model, extras: tuple[str, ...]) -> GivenDraws:
    beta = np.stack([columns[name] for name in model.names], axis=1)
    if len(beta) > MAX_DRAWS:
        raise InputError(f"there are {len(beta):,} draws, and the limit is {MAX_DRAWS:,}; thin them")
    optional = {name: columns[name] for name in extras if name in columns}
    for name, values in optional.items():
        if values.min() < 0:
            raise InputError(f"{name} is {values.min():g} in draw {values.argmin() + 1}; give 0 or more")
    weight, sigma2 = optional.get("weight", np.ones(len(beta))), optional.get("sigma2")
    if not weight.any():
        raise InputError("every weight is 0; give some draw a weight")
    counts, weight = weight > 0, weight / weight.max()
    return GivenDraws(beta[counts], weight[counts] / weight.sum(), None if sigma2 is None else sigma2[counts])


def _covariance(given: list[list[float]], effects: int) -> Array:
    if [len(row) for row in given] != effects * [effects]:
        raise InputError(
            f"the formula has {effects} random effects; give {effects} rows of {effects} numbers"
        )
    matrix = np.array(given)
    scale = np.sqrt(np.abs(np.diag(matrix))) + 1e-100
    correlation = matrix / scale / scale[:, None]
    if np.abs(correlation - correlation.T).max() > 1e-9 or np.linalg.eigvalsh(correlation)[0] < -1e-9:
        raise InputError(
            "it is no covariance matrix; make it symmetric and positive semi-definite, "
            "with variances of 0 or more and correlations within ±1"
        )
    return (matrix + matrix.T) / 2
