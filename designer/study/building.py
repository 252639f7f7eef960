"""From the sections of a study, as plain values, to a checked `Study`."""

import numpy as np

from designer.criteria import CRITERIA
from designer.study.constraints import Exclusion, linear_rows
from designer.study.definition import Study
from designer.study.factors import Factor
from designer.study.messages import at, quoted
from designer.study.model import Model
from designer.study.prior_section import PriorFiles, read_prior
from designer.study.region import Region
from designer.study.schema import Options, StudySchema, plain, validated
from surrogates.errors import InputError
from surrogates.families import response_of
from surrogates.protocol import Array


def build_study(document: object, files: PriorFiles | None) -> Study:
    """`files` reads those that [prior] may name. Without it, none may be named."""
    given = validated(StudySchema, plain(document))
    with at("[model]"):
        response = response_of(given.model.family, given.model.link, given.model.trials)
    region = _region(given)
    with at("[model] formula"):
        model = Model.of(given.model.formula, region.factors)
    with at("[design] terms"):
        _check_terms(given.design, model)
    cautions = [
        f"the factor {factor.name} is not in the formula, so the design is not chosen to show its effect"
        for k, factor in enumerate(region.factors)
        if not model.uses(k)
    ]
    with at("[model] formula"):
        has_trials = "trials" in given.model.model_fields_set
        response = model.formula.left.applied_to(response, region.factors, has_trials, cautions.append)
    if model.formula.group == "run" and given.model.block_size > 1:
        cautions.append(
            f"[model] formula: | run is taken as an effect that the {given.model.block_size} runs of a block "
            "share, and not as one on each run; write | block if that is meant"
        )
    prior = read_prior(given.prior, model, response.link_function, files, cautions.append)
    return Study(given, response, model, region, prior, tuple(cautions))


def _region(given: StudySchema) -> Region:
    """From [factors], and the constraints and exclusions of [design]."""
    factors, exclusions = [], []
    rows: list[Array] = []
    rules: list[str] = []
    for name, factor in given.factors.items():
        with at(f"[factors] {name[:100]}"):
            factors.append(Factor.of(name, factor))
    for text in given.design.constraints:
        with at(place := f"[design] constraints, {quoted(text)}"):
            rows.extend(linear_rows(text, factors))
        rules += (len(rows) - len(rules)) * [place]
    for number, combination in enumerate(given.design.disallow, 1):
        rules.append(place := f"[design] disallow, entry {number}")
        with at(place):
            exclusions.append(new := Exclusion.of(combination, factors))
            if touched := [i for i, old in enumerate(exclusions, 1) if new.touches(old)]:
                raise InputError(
                    f"it and entry {touched[0]} meet at the end of an interval, so runs on the seam would be "
                    "allowed; make the two overlap, or leave a gap"
                )
    region = Region(tuple(factors), np.reshape(rows, (-1, len(factors) + 1)), tuple(exclusions), tuple(rules))
    region.sample(np.random.default_rng(0), 1, 1)  # refuses an empty region
    return region


def _check_terms(options: Options, model: Model) -> None:
    if CRITERIA[options.criterion].takes_terms != bool(options.terms):
        takers = " or ".join(f'"{name}"' for name, each in CRITERIA.items() if each.takes_terms)
        raise InputError(
            f"criterion = {takers} needs the terms of interest, and no other criterion takes any"
        )
    columns = model.lookup.columns_named(options.terms)
    if len(set(columns)) < len(columns):
        raise InputError("a term is given twice; give each once")
