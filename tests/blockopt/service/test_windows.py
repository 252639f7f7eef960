"""Two rules of Windows that would stop the service, each imposed here."""

import json
import os
import sqlite3
import subprocess
import sys
from dataclasses import asdict
from pathlib import Path

import pytest

from blockopt._service.job_queue import JobQueue, JobRequest
from blockopt._service.settings import JobSettings
from tests.blockopt.service.posts import STUDY
from tests.processes import wait_for

# Windows hangs in such an import. This says so and ends, and else says that the import was safe.
WORKER_UNDER_THE_RULE = """
import os, runpy, stat, sys, threading

class Rule:
    def find_spec(self, name, *_):
        if name.startswith("scipy.") and threading.active_count() > 1:
            is_piped = stat.S_ISFIFO(os.fstat(0).st_mode)
            print("hangs" if is_piped else "safe", flush=True)
            if is_piped:
                os._exit(1)

sys.meta_path.insert(0, Rule())
runpy.run_module("blockopt._service.worker", run_name="__main__")
"""


def test_no_thread_waits_on_standard_input_while_the_worker_imports_scipy(client, queue):
    id = client.post("/sizings", json=STUDY).json()["id"]
    assert queue.start(id)
    settings = json.dumps(asdict(JobSettings(None, 1, None, 60, 60)))
    with subprocess.Popen(
        [sys.executable, "-c", WORKER_UNDER_THE_RULE, queue.path],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"BLOCKOPT_JOB_SETTINGS": settings},
    ) as worker:
        print(id, file=worker.stdin, flush=True)
        wait_for(lambda: queue.job(id).finished or worker.poll() is not None)
        said, _ = worker.communicate(timeout=20)  # which closes the pipe, and that must still end it
    assert (set(said.split()), queue.job(id).status, worker.returncode) == ({"safe"}, "done", 0)


@pytest.mark.skipif(os.name == "nt", reason="the share is mimicked by a POSIX path")
def test_jobs_can_be_kept_on_a_network_share(tmp_path):
    class Share(type(Path())):
        """As on Windows, its first part is a server: //tmp/x has the URI file://tmp/x."""

        def as_uri(self):
            return super().as_uri().replace("file:///", "file://")

    path = Share(tmp_path / "a share #1" / "jobs.sqlite")
    with pytest.raises(sqlite3.OperationalError, match="invalid uri authority"):
        sqlite3.connect(path.as_uri(), uri=True)
    job = JobQueue(path).add(JobRequest("design", "x", b"{}"))
    assert JobQueue(path, read_only=True).jobs() == JobQueue(Path(path)).jobs() == [job]
