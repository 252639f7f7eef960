"""The keys of a study, their types and their limits."""

import os
from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Discriminator, Field, Tag, ValidationError

from designer.criteria import CRITERIA
from designer.criteria.determinant import Determinant
from designer.study.choices import OneOf
from designer.study.messages import quoted, suggestion
from surrogates.approximate.correlations import CORRELATIONS, EXCHANGEABLE
from surrogates.errors import InputError
from surrogates.families import FAMILIES
from surrogates.links import LINKS
from surrogates.methods import AUTO, method_choices

MAX_DRAWS = 100_000
MAX_BLOCKS = 100_000
MAX_TRIALS = 1_000_000
MAX_BLOCK_SIZE = 512
MAX_LISTED = 100_000  # candidate runs, or sequences
MAX_PILOT_ROWS = 2_000  # in the study itself, as the service fits them before it queues a job
_DEEPEST = 8

Number = Annotated[float, Field(ge=-1e100, le=1e100)]
Share = Annotated[float, Field(gt=0, lt=1)]
Setting = Number | str | bool
Run = Annotated[dict[str, Setting], Field(min_length=1, max_length=50)]  # factors may be left out
Candidates = Annotated[
    Annotated[str, Tag("<file>")]
    | Annotated[list[Run], Field(min_length=1, max_length=MAX_LISTED), Tag("<runs>")],
    Discriminator(lambda value: "<file>" if isinstance(value, str) else "<runs>"),
]
Pilot = Annotated[
    Annotated[str, Tag("<file>")]
    | Annotated[list[dict[str, Any]], Field(min_length=1, max_length=MAX_PILOT_ROWS), Tag("<rows>")],
    Discriminator(lambda value: "<file>" if isinstance(value, str) else "<rows>"),
]
_Count = Annotated[int, Field(ge=1, le=MAX_TRIALS)]
Trials = Annotated[
    Annotated[_Count, Tag("<one>")]
    | Annotated[list[_Count], Field(max_length=MAX_BLOCK_SIZE), Tag("<each>")],
    Discriminator(lambda value: "<each>" if isinstance(value, list) else "<one>"),
]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False, defer_build=True)


class ModelSchema(_Section):
    """The [model] section."""

    formula: str
    family: Annotated[str, OneOf(FAMILIES.keys)] | None = None
    link: Annotated[str, OneOf(LINKS.keys)] | None = None
    trials: Trials = 1
    block_size: int = Field(ge=1, le=MAX_BLOCK_SIZE)


class FactorSchema(_Section):
    """One entry of [factors]."""

    range: list[Number] | None = Field(None, min_length=2, max_length=2)
    levels: list[Setting] | None = Field(None, min_length=2, max_length=1000)
    by_position: list[Setting] | None = Field(None, min_length=1, max_length=MAX_BLOCK_SIZE)
    per_block: bool = False
    monotone: bool = False
    step: float | None = Field(None, gt=0, le=1e100)
    min_gap: float | None = Field(None, gt=0, le=1e100)


class DistributionSchema(_Section):
    """A distribution for one number: just one of these keys, with its parameters."""

    uniform: list[Number] | None = Field(None, max_length=3)
    normal: list[Number] | None = Field(None, max_length=3)
    lognormal: list[Number] | None = Field(None, max_length=3)
    triangular: list[Number] | None = Field(None, max_length=3)


def _number_or_distribution(value: object) -> str:
    return "<distribution>" if isinstance(value, dict | DistributionSchema) else "<number>"


Uncertain = Annotated[
    Annotated[Number, Tag("<number>")] | Annotated[DistributionSchema, Tag("<distribution>")],
    Discriminator(_number_or_distribution),
]
Guess = dict[
    str, Setting | Annotated[list[Number], Field(min_length=2, max_length=2)]
]  # settings, and a response


class PriorSchema(_Section):
    """The [prior] section."""

    sigma2: Uncertain | None = None
    run_sigma2: Uncertain | None = None
    theta: Uncertain | None = None
    natural_response: Uncertain | None = None
    residual_variance: Uncertain | None = None
    covariance: list[list[Number]] | None = None
    scale: Literal["conditional", "marginal"] = "conditional"
    draws: int | None = Field(None, ge=1, le=MAX_DRAWS)
    coefficients: dict[str, Uncertain] | None = Field(None, max_length=1000)
    file: str | None = None
    rows: list[dict[str, Number]] | None = Field(None, min_length=1, max_length=MAX_DRAWS)
    estimates: str | None = None
    vcov: str | None = None
    guesses: list[Guess] | None = Field(None, min_length=1, max_length=1000)
    icc: Uncertain | None = None
    pilot: Pilot | None = None

    @property
    def files(self) -> dict[str, str]:
        """The names of the files that it reads, by key."""
        named = {"file": self.file, "estimates": self.estimates, "vcov": self.vcov, "pilot": self.pilot}
        return {key: name for key, name in named.items() if isinstance(name, str)}


