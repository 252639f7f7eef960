"""From a posted body to a job's order, or to a refusal before anything is queued."""

import json
import math
from dataclasses import asdict
from http import HTTPStatus
from typing import Any

from blockopt._service.bodies import json_object, validated
from blockopt._service.job_queue import JobRequest
from blockopt._service.refusal import RefusalError
from blockopt._service.schemas import DomainTraining, TrainingOptions
from blockopt._service.settings import MAX_JOB_DRAWS, MAX_JOB_VALUES
from blockopt._training import for_study, stated_domain
from designer.io.keys import with_distinct_keys
from designer.io.studyfile import load_study
from designer.methods.choice import exact_search_seconds, search_seconds
from designer.methods.coverage import needed_domain
from designer.methods.variants import method_for, variants_of
from designer.objective.definition import require_joint_if_asked
from designer.study import Study, StudySchema
from designer.study.messages import quoted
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


def training_request(body: bytes, store: Store, max_cost: float) -> JobRequest:
    """The body has a study's sections or a stated domain, and the options beside them."""
    document = _document(body)
    if sections := {key: document.pop(key) for key in StudySchema.model_fields if key in document}:
        options = Options(**validated(TrainingOptions, document).model_dump())
        domain, options = for_study(_study(sections), options)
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
    document = _document(body)
    study = _study(document)
    _check_cost(_design_seconds(study, store), max_cost, "use fewer draws or a cheaper method, such as auto")
    count = f", {study.options.blocks:,} in all" if study.options.blocks else ""
    title = f"{study.given.model.formula[:200]}; {study.response}, blocks of {study.block_size}{count}"
    return JobRequest("design", title, json.dumps(document).encode())


def _document(body: bytes) -> dict[str, Any]:
    if body.count(b",") >= MAX_JOB_VALUES:
        raise RefusalError(
            HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
            f"the body has over {MAX_JOB_VALUES:,} values, which is the limit; give fewer rows of draws",
        )
    document = json_object(body)
    json.loads(body, object_pairs_hook=with_distinct_keys)  # the strict parser has no such hook
    return document


def _study(document: dict[str, Any]) -> Study:
    prior = document.get("prior")
    draws = prior.get("draws") if isinstance(prior, dict) else None
    if isinstance(draws, int) and draws > MAX_JOB_DRAWS:  # loading the study would make them all
        raise OutOfReachError(
            f"[prior] draws is {quoted(draws)}, and the service's limit is {MAX_JOB_DRAWS:,}; "
            "leave it out to have enough taken"
        )
    return load_study(document, allow_files=False)


def _design_seconds(study: Study, store: Store) -> float:
    name = study.options.method
    require_joint_if_asked(study)
    if name == SURROGATE:
        needed = needed_domain(study)
        domain, options = generous_domain(needed), Options(tolerance=study.options.tolerance)
        return _training_seconds(needed, domain, options, store) + search_seconds(study, serving_cost(domain))
    if name == AUTO:  # it turns to `averaged` where the rest is dear
        return min(
            exact_search_seconds(study), search_seconds(study, method_for(AVERAGED, study).seconds_per_q)
        )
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
