"""Monte Carlo labels, on a domain where exact Q is quick enough to judge them."""

import shutil

import numpy as np
import pytest

from store.record import Validation, labels_in_words
from surrogates.approximate.averaged import Averaged
from surrogates.exact import exact_information
from surrogates.runtime import local_runtime
from tests.training.fits import domain, true_errors
from training import ensure_surrogate
from training.options import Options
from training.plan import make_plan
from training.source import Source
from training.validation import summarise

WHERE = domain(5, 4, 6)


@pytest.fixture
def _exact_is_dear(monkeypatch):
    monkeypatch.setattr(Source, "for_tolerance", lambda where, _: Source(where, 256))
    monkeypatch.setattr("training.plan._SIMULATED_VALIDATION", 60)


@pytest.mark.parametrize(
    ("where", "kind", "is_exact"),
    [
        (domain(16, 1, 8, "probit"), "wendland", True),
        (domain(32, 1, 8, "probit"), "wendland", False),
        (domain(8, 1, 8, "probit", 20), "wendland", False),
        (domain(4, 1, 8, "log", family="negative-binomial", theta=3), "spline", False),
    ],
    ids=str,
)
def test_labels_are_exact_where_that_is_affordable(where, kind, is_exact):
    plan = make_plan(where, Options())
    assert (plan.kind, plan.source.samples is None) == (kind, is_exact)
    assert plan.fill != "labels"  # a grid would pass through the noise


def test_their_errors_are_independent_and_as_large_as_stated():
    eta, sigma2 = [-2, -1, 0, 0.5, 2] + 1e-9 * np.arange(100.0)[:, None], np.full(100, 4.0)
    labels = Source(WHERE, 256).labels((eta, sigma2))
    errors = labels.q - exact_information(WHERE.response).q(eta, sigma2)
    size = np.linalg.norm(errors) / 10
    assert np.linalg.norm(labels.noise) / 10 == pytest.approx(size, rel=0.2)
    assert np.linalg.norm(errors.mean(0)) < 0.3 * size


@pytest.mark.usefixtures("_exact_is_dear")
def test_a_fit_averages_the_noise_away_and_states_its_error_truly(store, runtime):
    record, _ = ensure_surrogate(WHERE, store, runtime, points=200)
    eta = np.random.default_rng(0).uniform(-6, 6, (500, 5))
    exact = exact_information(WHERE.response).q(eta, 4)
    uncorrected = np.linalg.norm(Averaged(WHERE.response).q(eta, 4) - exact) / np.linalg.norm(exact)
    smooth, _ = ensure_surrogate(WHERE, store, runtime, points=200, kind="gp")
    for each in (record, smooth):
        errors = true_errors(store.load(each.id))
        assert max(errors) < min(each.accuracy.noise, uncorrected / 2)
        assert 0.8 * max(errors) < each.error < 2 * max(errors)
    assert smooth.provenance["labels_computed"] == 0
    assert "200 Monte Carlo labels (256 samples each, noise " in labels_in_words(record)


@pytest.mark.usefixtures("_exact_is_dear")
def test_they_are_reused_but_never_for_exact_ones(store, runtime, monkeypatch):
    first, _ = ensure_surrogate(WHERE, store, runtime, points=20)
    store.remove(first.id)
    assert ensure_surrogate(WHERE, store, runtime, points=20)[0].provenance["labels_computed"] == 0
    store.remove(first.id)
    shutil.rmtree(store.checkpoints)
    with local_runtime(2) as threaded:
        assert ensure_surrogate(WHERE, store, threaded, points=20)[0].id == first.id

    monkeypatch.undo()
    exact, _ = ensure_surrogate(WHERE, store, runtime, points=20)
    assert (exact.accuracy.noise, exact.provenance["labels_computed"]) == (0, 20 + exact.accuracy.points)


@pytest.mark.parametrize("error", [0, 2e-3])
def test_noise_seldom_hides_an_error_and_is_not_taken_for_one(error):
    rng, stated = np.random.default_rng(0), []
    for _ in range(200):
        replicates = rng.normal(0, 2 * 4e-3 / 3, (4, 600, 9))  # so that their mean has a noise of 4e-3
        miss = np.linalg.norm(replicates.mean(0) + error / 3, axis=1)
        noise = np.sqrt(replicates.var(0, ddof=1).sum(1) / 4)
        stated.append(summarise(Validation(np.zeros((600, 3)), np.ones(600), np.ones(600), miss, noise)))
    errors = np.array([each.whole for each in stated])
    assert (errors <= error).mean() < 0.05
    assert np.median(errors) < np.hypot(error, 1.6e-3)
    assert stated[0].noise == pytest.approx(4e-3, rel=0.05)