class Options(_Section):
    """The [design] section."""

    method: Annotated[str, OneOf(method_choices)] = AUTO
    blocks: int | None = Field(None, ge=1, le=MAX_BLOCKS)
    criterion: Annotated[str, OneOf(CRITERIA.keys)] = Determinant.name
    terms: list[str] = Field([], max_length=1000)
    variance: Literal["known", "estimated"] = "known"
    constraints: list[str] = Field([], max_length=200)
    disallow: list[dict[str, Number | str | bool | list[Setting]]] = Field([], max_length=200)
    sequences: dict[str, Annotated[list[list[Setting]], Field(min_length=1, max_length=MAX_LISTED)]] = Field(
        {}, max_length=50
    )
    include: list[Run] = Field([], max_length=MAX_BLOCK_SIZE)
    candidates: Candidates | None = None
    repeats: bool = True
    seed: int = Field(0, ge=0, lt=2**63)
    starts: int | None = Field(None, ge=1, le=10_000)
    rho: float | None = Field(None, gt=-1, lt=1)
    correlation: Annotated[str, OneOf(CORRELATIONS.keys)] = EXCHANGEABLE.name
    tolerance: Share | None = None
    alpha: float = Field(0.05, ge=1e-12, lt=1)
    power: Share = 0.8


class TargetSchema(_Section):
    """One entry of [targets]."""

    factor: str | None = None
    response: Number | None = None
    ratio: list[Run] | None = Field(None, min_length=2, max_length=2)
    contrast: list[Run] | None = Field(None, min_length=2, max_length=2)
    pairwise: str | None = None
    at: dict[str, Setting] = Field({}, max_length=50)
    margin: float | None = Field(None, gt=0, le=1e100)


class CostSchema(_Section):
    """The [cost] section: what one more of each costs."""

    block: float = Field(0, ge=0, le=1e100)
    run: float = Field(0, ge=0, le=1e100)
    trial: float = Field(0, ge=0, le=1e100)


class StudySchema(_Section):
    """A study file's sections, as JSON."""

    model: ModelSchema
    factors: dict[str, FactorSchema] = Field(min_length=1, max_length=50)
    prior: PriorSchema
    design: Options = Field(default_factory=Options.model_construct)
    targets: dict[str, TargetSchema] = Field({}, max_length=50)
    cost: CostSchema | None = None

    @property
    def files(self) -> list[str]:
        """The names of all that it reads."""
        candidates = self.design.candidates
        return [*self.prior.files.values(), *([candidates] if isinstance(candidates, str) else [])]


Section = TypeVar("Section", bound=_Section)

_SECTIONS: dict[str, type[_Section]] = {
    "model": ModelSchema,
    "prior": PriorSchema,
    "design": Options,
    "cost": CostSchema,
}
_ENTRIES: dict[str, type[_Section]] = {"factors": FactorSchema, "targets": TargetSchema}
_WANTED = {
    "int_type": "a whole number",
    "float_type": "a number",
    "finite_number": "a finite number",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "list_type": "a list in square brackets",
    "dict_type": "a table of keys",
    "model_type": "a table of keys",
    "greater_than": "more than {gt:g}",
    "greater_than_equal": "{ge:g} or more",
    "less_than": "less than {lt:g}",
    "less_than_equal": "at most {le:,.7g}",
    "too_short": "{min_length} or more entries",
    "too_long": "at most {max_length:,} entries",
    "literal_error": "{expected}",
}


def validated(section: type[Section], given: object) -> Section:
    """The section, or a refusal of its first fault in the study's own terms."""
    try:
        return section.model_validate(given)
    except ValidationError as failure:
        # A misspelt key is also a missing one, and the first says more.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise InputError(_explained(error, given)) from None


def _explained(error: Mapping[str, Any], document: Any) -> str:
    """One of pydantic's errors, as a place in the study and a remedy."""
    path = []
    for step in error["loc"]:  # which also names the branches of unions
        if step in (
            range(len(document))
            if isinstance(document, list)
            else document
            if isinstance(document, dict)
            else ()
        ):
            path.append(step)
            document = document[step]
    if error["type"] == "missing":
        return f"{_place([*path, error['loc'][-1]])} is missing; add it"
    if error["type"] == "extra_forbidden":
        return f"{_place(path)} is an unknown key; {_remedy_for_key(path)}"
    wanted = _WANTED.get(error["type"], "").format(**error.get("ctx", {})) or error["msg"]
    if error["type"] == "model_type" and len(path) == 2 and path[0] == "factors":
        wanted = "{ range = [low, high] } or { levels = [...] }"
    elif error["loc"][-1:] == ("<number>",) and error["type"] == "float_type":
        wanted = "a number, or a distribution such as { uniform = [1, 3] }"
    return f"{_place(path)} is {quoted(error['input'])}; give {wanted}"


def _remedy_for_key(path: list[Any]) -> str:
    key = str(path[-1])
    inner = _ENTRIES.get(path[0], DistributionSchema)
    holder = StudySchema if len(path) == 1 else _SECTIONS[path[0]] if len(path) == 2 else inner
    homes = [name for name, section in _SECTIONS.items() if key in section.model_fields]
    return f"move it to [{homes[0]}]" if homes else suggestion(key, holder.model_fields)


def _place(path: list[Any]) -> str:
    steps = [f"entry {step + 1}" if isinstance(step, int) else str(step)[:100] for step in path]
    if len(steps) > 2 and steps[1] == "coefficients":
        steps[:2] = ["prior.coefficients"]
    return f"[{steps[0]}] {', '.join(steps[1:])}".strip() if steps else "the study"


def plain(value: Any, depth: int = 0) -> Any:
    """As JSON values. Python callers may use tuples, paths and NumPy's types."""
    if depth > _DEEPEST:
        raise InputError(
            f"the study is nested more than {_DEEPEST} deep, which no key allows; check its brackets"
        )
    if isinstance(value, Mapping):
        return {key: plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, depth + 1) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value
