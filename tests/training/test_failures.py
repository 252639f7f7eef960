"""Real trainings that are killed, cancelled, raced, or run out of disk."""

import errno
import itertools
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from store import Store
from surrogates.errors import StoreError
from surrogates.runtime import Runtime
from tests.training.fits import domain
from tests.training.killer import train
from training import ensure_surrogate

PROJECT = Path(__file__).parents[2]


def checkpointed(store):
    """The number of labels in whole checkpoint files: a 32-byte digest, then η in NumPy's format."""
    count = 0
    for path in store.checkpoints.glob("*/" + 32 * "?"):
        with path.open("rb") as file:
            file.seek(32)
            count += len(np.load(file))
    return count


def test_kill_9_at_many_moments_loses_no_label(store, tmp_path, heard):
    whole = train(store)
    total = whole.provenance["labels_computed"]
    command = [sys.executable, "-m", "tests.training.killer", tmp_path / "out"]
    subprocess.run(command, check=True, cwd=PROJECT, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})

    outcomes = []
    for folder in (tmp_path / "out").iterdir():
        survivor = Store(folder, heard.append)
        result, kept = survivor.verify(), checkpointed(survivor)
        assert result.ok
        resumed = train(survivor)
        assert resumed.id == whole.id
        assert resumed.provenance["labels_computed"] == (total if result.intact else total - kept)
        outcomes.append((kept, result.intact))
    assert len(outcomes) > 15
    assert len({kept for kept, _ in outcomes}) > 3
    assert {intact for _, intact in outcomes} == {(), (whole.id,)}


class CancelledError(Exception):
    pass


def test_kriging_resumes_from_a_cancel_in_any_step(store, tmp_path):
    where, options = domain(2), {"kind": "wendland", "tolerance": 1e-6, "max_points": 600}
    steps = []

    def cancel_each_step_once(step, done, total):
        if done and step not in steps:
            steps.append(step)
            raise CancelledError

    while not store.records():
        kept = checkpointed(store)
        try:
            resumed, _ = ensure_surrogate(where, store, Runtime(progress=cancel_each_step_once), **options)
        except CancelledError:
            continue
    whole, _ = ensure_surrogate(where, Store(tmp_path / "whole"), Runtime(), **options)
    assert len(steps) == 5
    assert (resumed.id, resumed.provenance["labels_computed"]) == (whole.id, 0)
    assert kept == whole.provenance["labels_computed"]


def test_two_processes_train_the_same_surrogate_once(store):
    """The other process holds still in mid-training until this one is seen to wait for it."""
    script = (
        "import sys; from store import Store; from surrogates.runtime import Runtime;"
        "from tests.training.killer import train;"
        "pause = lambda step, done, _: 'to test' in step and not done and input('training\\n');"
        "print(train(Store(sys.argv[1]), Runtime(progress=pause)).id)"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": PROJECT}
    steps = set()
    with subprocess.Popen([sys.executable, "-c", script, store.location], **pipes) as other:

        def release(step, done, total):
            if not steps:
                print(file=other.stdin, flush=True)
            steps.add(step)

        assert other.stdout.readline() == "training\n"
        record = train(store, Runtime(progress=release))
        assert other.stdout.read().strip() == record.id
    assert steps == {"Waiting for another training"}
    assert store.verify().intact == (record.id,)


@pytest.mark.parametrize("writes", [0, 1, 2, 3, 4, 12, 22])
def test_a_disk_that_fills_keeps_the_labels_so_far(store, writes):
    calls, real = itertools.count(), Path.open

    def until_full(path, mode="r", *arguments, **options):
        if "w" in mode and next(calls) >= writes:
            real(path, mode).close()
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return real(path, mode, *arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, "open", until_full)
        with pytest.raises(StoreError, match=r"cannot write to the store .* No space left"):
            train(store)
    kept = checkpointed(store)
    assert (store.records(), kept > 0) == ([], writes > 0)
    record = train(store)
    assert record.provenance["labels_computed"] == record.accuracy.points + record.points - kept
    assert store.verify().ok


def test_a_store_that_cannot_be_written_is_refused_before_any_label(tmp_path):
    (tmp_path / "store/surrogates").mkdir(parents=True)
    (tmp_path / "store/.blockopt").touch()
    steps = []
    with pytest.raises(StoreError, match="cannot write"):
        train(Store(tmp_path / "store"), Runtime(progress=lambda *step: steps.append(step)))
    assert steps == []
