"""Errors, measured on points that training never saw. benchmarks/surrogates.py has the dearer cases."""

import numpy as np
import pytest

from store.record import Validation
from surrogates.approximate.averaged import Averaged
from surrogates.exact import exact_information
from tests.training.fits import domain, trained, true_errors
from training.validation import confirmed_error, summarise

PAPERS = domain(4, 5, 20)


@pytest.mark.parametrize(
    ("where", "options", "bound"),
    [
        (PAPERS, {}, 2e-4),
        (PAPERS, {"kind": "wendland", "points": 2000}, 5e-3),
        (PAPERS, {"kind": "gp", "points": 2000}, 5e-3),
        (PAPERS, {"kind": "wendland", "tolerance": 5e-3}, 5e-3),
        (domain(4, (1, 10), 20), {"tolerance": 1e-2}, 1e-2),
        (domain(8, 5, 20), {}, 5e-3),
        (domain(32, 1, 8), {}, 5e-3),
        (domain(8, 1, 8, "probit"), {"tolerance": 1e-3}, 1e-3),
        (domain(3, 1, 8, "probit", 4), {}, 1e-3),
        (domain(3, 5, 20), {"fill": "kriging"}, 1e-3),
        (domain(2, 0, 8, "cloglog", 2), {}, 1e-3),
        (domain(2, 200, 100), {}, 1e-3),
        (domain(2), {"degree": 1}, 1e-3),
        (domain(2), {"tolerance": 1e-6}, 1e-6),
    ],
    ids=str,
)
def test_the_error_is_within_its_bound_and_is_stated_truly(where, options, bound):
    training = trained(where, **options)
    errors = true_errors(training.fitted, 20_000 if where.block_size == 2 else 2000)
    assert max(errors) <= bound
    assert [training.accuracy.whole, training.accuracy.centre] == pytest.approx(errors, rel=0.25)


def test_the_worst_point_is_as_stated():
    training = trained(PAPERS)
    accuracy, exact = training.accuracy, exact_information(PAPERS.response)
    error = np.linalg.norm(training.fitted.q([accuracy.worst_eta], 5) - exact.q([accuracy.worst_eta], 5))
    typical = np.sqrt(np.mean(training.validation.norm.reshape(2, -1) ** 2, axis=1))
    ((region, _),) = np.argwhere((training.validation.eta == accuracy.worst_eta).all(1).reshape(2, -1))
    # The labels are good to about 1e-8 of ‖Q‖, and the worst error is about 1e-3 of it.
    assert error / typical[region] == pytest.approx(accuracy.worst_error, rel=1e-3)
    assert accuracy.worst_error > 2 * accuracy.error


def test_points_added_where_the_error_is_beat_as_many_spread_evenly():
    added = trained(PAPERS, kind="wendland", tolerance=1e-6, max_points=1500)
    even = trained(PAPERS, kind="wendland", points=1500)
    assert [step["points"] for step in added.provenance["rounds"]] == [500, 750, 1125, 1500]
    assert max(true_errors(added.fitted, 8000)) < 0.7 * max(true_errors(even.fitted, 8000))


def test_no_validation_point_is_fitted_nor_any_image_of_one():
    training = trained(PAPERS, kind="wendland", tolerance=1e-6, max_points=1500)
    assert not np.isin(np.abs(training.validation.eta), np.abs(training.labels.eta)).any()


def test_a_lucky_sample_seldom_confirms_too_small_an_error():
    rng, estimates = np.random.default_rng(0), []
    for _ in range(300):
        sample = Validation(np.zeros((800, 1)), np.ones(800), np.ones(800), np.abs(rng.normal(0, 1e-3, 800)))
        estimates.append((summarise(sample).error, confirmed_error(sample)))
    plain, confirmed = (np.array(estimates) < 1e-3).mean(0)
    assert confirmed < 0.02 < 0.15 < plain


def test_the_paper_has_one_latin_hypercube_and_its_range():
    training = trained(domain(2), recipe="paper", points=400)
    strata = np.sort((training.labels.eta + 10) / 20 * 400, axis=0).astype(int)
    assert (np.arange(400) == strata.T).all()
    assert training.fitted.covariance.ranges.tolist() == [15, 15]


@pytest.mark.parametrize("block_size", [8, 12])
def test_a_thousand_labels_serve_large_blocks(block_size):
    whole, centre = true_errors(trained(domain(block_size, 1, 8, "probit"), points=1000).fitted, 500)
    assert whole <= 4e-3
    assert centre <= 3e-4


def test_blocks_like_a_designs_are_corrected_too():
    """An even sample of large blocks has none whose runs lie at two settings."""
    where, rng = domain(32, 1, 8), np.random.default_rng(0)
    eta = rng.choice([-1, 1], (100, 32)) * rng.uniform(0.5, 1.5, (100, 1)) + rng.normal(0, 0.7, (100, 1))
    exact = exact_information(where.response).q(eta, 1)
    fitted, averaged = (
        np.linalg.norm(each.q(eta, 1) - exact) for each in (trained(where).fitted, Averaged(where.response))
    )
    assert fitted < averaged / 2
