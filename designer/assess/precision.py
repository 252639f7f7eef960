"""Large-sample standard errors, and the power of each term's test.

The criterion takes σ² as known, but an analyst estimates it, and the coefficients then lose
precision. So these come from the information on the coefficients, the variances and the response's own
parameters together.
"""

from dataclasses import dataclass, field

import numpy as np

from designer.assess.power.assurance import Assurance, assurance
from designer.assess.power.doubts import warn_of_power
from designer.assess.power.hypotheses import f_power, normal_power, sizes_of, wald_statistics
from designer.assess.power.information import DesignInformation
from designer.assess.power.nuisance import (
    SIGMA2,
    has_lone_trials,
    has_no_block_effect,
    in_words,
    is_run_variance_confounded,
    pooled_variance,
    run_variance_of,
)
from designer.assess.power.size import Sizer
from designer.objective.definition import Objective
from designer.study import Study
from designer.study.design import Design
from designer.study.messages import listed
from surrogates.parameters import PARAMETERS
from surrogates.runtime import Runtime


@dataclass(frozen=True)
class TermPrecision:
    """One coefficient, and the two-sided test that it is 0. A number of blocks is None if none will do."""

    coefficient: float
    standard_error: float
    power: float  # of the z test, which rejects too often with few blocks
    blocks_needed: int | None  # by the z test
    power_t: float  # of the t test; 0 if it has no degrees of freedom
    degrees_of_freedom: float
    assurance: float  # `power_t`, averaged over the prior
    blocks_needed_t: int | None


@dataclass(frozen=True)
class FactorPrecision:
    """The F test that all the coefficients of a term are 0."""

    coefficients: list[str]  # as many as the numerator has degrees of freedom
    power: float
    degrees_of_freedom: float  # of the denominator
    assurance: float
    blocks_needed: int | None


@dataclass(frozen=True)
class Precision:
    """For `blocks` blocks, tests at level `alpha`, and the blocks needed to reach `target_power`.

    Assurance is a mean over `assurance_draws` draws from the prior. The standard errors are exact at
    `assurance_exact_draws` of them, and approximate at the rest. `parameters_estimated` says of each of the
    response's own parameters whether the figures allow for estimating it.
    """

    terms: dict[str, TermPrecision]
    blocks: int
    alpha: float
    target_power: float
    sigma2_estimated: bool
    factors: dict[str, FactorPrecision]
    assurance_draws: int
    assurance_exact_draws: int
    parameters_estimated: dict[str, bool] = field(default_factory=dict)


def measure_precision(objective: Objective, design: Design, runtime: Runtime) -> Precision:
    """A weighted design has the standard errors of one block, and no tests but for the blocks needed."""
    information = DesignInformation.at(objective.study.prior.mean(), objective, design, runtime)
    return precision_from(information, design, runtime)


def precision_from(information: DesignInformation, design: Design, runtime: Runtime) -> Precision:
    """Given the design's information at the prior mean."""
    study, hypotheses = information.objective.study, information.hypotheses
    options, names, beta = study.options, study.model.names, study.prior.mean().beta[0]
    errors = information.errors(np.array(design.counts or design.weights, np.float64))
    degrees = errors.degrees * (design.counts is not None)
    shifts = wald_statistics(hypotheses, beta, errors.covariance)
    power = f_power(shifts, sizes_of(hypotheses), degrees, options.alpha)
    averaged = assurance(information, design, runtime) if design.counts else Assurance(power, 0, 0)
    sizer, terms, factors = Sizer(information, design), {}, {}
    for k, (name, columns) in enumerate(hypotheses):
        test = float(power[k]), float(degrees[k]), float(averaged.power[k]), sizer.needed_by_t(k)
        if len(columns) > 1:
            factors[name] = FactorPrecision([names[j] for j in columns], *test)
        else:
            error, by_normal = np.sqrt(errors.covariance[k, k]), normal_power(shifts[k], options.alpha)
            terms[name] = TermPrecision(
                float(beta[k]), float(error), float(by_normal), sizer.needed_by_normal(k), *test
            )
        runtime.progress("Blocks needed, terms", k + 1, len(hypotheses))
    precision = Precision(
        terms,
        sum(design.counts or (1,)),
        options.alpha,
        options.power,
        SIGMA2 not in information.known,
        factors,
        averaged.draws,
        averaged.exact_draws,
        {name: name not in information.known for name in study.response.parameters},
    )
    _warn_of_known(study, design, information.known, runtime)
    _warn_of_untested(precision, design, runtime)
    if design.counts:
        warn_of_power(information, design, runtime.warn)
    return precision


def estimation_in_words(precision: Precision) -> str:
    """What the figures allow for estimating, and what they take as known."""
    flags = {SIGMA2: precision.sigma2_estimated, **precision.parameters_estimated}
    groups = {
        state: [name for name in flags if flags[name] == (state == "estimated")]
        for state in ("estimated", "known")
    }
    return ", ".join(f"{in_words(names)} {state}" for state, names in groups.items() if names)


def _warn_of_known(study: Study, design: Design, known: frozenset[str], runtime: Runtime) -> None:
    run_variance = run_variance_of(study.response)
    is_confounded = run_variance is not None and is_run_variance_confounded(study.model, design)
    for name in (name for name in (SIGMA2, *study.response.parameters) if name in known):
        other, remedy = "the coefficients", "use larger blocks or more of them"
        if (
            name == SIGMA2
            and has_no_block_effect(study)
            and (is_confounded or has_lone_trials(study, design))
        ):
            continue
        if name == pooled_variance(study, design):
            runtime.warn(
                f"this design cannot tell {in_words([name])} from the block variance, so it counts as known; "
                "the standard errors and power allow for estimating their sum, which is all that they depend "
                "on. To tell them apart, use larger blocks"
            )
            continue
        if name == run_variance and is_confounded:
            other, remedy = "the block variance", "use larger blocks"
        elif not (name == SIGMA2 or PARAMETERS[name].is_run_variance):
            remedy = 'add controls at dose 0 or more doses, as [design] variance = "estimated" would'
        runtime.warn(
            f"this design cannot tell {in_words([name])} from {other}, so the standard errors and "
            f"power take it as known; to estimate it, {remedy}"
        )


def _warn_of_untested(precision: Precision, design: Design, runtime: Runtime) -> None:
    untested = [
        name for name, term in precision.terms.items() if term.degrees_of_freedom == 0 and name != "intercept"
    ]
    if untested and design.counts:
        units = (
            "blocks or runs"
            if any(PARAMETERS[name].is_run_variance for name in precision.parameters_estimated)
            else "blocks"
        )
        runtime.warn(
            f"so few blocks leave no degrees of freedom to test {listed(untested)}, whose effect cannot then "
            f"be told from chance differences between {units}; use more blocks"
        )
