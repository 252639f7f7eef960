"""The mixed model fitted to given responses, from starts that they themselves suggest."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from designer.assess.power.experiment import Experiment
from designer.assess.power.hypotheses import hypotheses_of
from designer.assess.power.nuisance import SIGMA2
from designer.assess.power.satterthwaite import unit_matrices
from designer.assess.simulation.coordinates import as_analysed, free_parameters, in_root
from designer.assess.simulation.fit import fit
from designer.assess.simulation.fits import Fits
from designer.assess.simulation.inference import Reference, linearised, p_values
from designer.assess.simulation.run import require_few_effects
from designer.study import Study
from designer.study.design import Design
from surrogates.errors import InputError
from surrogates.parameters import NATURAL_RESPONSE
from surrogates.protocol import Array

_FIRST_DEVIATIONS = 0.5, 1.5  # of the effects on η; the second is for when the first gives no fit
_NATURAL_SHARES = 0.1, 0.5, 0.9  # of the mean response; the likelihood may have a maximum near each
_PREDICTORS = np.linspace(-30, 30, 601)
_AT_BOUND = 0.01  # a coordinate's distance from 0, in its standard errors


@dataclass(frozen=True, eq=False)
class Fitted:
    """In the study's own terms. A linear model is fitted by REML, and any other by maximum likelihood.

    `covariance` is of the coefficients, G's lower triangle by rows, and the `parameters`, in that order. It
    is 0 for what is known, and NaN for what the data leave open or, but in a linear model, put at its bound.
    """

    coefficients: Array
    effects: Array  # G
    parameters: dict[str, float]  # a run variance that the design cannot tell from G is in G, and not here
    covariance: Array
    known: frozenset[str]  # held at the prior mean; a linear model's G, at 0
    p_values: dict[str, float]  # of the t and F tests
    reference: Reference  # for intervals


def fit_responses(study: Study, design: Design, responses: ArrayLike) -> Fitted:
    """`responses` follow `design.every_block()`. The prior gives only what the design cannot estimate."""
    require_few_effects(study)
    experiment = as_analysed(Experiment.at_prior_mean(study, design))
    y = _checked(experiment, np.asarray(responses, np.float64))[None]
    fits = fit(experiment, y) if experiment.response.link_function.is_linear else _best_fit(experiment, y)
    if fits.is_separated[0]:
        raise InputError(
            "the settings separate the responses (they predict some of them perfectly), so the coefficients "
            "have no finite estimate; add runs at settings between those that do and do not respond, or fit "
            "fewer terms. To plan such runs, give this sheet as [prior] pilot"
        )
    if not fits.is_usable[0]:
        raise InputError(
            "the likelihood of these responses has no clear maximum, as when a variance grows without end or "
            "no residual is left; add runs, or fit fewer terms or random effects"
        )
    root, hypotheses = experiment.to_effects @ fits.root[0], hypotheses_of(study.model)
    tests = p_values(experiment, y, fits, hypotheses)[0].tolist()
    return Fitted(
        fits.estimates[0],
        root @ root.T,
        dict(zip(experiment.response.parameters, fits.parameters[0].tolist(), strict=True)),
        (_linear_covariance if experiment.response.link_function.is_linear else _covariance)(
            experiment, y, fits
        ),
        experiment.known,
        {each.name: value for each, value in zip(hypotheses, tests, strict=True)},
        Reference.of(experiment, y, fits),
    )


def _checked(experiment: Experiment, y: Array) -> Array:
    response = experiment.response
    if y.shape != experiment.offset.shape:
        raise InputError(f"there are {y.size} responses for {len(experiment.x)} runs; give one for each")
    is_wrong = ~np.isfinite(y) | (y < response.least) | (y > response.largest)
    is_wrong |= (y != np.round(y)) & (not response.link_function.is_linear)
    if is_wrong.any():
        k = int(is_wrong.argmax())
        raise InputError(
            f"response {k + 1} is {y[k]:g}, which that run cannot give; enter its "
            f"{response.recorded.rstrip(',')}"
        )
    return y


def _best_fit(experiment: Experiment, y: Array) -> Fits:
    for deviation in _FIRST_DEVIATIONS:
        tried = [fit(start, y) for start in _starts(experiment, y[0], deviation)]
        if usable := [each for each in tried if each.is_usable[0]]:
            best = max(usable, key=lambda each: each.value[0])
            # The steps of differences are scaled by the start, so a fit from nearby is the more accurate.
            values = dict(zip(experiment.response.parameters, best.parameters[0].tolist(), strict=True))
            nearby = replace(
                experiment,
                beta=best.theta[0, : len(experiment.beta)],
                root=best.root[0],
                response=experiment.response.changed(**values),
            )
            again = fit(nearby, y)
            return again if again.value[0] >= best.value[0] - 1e-3 else best
    return max(tried, key=lambda each: each.is_separated[0])


def _starts(experiment: Experiment, y: Array, deviation: float) -> Iterator[Experiment]:
    """Least squares on the link's scale, with moderate variances."""
    response, is_treated, free = experiment.response, experiment.is_treated, free_parameters(experiment)
    means = (y + 0.5) / (response.run_trials + response.is_bounded)
    chances = [response.parameters.get(NATURAL_RESPONSE.name, 0.0)]
    if NATURAL_RESPONSE in free:
        chances = [share * means.mean() for share in _NATURAL_SHARES]
    root = experiment.root if SIGMA2 in experiment.known else deviation * np.eye(len(experiment.root))
    for chance in chances:
        net = np.maximum((means - chance) / (1 - chance), means / 10)
        eta = np.interp(net, response.link_function.mean(_PREDICTORS), _PREDICTORS) - experiment.offset
        beta = np.asarray(np.linalg.lstsq(experiment.x[is_treated], eta[is_treated])[0], np.float64)
        values = {each.name: each.working(deviation**2) if each.is_run_variance else chance for each in free}
        yield replace(experiment, beta=beta, root=root, response=response.changed(**values))


