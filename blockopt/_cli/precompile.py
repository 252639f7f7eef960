"""Compiling side by side. On a first run, other processes compile the kernels that a command will need later.

numba compiles on one core. Each helper runs a tiny piece of the study's work, which leaves its kernels in the
cache; a command that reaches one of them first waits for it there. Results never depend on a helper.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from blockopt._cli.compiling import on_first_compilation
from designer.io.studyfile import load_study
from designer.methods.variants import method_for
from designer.objective.definition import Objective
from designer.search.climb import climb
from designer.search.problem import Problem
from designer.study import Study
from designer.study.design import Design
from designer.study.layout.moves import random_blocks
from surrogates.errors import InputError
from surrogates.methods import EXACT, MQL
from surrogates.runtime import Runtime, usable_cores

_DRAWS = 8  # enough for the kernels that hold a draw in each lane
_LONGEST_Q = 1e-3  # nominal seconds; a helper is not there to compute


@contextmanager
def compiling_ahead(path: Path, workers: int | None, *, simulates: bool) -> Iterator[None]:
    """Within the block, the first compilation starts helpers for the study at `path`, on spare cores."""
    jobs = [job.__name__ for job in _JOBS if simulates or job is not _simulation]
    spare_cores = (workers or usable_cores()) - 1
    count = min(len(jobs), spare_cores) if path.is_file() else 0  # a pipe can be read only once
    helpers = []

    def start() -> None:
        environment, quiet = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}, subprocess.DEVNULL
        for number in range(count):
            command = [sys.executable, "-P", "-m", __name__, str(path), *jobs[number::count]]
            with suppress(OSError):  # the command then compiles those kernels itself
                helpers.append(
                    subprocess.Popen(command, env=environment, stdin=quiet, stdout=quiet, stderr=quiet)
                )

    try:
        with on_first_compilation(start):
            yield
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()


def _search(study: Study) -> None:
    study = study.with_options(variance=None)
    draws = study.prior.mean().take(np.zeros(_DRAWS, np.intp))
    problem = Problem.of(Objective.of(study), method_for(MQL, study), draws, Runtime())
    x = random_blocks(study.layout, np.random.default_rng(0), 2)
    climb(problem, x[None], np.full((1, 2), 0.5), 1.0, most_steps=1)
    study.layout.first_alike(x, 0.0)


def _simulation(study: Study) -> None:
    from designer.assess.simulation.run import simulate

    x = random_blocks(study.layout, np.random.default_rng(0), 4 * len(study.model.names))
    simulate(study, Design.whole(list(x), [4] * len(x)), 1, 0, Runtime())


def _joint_information(study: Study) -> None:
    study = study.with_options(variance="estimated")
    if (method := method_for(EXACT, study)).seconds_per_q < _LONGEST_Q:
        x = random_blocks(study.layout, np.random.default_rng(0), 1)
        Problem.of(Objective.of(study), method, study.prior.mean(), Runtime()).total(x[None], np.ones((1, 1)))


# A command starts on Q. Of these it needs the last before the second, so it takes that one if it is free.
_JOBS: tuple[Callable[[Study], None], ...] = (_search, _simulation, _joint_information)


def main(path: str, *names: str) -> None:
    study = load_study(path)
    for job in _JOBS:
        if job.__name__ in names:
            with suppress(InputError):  # then the command has no use for those kernels either
                job(study)


if __name__ == "__main__":
    main(*sys.argv[1:])
