"""What the service's owner chooses for its jobs, and the limits that hold for every service."""

from dataclasses import dataclass

from surrogates.errors import InputError

MEGABYTE = 1 << 20

MAX_JOB_BYTES = 4 * MEGABYTE
MAX_JOB_VALUES = 100_000  # checking a study holds the GIL, and so holds up prediction
MAX_JOB_DRAWS = 10_000
MAX_JOB_EXPERIMENTS = 10_000  # simulated
# A yes/no response's mean over blocks takes time and memory in proportion to the blocks' standard deviation.
MAX_PLOTTED_VARIANCE = 100
MAX_UPLOADS = 8
MAX_UPLOAD_BYTES = 5 * MEGABYTE // 2  # in all, which as base64 leaves room in a job's body for its study
MAX_UNPACKED_BYTES = 16 * MEGABYTE  # of a workbook
MAX_JSON_BYTES = 8 * MEGABYTE
MAX_NPY_BYTES = 64 * MEGABYTE
MAX_JSON_ENTRIES = 1 << 20  # of Q, in one answer
MAX_NPY_ENTRIES = 1 << 24
MAX_BATCH_SECONDS = 10  # nominal
MAX_CACHED_SURROGATES = 8
MAX_UNFINISHED_JOBS = 64
MAX_FINISHED_JOBS = 1000
MAX_INTERRUPTIONS = 3  # of one job, which may be what brings its process down


@dataclass(frozen=True)
class JobSettings:
    """As `serve` takes them. All are JSON values, since they pass to the jobs' processes."""

    store: str | None
    workers: int | None
    scheduler: str | None
    max_cost: float
    max_time: float

    def __post_init__(self) -> None:
        for name, seconds in (("max-cost", self.max_cost), ("max-time", self.max_time)):
            if not isinstance(seconds, int | float) or not seconds > 0:
                raise InputError(f"{name} is {seconds!r}; give a number of seconds above 0")