def _covariance(experiment: Experiment, y: Array, fits: Fits) -> Array:
    """From that of the fit's own coordinates, by the delta method."""
    theta, covariance, entries = fits.theta[0], fits.theta_covariance[0], in_root(experiment)
    names, (down, across), p = (
        list(experiment.response.parameters),
        np.tril_indices(len(experiment.root)),
        entries.start,
    )
    slopes = np.zeros((p + len(down) + len(names), len(theta)))
    slopes[:p, :p] = experiment.to_terms
    for k in range(p, entries.stop):
        half = np.outer(
            experiment.to_effects[:, down[k - p]], (experiment.to_effects @ fits.root[0])[:, across[k - p]]
        )
        slopes[p : p + len(down), k] = (half + half.T)[down, across]
    is_open = ~(np.abs(theta) > _AT_BOUND * np.sqrt(covariance.diagonal()))
    is_lost = np.zeros(len(slopes), np.bool_)
    is_lost[p : p + len(down)] = is_open[entries][(down == across)[: entries.stop - p]].any()
    for k, each in enumerate(free_parameters(experiment), entries.stop):
        j = names.index(each.name)
        slopes[j - len(names), k] = (
            2 * theta[k] * (-(fits.parameters[0, j] ** 2) if each.is_reciprocal else 1)
        )
        is_lost[j - len(names)] = is_open[k]
    return np.where(is_lost | is_lost[:, None], np.nan, slopes @ np.nan_to_num(covariance) @ slopes.T)


def _linear_covariance(experiment: Experiment, y: Array, fits: Fits) -> Array:
    """The variances have REML's expected information, and are independent of the coefficients."""
    p, r, to_effects = len(experiment.beta), len(experiment.root), experiment.to_effects
    uncertainty = linearised(experiment, y, fits)[0].uncertainty[0]
    slopes, covariance = np.eye(len(uncertainty)), np.zeros(2 * (p + len(uncertainty),))
    slopes[:-1, :-1] = (to_effects @ unit_matrices(r) @ to_effects.T)[:, *np.tril_indices(r)].T
    covariance[:p, :p], covariance[p:, p:] = fits.covariance[0], slopes @ uncertainty @ slopes.T
    # Where REML has no information, its inverse is only that of a ridge.
    total = fits.parameters[0, 0] + (fits.root[0] ** 2).sum()
    is_open = np.append(np.zeros(p), (slopes != 0) @ (uncertainty.diagonal() > 1e6 * total**2)) > 0
    return np.where(is_open | is_open[:, None], np.nan, covariance)
