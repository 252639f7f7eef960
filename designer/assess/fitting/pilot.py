"""A prior from a pilot: draws of the coefficients and the variances together, from their posterior."""

from dataclasses import replace

import numpy as np

from designer.assess.fitting.analysis import settled
from designer.assess.fitting.observed import Observed
from designer.assess.fitting.posterior import ENOUGH, sample_posterior
from designer.assess.fitting.weak_prior import WeakPrior
from designer.assess.power.experiment import Experiment
from designer.assess.power.nuisance import SIGMA2, in_words, is_run_variance_confounded, run_variance_of
from designer.assess.simulation import fit_responses
from designer.assess.simulation.coordinates import parameters_of, root_of
from designer.assess.simulation.run import require_few_effects
from designer.assess.simulation.separation import are_separated
from designer.assess.wording import separation_in_words
from designer.study.prior import GivenDraws
from surrogates.errors import InputError
from surrogates.protocol import Array
from surrogates.runtime import Warn


def pilot_draws(observed: Observed, warn: Warn) -> GivenDraws:
    """They lack what the pilot's layout cannot show, which the study must state."""
    study, y = observed.study, observed.y
    require_few_effects(study)
    experiment = Experiment.at_prior_mean(study, observed.design)
    experiment = replace(experiment, known=_held(observed, experiment.known, warn))
    if study.trials_column is not None and study.response.trials == 1 and not _states_trials(observed):
        warn("its runs have trials of their own; give those of a new run as [model] trials")
    origin, unit = np.zeros_like(experiment.beta), 1.0
    if experiment.response.link_function.is_linear:
        experiment, y, origin, unit = _standardised(experiment, y)
    if doubt := _doubt(observed, experiment):
        warn(doubt)
    theta, weight, effective = sample_posterior(WeakPrior.of(experiment, y), y)
    if effective < ENOUGH / 2:
        warn(
            f"its posterior is far from normal, and the draws are worth only {effective:.0f} exact ones, so "
            "the prior is rough; add runs or fit fewer terms, or give another program's draws as [prior] file"
        )
    roots = unit * experiment.to_effects @ root_of(experiment, theta)
    columns = zip(experiment.response.parameters, unit**2 * parameters_of(experiment, theta).T, strict=True)
    return GivenDraws(
        (origin + unit * theta[:, : len(origin)]) @ experiment.to_terms.T,
        weight,
        None if experiment.is_variance_known else roots @ roots.mT,
        {name: values for name, values in columns if name not in experiment.known},
    )


def _states_trials(observed: Observed) -> bool:
    return "trials" in observed.study.given.model.model_fields_set


def _held(observed: Observed, beyond_reach: frozenset[str], warn: Warn) -> frozenset[str]:
    """Of two variances that show only as their sum, the one that the study states."""
    study, held = observed.study, set(beyond_reach)
    keys = {SIGMA2: SIGMA2 if study.model.effects.is_lone_intercept else "covariance"}

    def is_stated(name: str) -> bool:
        return getattr(study.given.prior, keys.get(name, name)) is not None

    name = run_variance_of(study.response)
    if name and not {SIGMA2, name} <= held and is_run_variance_confounded(study.model, observed.design):
        held = held - {SIGMA2, name} | {name if is_stated(name) and not is_stated(SIGMA2) else SIGMA2}
    if observed.blocks == 1:
        held.add(SIGMA2)
    for name in sorted(held):
        fault, key = f"its blocks and runs cannot show {in_words([name])}", keys.get(name, name)
        if not is_stated(name):
            raise InputError(f"{fault}; give that as [prior] {key}")
        warn(f"{fault}, so [prior] {key} is used")
    return frozenset(held)


def _standardised(experiment: Experiment, y: Array) -> tuple[Experiment, Array, Array, float]:
    """A linear model of the least-squares residuals, in units of their deviation; that fit, and the unit."""
    centred, (n, p) = y - experiment.offset, experiment.x.shape
    origin = experiment.x.T @ centred / n
    residuals = centred - experiment.x @ origin
    unit = float(np.sqrt(residuals @ residuals / max(n - p, 1)))
    if n <= p or unit <= 1e-12 * np.abs(centred).max():
        raise InputError("the model fits these responses exactly, so they show no variance; add runs")
    variances = {name: value / unit**2 for name, value in experiment.response.parameters.items()}
    scaled = replace(
        experiment,
        offset=np.zeros(n),
        root=experiment.root / unit,
        response=experiment.response.changed(**variances),
    )
    return scaled, residuals / unit, origin, unit


def _doubt(observed: Observed, experiment: Experiment) -> str | None:
    """Where maximum likelihood fails, the weak priors have a say, and the user should know."""
    if not experiment.response.link_function.is_linear and are_separated(experiment, observed.y[None])[0]:
        return (
            f"the settings separate the responses ({separation_in_words(observed.study)}), so the data set "
            "no limit to some coefficients; how large those are taken to be comes from a weakly informative "
            "prior"
        )
    try:
        fitted = fit_responses(observed.study, observed.design, observed.y)
    except InputError:
        return "its likelihood has no clear maximum, so the draws rest in part on weakly informative priors"
    effects, _, at_bound = settled(observed, fitted)
    if SIGMA2 not in at_bound or experiment.is_variance_known:
        return None
    estimate = "the random effects' covariance is singular" if effects.any() else "the block variance is 0"
    return (
        f"the best estimate of {estimate}; the prior allows for all the values that the pilot cannot rule out"
    )
