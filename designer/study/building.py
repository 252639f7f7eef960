"""From the sections of a study, as plain values, to a checked `Study`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from designer.criteria import CRITERIA
from designer.study.definition import Study
from designer.study.factors import Factor, require_free_name
from designer.study.files import StudyFiles
from designer.study.formula import names_in_offsets, sides_of
from designer.study.layout.moves import random_blocks
from designer.study.messages import at
from designer.study.model import Model
from designer.study.prior import GivenDraws, Prior
from designer.study.prior_section import read_prior, require_one_source, stand_in_prior
from designer.study.region import Region
from designer.study.region_section import (
    hints_on,
    narrowed_factors,
    read_candidates,
    read_factors,
    read_region,
    require_one_each,
)
from designer.study.schema import ModelSchema, Options, StudySchema, plain, validated
from designer.study.targets import Target, read_targets
from surrogates.errors import InputError
from surrogates.families import plain_response, possible_parameters, response_of
from surrogates.families.run_effect import RunEffect
from surrogates.parameters import NATURAL_RESPONSE, RUN_SIGMA2
from surrogates.response import Response

_TRIAL_BLOCKS, _TRIAL_DRAWS = 64, 256  # on which rules and targets are tried

# Draws from the pilot of a study that is `build_unfitted`. The second argument hears warnings.
PilotFitter: TypeAlias = Callable[[Study, Callable[[str], None]], GivenDraws]


def build_study(document: object, files: StudyFiles | None, fit_pilot: PilotFitter) -> Study:
    """`files` reads those that it may name. Without it, none may be named."""
    given, heard, from_pilot = validated(StudySchema, plain(document)), list[str](), None
    if given.prior.pilot is not None:
        unfitted = _built(given, files, is_unfitted=True)
        require_one_source(given.prior, unfitted.model, files)
        with at("[prior] pilot"):
            from_pilot = fit_pilot(unfitted, lambda message: heard.append(f"[prior] pilot: {message}"))
    study = _built(given, files, from_pilot=from_pilot)
    return replace(study, cautions=(*heard, *study.cautions))


def build_unfitted(document: object, files: StudyFiles | None) -> Study:
    """A study whose model is to be fitted to data. It needs no [prior], and its own is only a stand-in."""
    sections = plain(document)
    sections = {"prior": {}} | sections if isinstance(sections, dict) else sections
    return _built(validated(StudySchema, sections), files, is_unfitted=True)


def _built(
    given: StudySchema,
    files: StudyFiles | None,
    *,
    is_unfitted: bool = False,
    from_pilot: GivenDraws | None = None,
) -> Study:
    declared, cautions = read_factors(given), list[str]()
    bare = _stated_response(given, declared, cautions.append)
    factors, exposures = _with_recorded_factors(given, declared, bare)
    candidates = read_candidates(given, factors, files, cautions.append)
    region = read_region(given, narrowed_factors(given, factors, candidates), candidates)
    # Draws may hold the natural response, and they cannot be read without the model.
    prior_keys = given.prior.natural_response, given.prior.rows, given.prior.file
    model = _model(given, region, bare, has_controls=prior_keys != (None, None, None))
    if is_unfitted:
        prior = stand_in_prior(given.prior, model, bare, files)
    else:
        cautions += hints_on(given, declared)
        cautions += [
            f"the factor {factor.name} is not in the formula, so the design is not chosen to show its effect"
            for k, factor in enumerate(declared)
            if not model.uses(k)
        ]
        if exposures and given.prior.icc is not None:
            raise InputError(
                f"[prior] icc depends on the mean, and so on {exposures[0]}; put that in [factors]"
            )
        prior = read_prior(given.prior, model, region, bare, files, cautions.append, from_pilot)
    with at("[prior]"):
        response = response_of(bare.family, bare.link, bare.trials, **prior.mean().parameters_at(0))
    if model.controls and NATURAL_RESPONSE.name not in response.parameters:
        _model(given, region, bare, has_controls=False)  # refuses the logarithm of 0
    model = _with_run_effect(model, response, given.model.block_size, cautions.append)
    targets = read_targets(given.targets, model, region, bare.link_function)
    if not is_unfitted:
        _check_targets(targets, prior, cautions.append)
    trials_column = len(factors) - 1 if isinstance(response.trials, tuple) else None
    study = Study(given, response, model, region, prior, tuple(cautions), trials_column, exposures, targets)
    if study.layout.rules:
        random_blocks(study.layout, np.random.default_rng(0), _TRIAL_BLOCKS)  # refuses rules that clash
    return study


def _with_recorded_factors(
    given: StudySchema, declared: list[Factor], bare: Response
) -> tuple[list[Factor], tuple[str, ...]]:
    """All the factors; and names in the offset that only a run sheet can give, which are 1 till then."""
    with at("[model] formula"):
        absent = tuple(name for name in names_in_offsets(given.model.formula) if name not in given.factors)
        for name in absent:
            require_free_name(name)
    factors = [*declared, *(Factor.recorded(name, given.model.block_size * [1.0]) for name in absent)]
    if isinstance(bare.trials, tuple):
        factors.append(Factor.recorded(trials_name(factors), bare.trials))
    return factors, absent


def _model(given: StudySchema, region: Region, bare: Response, *, has_controls: bool) -> Model:
    possible = possible_parameters(bare)
    with at("[model] formula"):
        model = Model.of(
            given.model.formula, region.factors, possible, has_controls and NATURAL_RESPONSE.name in possible
        )
    with at("[design] terms"):
        _check_terms(given.design, model)
    if CRITERIA[given.design.criterion].takes_targets and not given.targets:
        raise InputError(
            f'[design] criterion = "{given.design.criterion}" needs a section [targets], such as ld50 = '
            '{ factor = "dose", response = 0.5 }'
        )
    return model


def _check_targets(targets: Mapping[str, Target], prior: Prior, warn: Callable[[str], None]) -> None:
    for name, target in targets.items():
        heard: list[str] = []
        with at(place := f"[targets] {name}"):
            draws = prior.fixed or prior.sample(_TRIAL_DRAWS, 0)
            target.check(prior.mean(), draws, heard.append)
        for message in heard:
            warn(f"{place}: {message}")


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
    region = read_region(study.given, factors, study.region.candidates)
    return replace(
        study,
        targets=read_targets(study.given.targets, model, region, response.link_function),
        response=response,
        model=_with_run_effect(model, response, study.block_size, lambda _: None),
        region=region,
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


def with_size(study: Study, block_size: int | None, trials: int | None) -> Study:
    """With blocks of another size, or runs of other trials. None keeps the study's own."""
    changes = {
        key: value for key, value in (("block_size", block_size), ("trials", trials)) if value is not None
    }
    section = validated(ModelSchema, study.given.model.model_dump(exclude_unset=True) | changes)
    if section.block_size != study.block_size and (
        study.region.is_positional.any() or study.options.sequences
    ):
        raise InputError(
            f"the study fixes what each of a block's {study.block_size} runs is, by position or by "
            "sequences, so its size cannot change; leave out the block sizes"
        )
    if trials is not None and study.trials_column is not None:
        raise InputError("the study gives trials by position, so they cannot change; leave out the trials")
    response = study.response if trials is None else study.response.changed(trials=trials)
    return replace(study, given=study.given.model_copy(update={"model": section}), response=response)
