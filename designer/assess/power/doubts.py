"""Warnings that a design's large-sample power may be over five points from the truth.

The thresholds come from simulated experiments; `python -m benchmarks power` tries them.
"""

from dataclasses import replace

import numpy as np

from designer.assess.power.experiment import Experiment
from designer.assess.power.hypotheses import normal_power
from designer.assess.power.information import DesignInformation
from designer.assess.power.nuisance import SIGMA2
from designer.assess.power.satterthwaite import working_weights
from designer.assess.power.separation_risk import quick_draws, risk_of
from designer.assess.wording import separation_in_words
from designer.study import Study
from designer.study.design import Design
from designer.study.messages import listed
from surrogates.parameters import NATURAL_RESPONSE
from surrogates.protocol import Array
from surrogates.runtime import Warn

_MOST_ENTRIES = 100_000  # runs × coefficients; past this, even a few draws are slow
_MOST_MISSING = 0.04  # the share of experiments with no estimate; under 5%, as it has a sampling error
_MOST_VARIANCE_SHARE = 0.1  # of a coefficient's variance, that is owed to estimating G
_MOST_NATURAL_SHARE = 0.25  # likewise, to estimating the natural response
_MOST_POWER_LOST = 0.04  # to the information's varying from one experiment to the next
_MANY_DEGREES = 30  # with fewer, the t distribution allows for the block effects that an experiment draws
_FEW_DEGREES = 10  # with fewer, a test on variances that are not pooled is well below its level
_SENSITIVE_POWERS = 0.3, 0.95  # outside these, the spread of the statistic moves the power little
_REMEDY = "check it with --simulate"


def warn_of_power(information: DesignInformation, design: Design, warn: Warn) -> None:
    """For a design in whole blocks, at the prior mean. Only the gravest doubt is raised."""
    study = information.objective.study
    doubt = None
    if _is_too_large(study, design):
        return
    if not study.response.link_function.is_linear:  # then estimates always exist, and weights are fixed
        experiment = Experiment.at_prior_mean(study, design)
        nu, y = quick_draws(experiment)
        weights = working_weights(experiment.response, nu).sum(1)
        doubt = _missing_estimates(study, experiment, y) or _unsteady_errors(information, design, weights)
    if doubt := doubt or _unpooled_variances(information, design):
        warn(doubt)


def warn_of_missing_estimates(study: Study, design: Design, warn: Warn) -> None:
    """That doubt alone, which needs no standard errors."""
    if not (_is_too_large(study, design) or study.response.link_function.is_linear):
        experiment = Experiment.at_prior_mean(study, design)
        if doubt := _missing_estimates(study, experiment, quick_draws(experiment)[1]):
            warn(doubt)


def _is_too_large(study: Study, design: Design) -> bool:
    assert design.counts is not None
    runs = sum(count * len(block) for count, block in zip(design.counts, design.blocks, strict=True))
    return runs * len(study.model.names) > _MOST_ENTRIES


def _missing_estimates(study: Study, experiment: Experiment, y: Array) -> str | None:
    risk = risk_of(experiment, y)
    if sum(risk) < _MOST_MISSING:
        return None
    has_floor = NATURAL_RESPONSE.name in experiment.response.parameters
    causes = (
        (risk.separated, "the settings separate the responses" + ", net of the natural response" * has_floor),
        (risk.within_blocks, "each block by itself is separated, so the block variance may grow without end"),
    )
    why = ", or ".join(cause for share, cause in causes if share >= _MOST_MISSING / 2)
    blocks, share = len(experiment.sizes), f"about {sum(risk):.0%}" if sum(risk) < 0.995 else "nearly all"
    return (
        f"with {blocks:,} block{'s' * (blocks > 1)}, {share} of such experiments "
        f"may have no finite estimate: {why}. Responses are separated when the settings predict some of "
        f"them perfectly, {separation_in_words(study)}. The power does not allow for that, so "
        f"{_REMEDY}; more blocks or trials, or milder settings, would help"
    )


def _unsteady_errors(information: DesignInformation, design: Design, weights: Array) -> str | None:
    """Of terms whose tests take their standard errors as all but known.

    `weights` are the sums of the runs' weights in drawn experiments, which their information follows.
    """
    study, copies = information.objective.study, np.array(design.counts, np.float64)
    names, alpha = np.array(study.model.names), study.options.alpha
    errors, known = (
        information.errors(copies),
        replace(information, known=information.known | {SIGMA2}).errors(copies),
    )
    variances = errors.covariance.diagonal()
    shifts = study.prior.mean().beta[0] ** 2 / variances
    power = normal_power(shifts, alpha)
    is_within = (errors.degrees[: len(names)] > _MANY_DEGREES) & (names != "intercept")

    lost = power - normal_power(np.outer(weights / weights.mean(), shifts), alpha).mean(0)
    if weaker := names[is_within & (lost > _MOST_POWER_LOST)].tolist():
        return (
            f"the power for {listed(weaker)} may be overstated, as so few blocks that differ so much hold "
            f"far more information in some experiments than in others; {_REMEDY}"
        )
    unfloored = replace(information, known=information.known | {NATURAL_RESPONSE.name}).errors(copies)
    is_loose = (1 - unfloored.covariance.diagonal() / variances > _MOST_NATURAL_SHARE) & (
        power < _SENSITIVE_POWERS[1]
    )
    if loose := names[is_loose & (names != "intercept") & (shifts > 0)].tolist():
        return (
            f"the power for {listed(loose)} may be over five points out, as such estimates and their "
            f"standard errors rise and fall with that of the natural response; {_REMEDY}, or add control "
            "runs"
        )
    is_tied = 1 - known.covariance.diagonal() / variances > _MOST_VARIANCE_SHARE
    is_sensitive = (_SENSITIVE_POWERS[0] < power) & (power < _SENSITIVE_POWERS[1])
    if tied := names[is_within & is_tied & is_sensitive].tolist():
        return (
            f"the power for {listed(tied)} may be over five points out, as such estimates and their standard "
            f"errors rise and fall with that of the block variance; {_REMEDY}"
        )
    return None


def _unpooled_variances(information: DesignInformation, design: Design) -> str | None:
    """A random slope of a per-block factor gives each level a variance of its own, as in Welch's test."""
    model, degrees = information.objective.study.model, information.errors(np.array(design.counts)).degrees
    slopes = [
        name
        for k, name in enumerate(model.names)
        if name != "intercept" and name in model.effects.names and information.is_per_block[:, k].all()
        if 0 < degrees[k] < _FEW_DEGREES
    ]
    if not slopes:
        return None
    return (
        f"the power for {listed(slopes)} may be overstated, as a random slope that is constant in each block "
        f"leaves few blocks for each variance; {_REMEDY}"
    )
