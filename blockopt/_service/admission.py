"""From a posted body to a job's request, or to a refusal before anything is queued."""

import json
import math
from dataclasses import asdict
from http import HTTPStatus
from itertools import product
from pathlib import Path
from typing import Any

from blockopt._designing import check_simulation
from blockopt._service.bodies import validated
from blockopt._service.job_queue import JobRequest
from blockopt._service.posted import document_in, opened
from blockopt._service.refusal import RefusalError
from blockopt._service.schemas import (
    DesignOptions,
    DomainTraining,
    EvaluationOptions,
    FitOptions,
    Kind,
    SizeOptions,
    TrainingOptions,
    Uploading,
)
from blockopt._sizing import MOST_OPTIONS
from blockopt._training import for_study, stated_domain
from designer.assess.sizing import require_aim
from designer.io.filled import read_filled
from designer.io.runs import blocks_from_rows, read_run_sheet
from designer.methods.choice import exact_search_seconds, search_seconds
from designer.methods.coverage import needed_domain
from designer.methods.variants import method_for, variants_of
from designer.objective.definition import require_joint_if_asked
from designer.study import Study, StudySchema
from designer.study.building import with_size
from designer.study.messages import at
from store import Store
from store.record import domain_to_dict
from surrogates.domain import Domain
from surrogates.errors import OutOfReachError, StoreError
from surrogates.families import plain_response
from surrogates.methods import AUTO, AVERAGED, METHODS, SURROGATE
from training.costs import plan_cost, serving_cost
from training.options import Options
from training.plan import default_tolerance, make_plan
from training.widening import generous_domain

_CHEAPER = "use fewer draws or a cheaper method, such as auto"


def training_request(body: bytes, store: Store, max_cost: float) -> JobRequest:
    """The body has a study's sections or a stated domain, and the options beside them."""
    document = document_in(body)
    if sections := {
        key: document.pop(key) for key in (*StudySchema.model_fields, "uploads") if key in document
    }:
        options = Options(**validated(TrainingOptions, document).model_dump())
        with opened(sections, Uploading) as posted:
            domain, options = for_study(posted.study(), options)
    else:
        given = validated(DomainTraining, document)
        domain = stated_domain(
            **given.model_dump(exclude=set(TrainingOptions.model_fields), exclude_unset=True)
        )
        options = Options(**given.model_dump(include=set(TrainingOptions.model_fields)))
    _check_cost(
        _training_seconds(domain, domain, options, store), max_cost, "ask for fewer points or less accuracy"
    )
    # The same for equal trainings, however they were put.
    arguments = domain_to_dict(domain) | asdict(options)
    if plain_response(None, domain.response.link).family == domain.response.family:
        del arguments["family"]  # so that a release without this argument can still run what it could
    return JobRequest("training", str(domain), json.dumps(arguments).encode())


def design_request(body: bytes, store: Store, max_cost: float) -> JobRequest:
    with opened(document := document_in(body), DesignOptions) as posted:
        study, options = posted.study(), posted.options
        blocks = study.options.blocks
        if options.augment is not None:
            with at("augment"):
                _read_runs(posted.runs(options.augment), study)
        with at("simulate"):
            check_simulation(study, options.simulate, is_whole=blocks is not None)
    _check_cost(_design_seconds(study, store), max_cost, _CHEAPER)
    count = f", {blocks:,} {'in all' if options.augment is None else 'more'}" if blocks else ""
    return _request("design", study, document, count)


def evaluation_request(body: bytes, store: Store, max_cost: float) -> JobRequest:
    """It costs a search too, as the design is set against the best one."""
    with opened(document := document_in(body), EvaluationOptions) as posted:
        study = posted.study().with_options(blocks=None)
        with at("runs"):
            _read_runs(posted.runs(posted.options.runs), study)
        with at("simulate"):
            check_simulation(study, posted.options.simulate, is_whole=True)
    _check_cost(_design_seconds(study, store), max_cost, _CHEAPER)
    return _request("evaluation", study, document)


def fit_request(body: bytes, store: Store, max_cost: float) -> JobRequest:
    """A fit has no estimated cost. The size of the body and the time limit bound it."""
    with opened(document := document_in(body), FitOptions) as posted:
        study = posted.unfitted()
        with at("runs"):
            read_filled(posted.runs(posted.options.runs), study, lambda _: None)  # the job itself will warn
    return _request("fit", study, document)


def sizing_request(body: bytes, store: Store, max_cost: float) -> JobRequest:
    with opened(document := document_in(body), SizeOptions) as posted:
        study, options = posted.study(), posted.options
        sizes = list(
            product(*(dict.fromkeys(each or ()) or [None] for each in (options.block_sizes, options.trials)))
        )
        if len(sizes) > MOST_OPTIONS:
            raise OutOfReachError(
                f"block_sizes: with the trials, they make {len(sizes):,} options, and the limit is "
                f"{MOST_OPTIONS}; give fewer"
            )
        require_aim(study, options.budget)
        seconds = math.fsum(_cheapest_search_seconds(with_size(study, *each)) for each in sizes)
    _check_cost(seconds, max_cost, "compare fewer sizes")
    return _request("sizing", study, document)


def _request(kind: Kind, study: Study, document: dict[str, Any], count: str = "") -> JobRequest:
    title = f"{study.given.model.formula[:200]}; {study.response}, blocks of {study.block_size}{count}"
    return JobRequest(kind, title, json.dumps(document).encode())


def _read_runs(runs: Path | list[dict[str, Any]], study: Study) -> None:
    """Refuse a sheet that cannot be read."""
    if isinstance(runs, Path):
        read_run_sheet(runs, study)
    else:
        blocks_from_rows(runs, study, "the design")


def _cheapest_search_seconds(study: Study) -> float:
    """`auto` turns to `averaged` where the rest is dear, and so does a comparison of sizes."""
    return min(exact_search_seconds(study), search_seconds(study, method_for(AVERAGED, study).seconds_per_q))


def _design_seconds(study: Study, store: Store) -> float:
    name = study.options.method
    require_joint_if_asked(study)
    if name == SURROGATE:
        needed = needed_domain(study)
        domain, options = generous_domain(needed), Options(tolerance=study.options.tolerance)
        return _training_seconds(needed, domain, options, store) + search_seconds(study, serving_cost(domain))
    if name == AUTO:
        return _cheapest_search_seconds(study)
    methods = variants_of(METHODS[name], study)
    return search_seconds(study, math.fsum(method.seconds_per_q for method in methods))


def _training_seconds(needed: Domain, domain: Domain, options: Options, store: Store) -> float:
    tolerance = options.tolerance or default_tolerance(domain)
    if options.asks_only_for_accuracy and store.find(needed, tolerance, options.kind):
        return 0.0
    plan = make_plan(domain, options)
    try:
        store.require_writable()
    except StoreError as error:
        raise RefusalError(HTTPStatus.FORBIDDEN, f"the job needs a new surrogate: {error}") from None
    return plan_cost(plan)


def _check_cost(seconds: float, limit: float, remedy: str) -> None:
    if seconds > limit:
        raise OutOfReachError(
            f"the job's cost is about {math.ceil(seconds):,} seconds of one core, and this service's "
            f"limit is {limit:,g}; {remedy}, or have its owner raise --max-cost"
        )
