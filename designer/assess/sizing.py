"""How many blocks of a size an experiment needs, or can afford, and what it then achieves."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from designer.assess.power.hypotheses import f_power, sizes_of, tested_columns, wald_statistics
from designer.assess.power.information import DesignInformation
from designer.assess.power.size import Sizer
from designer.assess.power.targets import target_precision
from designer.methods.choice import exact_search_seconds
from designer.methods.variants import variants_of
from designer.objective.definition import Objective
from designer.search.stages import search
from designer.study import Study
from designer.study.design import Design
from designer.study.schema import MAX_BLOCKS, CostSchema
from surrogates.errors import InputError
from surrogates.methods import AVERAGED, EXACT
from surrogates.runtime import Runtime

_EXACT_SECONDS = 3.0  # nominal; there are several searches for each option
_MOST_STEPS = 6  # from the number that the weighted design needs, each with a search of its own
_EACH_TRIAL = CostSchema.model_construct(trial=1.0)


@dataclass(frozen=True)
class SizeOption:
    """One size of block and run.

    `power` is the least among the tests that decide, and `standard_errors` are their terms' or the targets'.
    Where no number of blocks will do, `reason` says why, and the figures are None.
    """

    block_size: int
    trials: int | list[int]
    blocks: int | None = None
    cost: float | None = None
    power: float | None = None
    is_enough: bool | None = None
    standard_errors: dict[str, float] | None = None
    reason: str | None = None


class _Outcome(NamedTuple):
    """Of one design."""

    information: DesignInformation
    design: Design
    power: float | None
    is_enough: bool | None  # None without an aim
    needed: int | None  # blocks, by the design's own proportions
    errors: dict[str, float]


class Sized(NamedTuple):
    """An option, and the design that its figures are for."""

    option: SizeOption
    outcome: _Outcome | None = None


def sized(study: Study, budget: float | None, runtime: Runtime) -> Sized:
    """The fewest blocks that meet the study's aims; or with a budget, the most that it pays for."""
    size, trials, each = study.block_size, study.response.identity()["trials"], block_cost(study)
    try:
        if budget is None:
            outcome = _cheapest(study, runtime)
        elif each > budget * (1 + 1e-12):
            raise InputError(f"one block costs {each:,.10g}, which is over the budget")
        else:
            outcome = _outcome(study, min(math.floor(budget / each * (1 + 1e-12)), MAX_BLOCKS), runtime)
    except InputError as error:
        return Sized(SizeOption(size, trials, reason=str(error)))
    blocks = sum(outcome.design.counts or ())
    figures = blocks, blocks * each, outcome.power, outcome.is_enough, outcome.errors
    return Sized(SizeOption(size, trials, *figures), outcome)


def best_of(options: list[Sized], budget: float | None) -> Sized | None:
    """The cheapest; or with a budget, that with the most power, and then the smallest standard errors."""

    def shortfall(each: Sized) -> tuple[float, ...]:
        option = each.option
        errors = float(np.mean(np.log(list((option.standard_errors or {}).values()))))
        merit = -round(option.power or 0, 4), errors
        return (option.cost or 0, *merit) if budget is None else (not option.is_enough, *merit)

    return min((each for each in options if each.outcome), key=shortfall, default=None)


def block_cost(study: Study) -> float:
    """Without a section [cost], each trial costs 1."""
    cost, trials = study.given.cost or _EACH_TRIAL, study.response.trials_in(study.block_size)
    return float(cost.block + cost.run * len(trials) + cost.trial * sum(trials))


def require_aim(study: Study, budget: float | None) -> None:
    """The refusals that need no search."""
    if study.given.cost is None and budget is not None:
        raise InputError("a budget needs a section [cost], with that of a block, a run or a trial")
    if block_cost(study) == 0:
        raise InputError("[cost]: everything is free, so sizes cannot be compared; give block, run or trial")
    beta = study.prior.mean().beta
    if not study.targets and not tested_columns(study):
        raise InputError(
            "every term's coefficient is 0 at the prior mean, so no size gives a test any power; give the "
            "effect that is worth finding, or a target with a margin"
        )
    if (
        budget is None
        and study.targets
        and not any(target.has_aim(beta) for target in study.targets.values())
    ):
        raise InputError(
            "no target says how precise it must be; give one a margin, the half-width wanted for its "
            "interval, or give a budget"
        )


def _cheapest(study: Study, runtime: Runtime) -> _Outcome:
    outcome = _outcome(study, None, runtime)
    for _ in range(_MOST_STEPS):
        if outcome.needed is None or outcome.needed > MAX_BLOCKS:
            raise InputError(f"it would take over {MAX_BLOCKS:,} blocks")
        if (outcome := _outcome(study, blocks := outcome.needed, runtime)).is_enough:
            break
    else:
        raise InputError(f"no design of up to {blocks:,} blocks was found that meets the aims")
    for fewer in range(blocks - 1, max(blocks - _MOST_STEPS, 0), -1):
        try:
            smaller = _outcome(study, fewer, runtime)
        except InputError:  # too few to estimate the model
            break
        if not smaller.is_enough:
            break
        outcome = smaller
    return outcome


def _outcome(study: Study, blocks: int | None, runtime: Runtime) -> _Outcome:
    study = study.with_options(blocks=blocks)
    objective = Objective.of(study)
    (method,) = variants_of(EXACT if exact_search_seconds(study) < _EXACT_SECONDS else AVERAGED, study)
    design = objective.design_of(search(objective, method, runtime).design)
    information = DesignInformation.at(study.prior.mean(), objective, design, runtime)
    return _Outcome(information, design, *(_of_targets if study.targets else _of_terms)(information, design))


def _of_targets(
    information: DesignInformation, design: Design
) -> tuple[float | None, bool | None, int | None, dict[str, float]]:
    study, targets = information.objective.study, target_precision(information, design, lambda _: None)
    beta = study.prior.mean().beta
    aims = [each for name, each in targets.items() if study.targets[name].has_aim(beta)]
    power = min((each.power for each in aims if each.power is not None and each.margin is None), default=None)
    is_enough = all(each.is_enough for each in aims) if aims else None
    errors = {name: each.standard_error for name, each in targets.items()}
    return power, is_enough, _most([each.blocks_needed for each in aims]), errors


def _of_terms(
    information: DesignInformation, design: Design
) -> tuple[float | None, bool | None, int | None, dict[str, float]]:
    """A term with several coefficients has its joint test, unless [design] terms picks among them."""
    study, hypotheses = information.objective.study, information.hypotheses
    tested, named = set(tested_columns(study)), set(study.model.lookup.columns_named(study.options.terms))
    joint = [
        k
        for k, (_, own) in enumerate(hypotheses)
        if len(own) > 1 and tested & set(own) and (not named or named >= set(own))
    ]
    deciding = joint + sorted(tested.difference(*(hypotheses[k].columns for k in joint)))
    errors = information.errors(np.array(design.counts or design.weights, np.float64))
    shifts = wald_statistics(hypotheses, study.prior.mean().beta[0], errors.covariance)
    powers = f_power(shifts, sizes_of(hypotheses), errors.degrees * errors.is_estimable, study.options.alpha)
    power, sizer = float(powers[deciding].min()), Sizer(information, design)
    deviations = {study.model.names[j]: float(errors.covariance[j, j] ** 0.5) for j in sorted(tested)}
    return power, power >= study.options.power, _most(list(map(sizer.needed_by_t, deciding))), deviations


def _most(needed: list[int | None]) -> int | None:
    return None if None in needed else max(filter(None, needed), default=None)
