"""The mixed model fitted to real responses: its estimates, their intervals, and what to doubt in them."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from designer.assess.fitting.observed import Observed
from designer.assess.power.hypotheses import hypotheses_of
from designer.assess.power.nuisance import SIGMA2, has_lone_trials, in_words, run_variance_of
from designer.assess.power.satterthwaite import working_weights
from designer.assess.simulation import Fitted, fit_responses
from designer.study import Study
from designer.study.distributions import Distribution
from designer.study.targets import Target
from designer.study.targets.base import Interval
from surrogates.errors import InputError
from surrogates.parameters import PARAMETERS
from surrogates.protocol import Array
from surrogates.runtime import Warn

_NEGLIGIBLE = 1e-5  # a variance, as a share of the least that a block or a run could show


@dataclass(frozen=True)
class TermEstimate:
    """A coefficient. Its interval and p-value are of one t test, if any degrees of freedom are left."""

    estimate: float
    standard_error: float
    interval: Interval
    p_value: float | None


@dataclass(frozen=True)
class TargetEstimate:
    """It has no numbers if the fitted curve never reaches it. For all pairs of levels, `pairs` has them."""

    description: str
    estimate: float | None = None
    standard_error: float | None = None
    interval: Interval | None = None
    pairs: dict[str, "TargetEstimate"] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Analysis:
    """In the study's own terms and names."""

    terms: dict[str, TermEstimate]
    joint_tests: dict[str, float]  # the p-value of each term that has several coefficients
    effects: Array  # G
    parameters: dict[str, float]
    targets: dict[str, TargetEstimate]


def analyse(observed: Observed, warn: Warn) -> Analysis:
    """A linear model is fitted by REML, and any other by maximum likelihood. Separation is refused."""
    study = _without_needless_variance(observed)
    fitted, p = fit_responses(study, observed.design, observed.y), len(study.model.names)
    effects, parameters, at_bound = settled(observed, fitted)
    for message in (*_of_held(observed, fitted), *_of_bounds(at_bound, effects, parameters)):
        warn(message)
    errors = np.sqrt(fitted.covariance.diagonal()[:p])
    halves = errors * fitted.reference.critical_values(np.eye(p), study.options.alpha)
    terms = {
        name: TermEstimate(value, error, (value - half, value + half), fitted.p_values[name])
        if np.isfinite(half)
        else TermEstimate(value, error, (None, None), None)
        for name, (value, error, half) in zip(
            study.model.names, np.column_stack([fitted.coefficients, errors, halves]).tolist(), strict=True
        )
    }
    if untested := [name for name, term in terms.items() if term.p_value is None]:
        warn(f"there are too few blocks or runs for a test or an interval of {', '.join(untested)}")
    joint = {each.name: fitted.p_values[each.name] for each in hypotheses_of(study.model)[p:]}
    targets = {name: _target(name, each, fitted, study, warn) for name, each in study.targets.items()}
    return Analysis(terms, joint, effects, parameters, targets)


def settled(observed: Observed, fitted: Fitted) -> tuple[Array, dict[str, float], list[str]]:
    """G and the parameters, exactly at any bound that the fit only nears; and the names of those there."""
    model, runs = observed.study.model, np.concatenate(observed.design.every_block())
    response = observed.study.response_in(runs)
    effects, parameters, at_bound = fitted.effects, dict(fitted.parameters), []
    if response.link_function.is_linear:
        weight = 1 / parameters[run_variance_of(response) or ""]
    else:
        weight = working_weights(response.unmixed, model.predictors(runs, fitted.coefficients)).mean()
        for name, value in fitted.parameters.items():
            each = PARAMETERS[name]
            end = each.high if each.is_reciprocal else each.low
            scale = weight if each.is_run_variance else sum(response.trials_in(len(runs)))
            if name not in fitted.known and (each.working(value) - each.working(end)) * scale < _NEGLIGIBLE:
                parameters[name] = float(end)
                at_bound.append(name)
    z = model.effects.matrix(model.matrix(runs))
    shares = np.linalg.eigvals(effects @ z.T @ z).real * weight / observed.blocks
    if SIGMA2 not in fitted.known and shares.min() < _NEGLIGIBLE:
        at_bound.insert(0, SIGMA2)
        effects = effects * (shares.max() >= _NEGLIGIBLE) + 0.0
    return effects, parameters, at_bound


def _without_needless_variance(observed: Observed) -> Study:
    """A stated σ² is held only where nothing in the data can stand for it."""
    study = observed.study
    if has_lone_trials(study, observed.design):
        return study
    return replace(study, prior=replace(study.prior, variance=Distribution.of(0.0)))


def _of_held(observed: Observed, fitted: Fitted) -> Iterator[str]:
    study = observed.study
    if SIGMA2 in fitted.known and has_lone_trials(study, observed.design):
        yield (
            "one yes or no in each block cannot show the block variance, so it is held at "
            f"{fitted.effects[0, 0]:.4g}; [prior] sigma2 sets that value"
        )
    elif SIGMA2 in fitted.known:
        yield "these blocks cannot tell the block variance from that of a run, so it is held at 0"
    for name in study.response.parameters:
        if name not in fitted.parameters:
            yield f"these blocks cannot tell {in_words([name])} from the block effects, which hold it"
        elif name in fitted.known and getattr(study.given.prior, name) is None:
            raise InputError(
                f"these runs cannot estimate {in_words([name])}; give its value as [prior] {name}"
            )
        elif name in fitted.known:
            yield (
                f"these runs cannot estimate {in_words([name])}, so it is held at "
                f"{fitted.parameters[name]:.4g}, from [prior]"
            )


def _of_bounds(names: list[str], effects: Array, parameters: dict[str, float]) -> Iterator[str]:
    for name in names:
        if name != SIGMA2:
            yield f"the estimate of {in_words([name])} is at its bound, {parameters[name]:g}"
        elif effects.any():
            yield "the fit is singular: the data cannot show that the block effects vary in every direction"
        else:
            yield (
                "the estimate of the block variance is 0, as is common with few blocks. That does not "
                "show that the blocks are alike, and standard errors between blocks may be too small"
            )


def _target(name: str, target: Target, fitted: Fitted, study: Study, warn: Warn) -> TargetEstimate:
    beta = fitted.coefficients
    if not target.has_value(beta[None]):
        warn(f"{name} has no estimate, as the fitted curve never gives that response")
        return TargetEstimate(target.description)
    if target.is_extrapolated(beta[None]):
        warn(f"{name} rests on a setting outside the factor's range, so it is extrapolated")
    covariance = fitted.covariance[: len(beta), : len(beta)]
    values, gradients = (part[0] for part in target.at(beta[None]))
    errors = np.sqrt(np.vecdot(gradients @ covariance, gradients))
    critical = fitted.reference.critical_values(gradients, study.options.alpha)
    each = {
        label: TargetEstimate(
            label,
            float(values[k]),
            float(errors[k]),
            target.interval(k, beta, covariance, critical[k]) if np.isfinite(critical[k]) else (None, None),
        )
        for k, label in enumerate(target.labels or [target.description])
    }
    return TargetEstimate(target.description, pairs=each) if target.labels else each[target.description]
