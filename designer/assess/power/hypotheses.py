"""What is tested, and the power of a test against the normal or an F distribution."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from designer.criteria.inverse import invert
from designer.study import Model, Study
from surrogates.protocol import Array

_MOST_NONCENTRALITY = 1e8  # SciPy's series gives up not far beyond


class Hypothesis(NamedTuple):
    """That the coefficients of these columns of the model are all 0."""

    name: str
    columns: list[int]


def hypotheses_of(model: Model) -> list[Hypothesis]:
    """One for each coefficient in order, and then one for each term that has several."""
    terms: dict[str, list[int]] = {}
    for j, column in enumerate(model.columns):
        terms.setdefault(":".join(part.variable for part in column), []).append(j)
    return [
        *(Hypothesis(name, [j]) for j, name in enumerate(model.names)),
        *(Hypothesis(name, columns) for name, columns in terms.items() if len(columns) > 1),
    ]


def tested_columns(study: Study) -> list[int]:
    """The columns whose tests decide: those of [design] terms, or else all but the intercept; if not 0."""
    model, beta = study.model, study.prior.mean().beta[0]
    chosen = model.lookup.columns_named(study.options.terms) or [
        j for j, parts in enumerate(model.columns) if parts
    ]
    return [j for j in chosen if beta[j] != 0]


def sizes_of(hypotheses: list[Hypothesis]) -> Array:
    """The numerator degrees of freedom."""
    return np.array([len(each.columns) for each in hypotheses], np.float64)


def wald_statistics(hypotheses: list[Hypothesis], beta: Array, covariance: Array) -> Array:
    """βᵀ C⁻¹ β on each one's columns, as (..., hypotheses). At the true β, it is the noncentrality."""
    squares = beta**2 / np.diagonal(covariance, axis1=-2, axis2=-1)
    statistics = squares[..., [each.columns[0] for each in hypotheses]]
    for k, (_, columns) in enumerate(hypotheses):
        if len(columns) > 1:
            part = beta[..., columns]
            inverse = invert(covariance[..., columns, :][..., columns]).inverse
            statistics[..., k] = np.vecdot(part, (inverse @ part[..., None])[..., 0])
    return statistics


def normal_power(noncentrality: ArrayLike, alpha: float) -> Array:
    """Of the two-sided z test of one coefficient."""
    shift, critical = np.sqrt(noncentrality), special.ndtri(alpha / 2)
    return special.ndtr(critical + shift) + special.ndtr(critical - shift)


def f_power(noncentrality: Array, sizes: ArrayLike, degrees: Array, alpha: float) -> Array:
    """Of the F test, which for one coefficient is the two-sided t test. It is 0 where `degrees` is."""
    usable = np.where(degrees > 0, degrees, 1)
    share = special.betaincinv(usable / 2, np.divide(sizes, 2), alpha)  # keeps its digits at a small level
    critical = usable / sizes * (1 / share - 1)
    missed = special.ncfdtr(sizes, usable, np.minimum(noncentrality, _MOST_NONCENTRALITY), critical)
    # SciPy gives NaN for some chances that are too small to hold.
    missed = np.where(np.isnan(missed), noncentrality < sizes * critical, missed)
    return np.where(degrees > 0, 1 - missed, 0)
