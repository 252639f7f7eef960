"""What a simulation found."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from designer.assess.simulation.fit import Fits
from designer.study import Study
from surrogates.protocol import Array

_NORMAL_QUARTILE_RANGE = 2 * NormalDist().inv_cdf(0.75)


@dataclass(frozen=True)
class TermSimulation:
    """One coefficient over the simulated experiments.

    `power` is the share of all experiments whose Wald test rejects 0: one that is separated or fails counts
    as not rejecting. The figures after it are over the usable fits alone, and None if there are under two.
    """

    coefficient: float  # the true value
    power: float
    median_estimate: float | None = None
    standard_deviation: float | None = None  # of the estimates
    robust_deviation: float | None = None  # their interquartile range over 1.349
    mean_standard_error: float | None = None  # as the fits report it


@dataclass(frozen=True)
class Simulation:
    """Experiments drawn at the prior mean, and fitted by maximum likelihood with the variances estimated.

    `separated` is the share in which the runs' settings predict the responses so well that the coefficients
    have no finite estimate. `failed` is the share of all that have no estimate for another reason, most often
    a variance that grows without end.
    """

    experiments: int
    seed: int
    separated: float
    failed: float
    terms: dict[str, TermSimulation]


def summarise(study: Study, batches: Sequence[Fits], seed: int) -> Simulation:
    fits = Fits(*map(np.concatenate, zip(*batches, strict=True)))
    count, usable, beta = len(fits.spread), fits.is_usable, study.prior.mean().beta[0].tolist()
    critical = -NormalDist().inv_cdf(study.options.alpha / 2)
    terms = {
        name: _term(beta[j], fits.estimates[usable, j], fits.standard_errors[usable, j], critical, count)
        for j, name in enumerate(study.model.names)
    }
    failed = ~usable & ~fits.is_separated
    return Simulation(count, seed, float(fits.is_separated.mean()), float(failed.mean()), terms)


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


def _term(coefficient: float, estimates: Array, errors: Array, critical: float, count: int) -> TermSimulation:
    power = int((np.abs(estimates) > critical * errors).sum()) / count
    if len(estimates) < 2:
        return TermSimulation(coefficient, power)
    low, median, high = np.quantile(estimates, [0.25, 0.5, 0.75]).tolist()
    robust = (high - low) / _NORMAL_QUARTILE_RANGE
    return TermSimulation(
        coefficient, power, median, float(estimates.std(ddof=1)), robust, float(errors.mean())
    )
