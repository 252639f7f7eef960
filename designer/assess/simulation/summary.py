"""What a simulation found."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from designer.assess.power.hypotheses import hypotheses_of
from designer.study import Study
from surrogates.protocol import Array

_NORMAL_QUARTILE_RANGE = 2 * NormalDist().inv_cdf(0.75)


class Analyses(NamedTuple):
    """A row for each experiment. Estimates and errors are NaN where a fit is not usable."""

    is_separated: NDArray[np.bool_]
    estimates: Array
    standard_errors: Array
    p_values: Array  # of the t or F test of each hypothesis


@dataclass(frozen=True)
class TermSimulation:
    """One coefficient over the simulated experiments.

    `power` and `power_t` are the shares of all experiments whose z test and t test reject 0: one that is
    separated or fails counts as not rejecting. The others are over usable fits, and None with under two.
    """

    coefficient: float  # the true value
    power: float
    median_estimate: float | None = None
    standard_deviation: float | None = None  # of the estimates
    robust_deviation: float | None = None  # their interquartile range over 1.349
    mean_standard_error: float | None = None  # as the fits report it
    power_t: float = field(kw_only=True)


@dataclass(frozen=True)
class FactorSimulation:
    """`power` is the share of all experiments whose F test rejects that a term's coefficients are all 0."""

    power: float


@dataclass(frozen=True)
class Simulation:
    """Experiments drawn at the prior mean, and fitted with the variances and other parameters estimated.

    `separated` is the share in which the runs' settings predict the responses so well that the coefficients
    have no finite estimate. `failed` is the share of all that have no estimate for another reason, most often
    a variance that grows without end.
    """

    experiments: int
    seed: int
    separated: float
    failed: float
    terms: dict[str, TermSimulation]
    factors: dict[str, FactorSimulation]


def summarise(study: Study, batches: Sequence[Analyses], seed: int) -> Simulation:
    is_separated, estimates, errors, p_values = map(np.concatenate, zip(*batches, strict=True))
    usable, beta, alpha = np.isfinite(estimates[:, 0]), study.prior.mean().beta[0], study.options.alpha
    by_z = (np.abs(estimates) > -NormalDist().inv_cdf(alpha / 2) * errors).mean(0).tolist()
    by_t = (p_values < alpha).mean(0).tolist()
    terms, factors = {}, {}
    for k, (name, columns) in enumerate(hypotheses_of(study.model)):
        if len(columns) > 1:
            factors[name] = FactorSimulation(by_t[k])
        else:
            spread = _spread(estimates[usable, k], errors[usable, k])
            terms[name] = TermSimulation(float(beta[k]), by_z[k], *spread, power_t=by_t[k])
    failed = ~usable & ~is_separated
    return Simulation(len(usable), seed, float(is_separated.mean()), float(failed.mean()), terms, factors)


def overconfident_terms(simulation: Simulation) -> list[str]:
    """Those whose reported error is a tenth below their spread, by more than the sampling error."""
    usable = simulation.experiments * (1 - simulation.separated - simulation.failed)
    return [
        name
        for name, term in simulation.terms.items()
        if term.mean_standard_error and term.standard_deviation and term.robust_deviation
        if term.mean_standard_error
        < (0.9 - (2 / usable) ** 0.5) * min(term.standard_deviation, term.robust_deviation)
    ]


def _spread(estimates: Array, errors: Array) -> tuple[float, ...]:
    """The figures of `TermSimulation` that are over usable fits, in order."""
    if len(estimates) < 2:
        return ()
    low, median, high = np.quantile(estimates, [0.25, 0.5, 0.75]).tolist()
    return median, float(estimates.std(ddof=1)), (high - low) / _NORMAL_QUARTILE_RANGE, float(errors.mean())
