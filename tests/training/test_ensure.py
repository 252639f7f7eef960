"""What is trained, what is found, and which labels are paid for."""

import shutil

import pytest
from threadpoolctl import threadpool_limits

from store import Store
from surrogates.runtime import Runtime, local_runtime
from tests.store.toys import flip
from tests.training.fits import domain, true_errors
from training import ensure_surrogate

WIDE = domain(2, (1, 10), 20)
WENDLAND = {"kind": "wendland"}


def computed(record):
    return record.provenance["labels_computed"]


def test_a_surrogate_serves_all_that_it_covers(store, runtime, heard):
    record, is_new = ensure_surrogate(WIDE, store, runtime)
    assert (record.kind, is_new) == ("spline", True)
    for inside in (WIDE, domain(2, 3, 8), domain(2, (2, 10), 20)):
        assert ensure_surrogate(inside, store, runtime, tolerance=5e-3) == (record, False)
    for outside in (domain(2, 11, 8), domain(2, 3, 21), domain(2, 3, 8, trials=2), domain(1, 3, 8)):
        assert ensure_surrogate(outside, store, runtime)[1]
    assert heard == []


def test_a_fixed_number_of_points_is_trained_once_for_each_seed(store, runtime):
    first, again, other = (
        ensure_surrogate(WIDE, store, runtime, **WENDLAND, points=100, seed=seed) for seed in (0, 0, 1)
    )
    assert (first[0].points, again) == (100, (first[0], False))
    assert other[1]
    assert other[0].id != first[0].id


@pytest.mark.parametrize("kind", ["spline", "wendland"])
def test_a_budget_that_ends_first_is_told_and_the_true_error_is_stored(store, runtime, heard, kind):
    options = {"kind": kind, "tolerance": 1e-6, "max_points": 600}
    record, _ = ensure_surrogate(WIDE, store, runtime, **options)
    assert record.points <= 600
    assert record.error == pytest.approx(max(true_errors(store.load(record.id), 20_000)), rel=0.25)
    assert store.find(WIDE, 1e-6) is None
    assert ensure_surrogate(WIDE, store, runtime, **options) == (record, False)
    assert [f"error of {record.error:.2g}, which misses the tolerance" in text for text in heard] == [
        True
    ] * 2
    better, _ = ensure_surrogate(WIDE, store, runtime, **options | {"max_points": 1200})
    assert better.error < record.error


@pytest.mark.parametrize(
    ("first", "second", "reused"),
    [
        ({}, WENDLAND | {"tolerance": 1e-2}, True),
        (WENDLAND | {"tolerance": 1e-2}, WENDLAND | {"tolerance": 1e-6, "max_points": 700}, True),
        (WENDLAND | {"points": 500}, WENDLAND | {"points": 700}, True),
        (WENDLAND | {"points": 100}, {"kind": "gp", "points": 100}, True),
        (WENDLAND | {"points": 100}, WENDLAND | {"points": 100, "seed": 1}, False),
    ],
    ids=str,
)
def test_a_refit_or_a_tighter_tolerance_reuses_stored_labels(store, runtime, first, second, reused):
    where = domain(2, (1, 2), 10)
    earlier, _ = ensure_surrogate(where, store, runtime, **first)
    shutil.rmtree(store.checkpoints)
    later, is_new = ensure_surrogate(where, store, runtime, **second)
    assert is_new
    assert computed(later) == later.accuracy.points + later.points - reused * earlier.points


@pytest.mark.parametrize("tolerance", [2e-5, 1e-6])
def test_a_finer_grid_pays_only_for_what_the_coarser_one_lacked(store, runtime, tmp_path, tolerance):
    where = domain(2, (1, 2), 10)
    earlier, _ = ensure_surrogate(where, store, runtime)
    later, _ = ensure_surrogate(where, store, runtime, tolerance=tolerance)
    alone, _ = ensure_surrogate(where, Store(tmp_path / "alone"), runtime, tolerance=tolerance)
    assert (later.id, computed(later)) == (alone.id, computed(alone) - computed(earlier))
    assert later.error < tolerance < earlier.error


def test_damaged_labels_are_computed_again(store, runtime, heard, tmp_path):
    earlier, _ = ensure_surrogate(WIDE, store, runtime)
    flip(tmp_path / "store/surrogates" / earlier.id / "labels/q/c/0/0/0", 7)
    for path in store.checkpoints.glob("*/*"):
        flip(path, -1)
    later, _ = ensure_surrogate(WIDE, store, runtime, tolerance=5e-5)
    clean, _ = ensure_surrogate(WIDE, Store(tmp_path / "clean"), runtime, tolerance=5e-5)
    assert (later.id, computed(later)) == (clean.id, computed(clean))
    assert earlier.id in heard[0]


@pytest.mark.parametrize("options", [{}, WENDLAND | {"points": 100}], ids=str)
def test_a_damaged_fit_is_named_and_trained_again(store, runtime, heard, tmp_path, options):
    record, _ = ensure_surrogate(WIDE, store, runtime, **options)
    flip(max((tmp_path / "store/surrogates" / record.id / "fit").glob("*/c/**/0")), 0)
    again, is_new = ensure_surrogate(WIDE, store, runtime, **options)
    assert (again.id, is_new, computed(again)) == (record.id, True, 0)
    assert len(heard) == 1
    assert record.id in heard[0]
    assert store.verify().ok


@pytest.mark.parametrize(
    ("where", "options"),
    [
        (domain(3, 1, 8, "probit", 5), {}),
        (domain(3), {"fill": "kriging", "points": 100}),
        (domain(4), WENDLAND | {"tolerance": 1e-6, "max_points": 900}),
        (domain(2), {"kind": "gp", "points": 200}),
    ],
    ids=str,
)
def test_any_number_of_workers_or_cores_gives_the_same_bytes(tmp_path, where, options):
    ids = set()
    for workers in (1, 3):
        with threadpool_limits(min(workers, 2)), local_runtime(workers) as runtime:
            ids.add(ensure_surrogate(where, Store(tmp_path / str(workers)), runtime, **options)[0].id)
    assert len(ids) == 1


def test_progress_is_heard_for_each_long_step(store):
    steps = {}
    runtime = Runtime(progress=lambda step, done, total: steps.update({step: total}))
    ensure_surrogate(WIDE, store, runtime, **WENDLAND, points=100)
    assert steps == {
        "Labelling points to test the surrogate": 8000,
        "Labelling 100 points to train a surrogate": 100,
        "Fitting 100 points": 100,
    }
