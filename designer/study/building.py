"""From the sections of a study, as plain values, to a checked `Study`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from designer.criteria import CRITERIA
from designer.study.definition import Study
from designer.study.factors import Factor
from designer.study.files import StudyFiles
from designer.study.formula import names_in_offsets, sides_of
from designer.study.layout.moves import random_blocks
from designer.study.messages import at
from designer.study.model import Model
from designer.study.prior_section import read_prior
from designer.study.region_section import (
    hints_on,
    narrowed_factors,
    read_candidates,
    read_factors,
    read_region,
    require_one_each,
)
from designer.study.schema import FactorSchema, Options, StudySchema, plain, validated
from surrogates.errors import InputError
from surrogates.families import plain_response, possible_parameters, response_of
from surrogates.families.run_effect import RunEffect
from surrogates.parameters import NATURAL_RESPONSE, RUN_SIGMA2
from surrogates.response import Response

_TRIAL_BLOCKS = 64


def build_study(document: object, files: StudyFiles | None) -> Study:
    """`files` reads those that it may name. Without it, none may be named."""
    given = validated(StudySchema, plain(document))
    cautions: list[str] = []
    plain_one, factors = (
        _stated_response(given, declared := read_factors(given), cautions.append),
        list(declared),
    )
    with at("[model] formula"):
        absent = [name for name in names_in_offsets(given.model.formula) if name not in given.factors]
        for name in absent:
            Factor.of(
                name, FactorSchema.model_construct(by_position=[1])
            )  # refuses a name that no column can have
    factors += [Factor.recorded(name, given.model.block_size * [1.0]) for name in absent]
    if isinstance(plain_one.trials, tuple):
        factors.append(Factor.recorded(trials_name(factors), plain_one.trials))
    candidates = read_candidates(given, factors, files, cautions.append)
    region, possible = (
        read_region(given, narrowed_factors(given, factors, candidates), candidates),
        possible_parameters(plain_one),
    )
    factors = list(region.factors)
    cautions += hints_on(given, declared)
    # Draws may hold the natural response, and they cannot be read without the model.
    may_have_controls = NATURAL_RESPONSE.name in possible and (
        given.prior.natural_response is not None
        or given.prior.rows is not None
        or given.prior.file is not None
    )
    with at("[model] formula"):
        model = Model.of(given.model.formula, factors, possible, may_have_controls)
    with at("[design] terms"):
        _check_terms(given.design, model)
    cautions += [
        f"the factor {factor.name} is not in the formula, so the design is not chosen to show its effect"
        for k, factor in enumerate(declared)
        if not model.uses(k)
    ]
    prior = read_prior(given.prior, model, plain_one.link_function, files, cautions.append)
    parameters = prior.mean().parameters_at(0)
    with at("[prior]"):
        response = response_of(plain_one.family, plain_one.link, plain_one.trials, **parameters)
    if model.controls and NATURAL_RESPONSE.name not in parameters:
        with at("[model] formula"):
            Model.of(given.model.formula, factors, possible)  # refuses the logarithm of 0
    model = _with_run_effect(model, response, given.model.block_size, cautions.append)
    trials_column = len(factors) - 1 if isinstance(response.trials, tuple) else None
    study = Study(given, response, model, region, prior, tuple(cautions), trials_column, tuple(absent))
    if study.layout.rules:
        random_blocks(study.layout, np.random.default_rng(0), _TRIAL_BLOCKS)  # refuses rules that clash
    return study


def with_recorded(
    study: Study, exposures: Mapping[str, Sequence[float]], trials: Sequence[int] | None
) -> Study:
    """With these values, by position, for what a run sheet records. The trials become the last factor."""
    factors = [
        Factor.recorded(factor.name, exposures[factor.name]) if factor.name in exposures else factor
        for factor in study.stated_factors
    ]
    response, column = study.response, None
    if trials is not None:
        response, column = response.changed(trials=tuple(trials)), len(factors)
        factors.append(Factor.recorded(trials_name(factors), trials))
    old = study.model
    with at("[model] formula"):
        model = Model.of(study.given.model.formula, factors, old.parameters, bool(old.controls))
    return replace(
        study,
        response=response,
        model=_with_run_effect(model, response, study.block_size, lambda _: None),
        region=read_region(study.given, factors, study.region.candidates),
        trials_column=column,
        unknown_exposures=(),
    )


def trials_name(factors: Sequence[Factor]) -> str:
    """The heading of a run's trials. It gives way to a factor of that name."""
    name = "trials"
    while name in (factor.name.casefold() for factor in factors):
        name = f"n_{name}"
    return name


def _stated_response(given: StudySchema, factors: Sequence[Factor], warn: Callable[[str], None]) -> Response:
    """With its trials, but not yet its parameters."""
    section = given.model
    with at("[model]"):
        if isinstance(section.trials, list):
            require_one_each(section.trials, "trials", section.block_size)
        response = plain_response(section.family, section.link, section.trials)
    with at("[model] formula"):
        has_trials = "trials" in section.model_fields_set
        return sides_of(section.formula)[0].applied_to(response, factors, has_trials, warn)


def _with_run_effect(model: Model, response: Response, block_size: int, warn: Callable[[str], None]) -> Model:
    """The formula, made to agree with the prior on whether each run has an effect."""
    formula = model.formula
    if RUN_SIGMA2.name in response.parameters:
        group = "block" if formula.group == "run" else formula.group
        return replace(model, formula=formula._replace(group=group, run_group=formula.run_group or "run"))
    if formula.run_group is not None:
        raise InputError(
            f"[model] formula: {RunEffect.obstacle(response)}"
            if RunEffect.obstacle(response)
            else f"[prior] run_sigma2 is missing; give the variance of (1 | {formula.run_group})"
        )
    if formula.group == "run" and block_size > 1:
        warn(
            f"[model] formula: | run is taken as an effect that the {block_size} runs of a block share, and "
            "not as one on each run; write | block if that is meant, and if not, give [prior] run_sigma2"
        )
    return model


def _check_terms(options: Options, model: Model) -> None:
    if CRITERIA[options.criterion].takes_terms != bool(options.terms):
        takers = " or ".join(f'"{name}"' for name, each in CRITERIA.items() if each.takes_terms)
        raise InputError(
            f"criterion = {takers} needs the terms of interest, and no other criterion takes any"
        )
    columns = model.lookup.columns_named(options.terms)
    if len(set(columns)) < len(columns):
        raise InputError("a term is given twice; give each once")
