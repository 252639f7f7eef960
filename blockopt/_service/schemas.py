"""The shapes of requests and answers, as the OpenAPI schema gives them."""

from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field

from blockopt._service.settings import MAX_JOB_EXPERIMENTS, MAX_UPLOADS
from designer.study.choices import OneOf
from surrogates.families import response_of, trainable_families, trainable_links
from surrogates.parameters import NATURAL_RESPONSE, RUN_SIGMA2, THETA

Kind: TypeAlias = Literal["training", "design", "evaluation", "fit", "sizing"]
Status: TypeAlias = Literal["queued", "running", "done", "failed", "cancelled"]
Numbers: TypeAlias = Annotated[list[float], Field(fail_fast=True)]
Count: TypeAlias = Annotated[int, Field(ge=1, le=10**9)]
Counts: TypeAlias = Annotated[list[Count], Field(min_length=1, max_length=100)]
Runs: TypeAlias = str | list[dict[str, Any]]

_RUNS = "the name of an uploaded run sheet, or an object for each of its rows"


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class RunParameters(_Request):
    """Of a run's distribution."""

    run_sigma2: float | None = Field(None, description=f"Give {RUN_SIGMA2.wanted}.")
    theta: float | None = Field(None, description=f"For the negative binomial, give {THETA.wanted}.")
    natural_response: float | None = Field(None, description=f"Give {NATURAL_RESPONSE.wanted}.")


class Expected(RunParameters):
    """The response that the client takes a surrogate to be for. Whatever is stated is checked against it."""

    family: str | None = Field(None, max_length=40)
    link: str | None = Field(None, max_length=40)
    trials: Count | None = None


class Batch(Expected):
    """Blocks to predict Q for. The keys of a response are optional, and are checked against the surrogate."""

    eta: list[Numbers] = Field(fail_fast=True, description="A row per block and a column per run.")
    sigma2: float | Numbers | None = Field(
        None, description="One, or one for each row. Needed if the surrogate has σ² as an input."
    )


class TrainingOptions(_Request):
    """As the options of `blockopt train`."""

    kind: Literal["wendland", "gp", "spline"] | None = None
    points: Count | None = None
    tolerance: float | None = None
    max_points: Count | None = None
    recipe: Literal["default", "paper"] = "default"
    degree: Count | None = None
    fill: Literal["labels", "kriging"] | None = None
    seed: int = Field(0, ge=0, lt=2**63)


class DomainTraining(TrainingOptions, RunParameters):
    """A training for a stated domain. Two values of `sigma2` are the ends of an interval."""

    block_size: Count
    sigma2: float | Annotated[list[float], Field(min_length=2, max_length=2)]
    eta_max: float
    family: Annotated[str, OneOf(trainable_families)] | None = Field(
        None, description="By default the link's."
    )
    link: Annotated[str, OneOf(trainable_links)] = Field(
        response_of().link, description="With a family, the default is that family's own."
    )
    trials: int = Field(1, ge=1, le=1_000_000)


class Uploading(_Request):
    """What may stand beside the sections of any study."""

    uploads: dict[str, str] = Field(
        {}, max_length=MAX_UPLOADS, description="The content of each file that is named, as base64."
    )


class OneUpload(Uploading):
    """A study file."""

    uploads: dict[str, str] = Field(min_length=1, max_length=1, description="Its content as base64, by name.")


class _Simulating(Uploading):
    simulate: int | None = Field(None, ge=1, le=MAX_JOB_EXPERIMENTS, description="Experiments to simulate.")


class DesignOptions(_Simulating):
    """As the options of `blockopt design`."""

    augment: Runs | None = Field(None, description=f"The blocks already run: {_RUNS}.")


class EvaluationOptions(_Simulating):
    """As the arguments of `blockopt evaluate`."""

    runs: Runs = Field(description=f"The design: {_RUNS}.")


class FitOptions(Uploading):
    """As the arguments of `blockopt fit`."""

    runs: Runs = Field(description=f"The runs, with their responses: {_RUNS}.")


class SizeOptions(Uploading):
    """As the options of `blockopt size`."""

    block_sizes: Counts | None = None
    trials: Counts | None = None
    budget: float | None = Field(None, gt=0, lt=1e100)


class Problem(BaseModel):
    """A refusal, a failure or a warning."""

    detail: str = Field(description="The cause, and the remedy.")
    field: list[str | int] | None = Field(
        default=None, description="The keys that lead to its place in the body."
    )
    reason: str | None = Field(default=None, description="The detail without that place.")


class Curves(BaseModel):
    """The responses that a prior expects along each factor, and the factors that have no plot."""

    plots: list[dict[str, Any]] = []
    flat: list[str] = []
    left_out: list[str] = []
    assumptions: list[str] = []
    obstacle: str | None = Field(default=None, description="Why there are no plots at all.")


class Preview(BaseModel):
    """What can be said of a study without a search."""

    problem: Problem | None = None
    warnings: list[Problem] = []
    terms: list[str] | None = None
    suggested: list[dict[str, Any]] = Field(default=[], description="Settings that still need a guess.")
    curves: Curves | None = None


class Choices(BaseModel):
    """What the planning page offers."""

    examples: dict[str, str]
    families: dict[str, dict[str, Any]]
    criteria: dict[str, dict[str, Any]]
    most_upload_bytes: int
    read_only: bool


class StudyFile(BaseModel):
    """A study file's sections, and as base64 the files that come with it."""

    study: dict[str, Any]
    uploads: dict[str, str]


class StudyText(BaseModel):
    """A study file, as TOML."""

    text: str


class Health(BaseModel):
    """What is running."""

    status: Literal["ok"]
    version: str
    read_only: bool


class Prediction(BaseModel):
    """The answer to a batch."""

    q: list[list[list[float]]] = Field(description="An m × m matrix for each row of η.")


class Domain(BaseModel):
    """What a surrogate is valid for. Any parameters of its response are further keys, such as `theta`."""

    model_config = ConfigDict(extra="allow")

    family: str
    link: str
    trials: int
    block_size: int
    sigma2: tuple[float, float]
    eta_max: float


class Surrogate(BaseModel):
    """As `blockopt store show --json` gives it, with further keys on accuracy and provenance."""

    model_config = ConfigDict(extra="allow")

    id: str
    domain: Domain
    kind: str
    points: int
    error: float


class Surrogates(BaseModel):
    """The contents of the store."""

    surrogates: list[Surrogate]
    warnings: list[str] = Field(description="One for each surrogate that is damaged, and so left out.")


class Progress(BaseModel):
    """How far a job has come."""

    step: str
    done: int
    total: int | None = None


class Job(BaseModel):
    """Times are in UTC. Keys that do not yet apply are left out."""

    id: str
    kind: Kind
    title: str
    status: Status
    created: str
    started: str | None = None
    finished: str | None = None
    progress: Progress | None = None
    warnings: list[str]
    files: list[str] = Field(description="Each is at /jobs/{id}/{name}.")
    result: dict[str, Any] | None = Field(None, description="What the command prints with --json.")
    error: str | None = None


class Jobs(BaseModel):
    """The jobs that the service remembers."""

    jobs: list[Job] = Field(description="Newest first, without their results.")
