"""The helpers that compile beside a first run."""

import subprocess
import sys

import numba
import pytest

from blockopt._cli import precompile
from designer.io.studyfile import load_study
from tests.studies import SHIPPED


@pytest.mark.parametrize("job", precompile._JOBS)
@pytest.mark.parametrize("example", ["example2", "split-plot"])
def test_each_job_gets_as_far_as_its_kernels(job, example, monkeypatch):
    """A helper's errors are seen by nobody, so a broken job would only make first runs slow."""
    ticks = []
    monkeypatch.setattr(precompile.Runtime, "tick", lambda _: ticks.append(job))
    monkeypatch.setattr("designer.assess.simulation.run.summarise", lambda *_: ticks.append(job))
    monkeypatch.setattr("designer.assess.simulation.run.overconfident_terms", lambda _: [])
    job(load_study(SHIPPED / f"{example}.toml"))
    assert ticks


@pytest.mark.parametrize(
    ("workers", "compiles", "jobs"),
    [
        (1, True, []),
        (8, False, []),
        (2, True, [["_search", "_simulation", "_joint_information"]]),
        (8, True, [["_search"], ["_simulation"], ["_joint_information"]]),
    ],
)
def test_helpers_start_only_to_compile_on_spare_cores_and_end_with_the_command(
    workers, compiles, jobs, monkeypatch
):
    started, popen = [], subprocess.Popen

    def idle(command, **options):
        started.append((command[5:], popen([sys.executable, "-c", "import time; time.sleep(60)"], **options)))
        return started[-1][1]

    monkeypatch.setattr(subprocess, "Popen", idle)
    with precompile.compiling_ahead(SHIPPED / "example2.toml", workers, simulates=True):
        if compiles:
            numba.njit(lambda: 1)()
    assert [names for names, _ in started] == jobs
    assert all(helper.returncode for _, helper in started)
