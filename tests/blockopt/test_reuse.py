"""Surrogates in a design run: trained once, found again, and never trusted."""

import math

import pytest

import blockopt
from tests.studies import BIOASSAY_OPTIMUM, coded, shipped, two_factors


def test_the_bioassay_trains_a_surrogate_that_another_study_reuses():
    first = blockopt.design(shipped("bioassay"))
    assert (first.method, first.surrogate.trained, first.checked_by) == ("surrogate", True, "exact")
    assert math.exp((first.criterion - BIOASSAY_OPTIMUM) / 3) >= 0.99999
    assert first.efficiency_bound >= 0.9995

    coefficients = {"intercept": {"uniform": [-1, 0]}, "a": 1.5, "a^2": {"normal": [0.5, 0.1]}}
    second = blockopt.design(coded("a + a^2", coefficients, 1, link="probit", trials=10, prior={"draws": 8}))
    assert (second.surrogate.id, second.surrogate.trained) == (first.surrogate.id, False)
    assert second.efficiency_bound >= 0.9995
    assert len(blockopt.Store().list()) == 1


def test_one_surrogate_serves_a_prior_on_the_variance_and_any_value_in_it():
    stored = blockopt.train(block_size=2, sigma2=(1, 10), eta_max=8)
    for sigma2 in ({"uniform": [1, 10]}, 3):
        study = two_factors((0, 2, 1), sigma2, 2, prior={"draws": 16})
        result, exact = (blockopt.design(study, method=method) for method in ("surrogate", "exact"))
        assert (result.surrogate.id, result.surrogate.trained) == (stored.id, False)
        assert result.search_criterion == pytest.approx(exact.criterion, abs=3e-3)


def test_auto_leaves_cheap_studies_to_exact_q(tmp_path):
    result = blockopt.design(shipped("example2"), store=tmp_path / "unused")
    assert (result.method, result.surrogate) == ("exact", None)
    assert "cheap" in result.reason
    assert not (tmp_path / "unused").exists()


def coarse(**domain):
    return blockopt.train(**domain, eta_max=20, kind="spline", degree=1, fill="labels", points=150)


def test_a_coarse_surrogate_is_exposed_by_the_check():
    study = two_factors((0, 2, 1), 1, 2)
    with pytest.warns(blockopt.BlockoptWarning, match="and the check disagree by"):
        result = blockopt.design(study, surrogate=coarse(block_size=2, sigma2=1).id)
    assert result.criterion == pytest.approx(blockopt.evaluate(study, result).criterion, abs=1e-9)
    assert abs(result.search_criterion - result.criterion) / 3 > 0.005


def test_auto_refines_a_coarse_surrogate():
    response = {"link": "probit", "trials": 10}
    first = coarse(block_size=3, sigma2=1, **response)
    study = two_factors(
        (0, {"uniform": [1, 3]}, 1), 1, 3, **response, prior={"draws": 16}, design={"tolerance": 0.9}
    )
    result = blockopt.design(study)
    assert result.surrogate.error < first.error / 5
    assert "too coarse" in result.reason
    assert result.efficiency_bound > 0.998


def test_a_surrogate_that_does_not_cover_the_study_is_refused():
    with pytest.raises(blockopt.InputError, match=r"does not cover the study.*≤ 31"):
        blockopt.design(two_factors((0, 30, 1), 1, 2), surrogate=coarse(block_size=2, sigma2=1).id)
