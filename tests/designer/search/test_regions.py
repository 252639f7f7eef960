"""Searches in awkward regions and units, against plain NumPy or an equivalent easy study."""

import itertools
import math

import numpy as np
import pytest
from scipy import optimize

import blockopt
from tests import plain
from tests.studies import coded, two_factors


def best_weighting(f, beta):
    """log det of the best design on the runs `f`, without block effects, by the multiplicative algorithm."""
    f = f / (2 * np.cosh(f @ beta / 2))[:, None]
    weights = np.full(len(f), 1 / len(f))
    for _ in range(3000):
        weights *= np.vecdot(f @ np.linalg.inv(f.T * weights @ f), f) / len(beta)
    return np.linalg.slogdet(f.T * weights @ f).logabsdet


@pytest.mark.parametrize("root", ["sqrt(x)", "x^0.5"])
def test_a_root_of_a_range_from_zero(root):
    rooted, straight = (
        coded(
            f"{term} + z", {"intercept": -1.7, term: 0.8, "z": 1}, 1, 3, factors={"x": {"range": [0, high]}}
        )
        for term, high in ((root, 100), ("x", 10))
    )
    assert blockopt.design(rooted).criterion == pytest.approx(blockopt.design(straight).criterion, abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_a_mixture_on_a_grid(seed):
    coefficients = {"a": 3, "b": -4, "c": 5, "d": -3, "a:b": 3, "a:c": -2, "b:c": 1}
    factors = {name: {"levels": list(np.arange(21) / 20)} for name in "abcd"}
    rules = {"constraints": ["a + b + c + d == 1"]}
    study = coded(" + ".join(["0", *coefficients]), coefficients, 0, 1, factors=factors, design=rules)
    a, b, c = np.transpose([run for run in itertools.product(range(21), repeat=3) if sum(run) <= 20]) / 20
    f = np.column_stack([a, b, c, 1 - a - b - c, a * b, a * c, b * c])
    truth = best_weighting(f, np.array(list(coefficients.values())))
    assert blockopt.design(study, seed=seed).criterion > truth - 1e-3


@pytest.mark.parametrize("seed", range(4))
def test_very_many_levels_are_as_good_as_a_range(seed):
    fine, free = (
        coded(
            "a + b + c", {"intercept": -15, "a": 2, "b": 1, "c": 1.5}, 1, 3, factors=dict.fromkeys("abc", f)
        )
        for f in ({"levels": list(np.linspace(0, 10, 101))}, {"range": [0, 10]})
    )
    assert blockopt.design(fine, seed=seed).criterion == pytest.approx(
        blockopt.design(free).criterion, abs=1e-3
    )


def test_constraints_that_share_a_per_block_factor():
    factors = {"a": {"range": [1, 3]}, "b": {"range": [1, 3], "per_block": True}}
    rules = {"constraints": ["0.49 * b - 0.26 * c <= 0.94", "0.24 * a + 0.45 * b + 0.39 * c >= 1.23"]}
    coefficients = {"intercept": -1.8, "a": 0.8, "b": 0.5, "c": -1.2}
    result = blockopt.design(coded("a + b + c", coefficients, 0, 3, factors=factors, design=rules))
    beta = np.array(list(coefficients.values()))
    inverse = np.linalg.inv(plain.information(result.blocks, beta, 1e-12) / 3)

    def loss(x):
        f = np.append(1, x)
        return -f @ inverse @ f / (4 * np.cosh(f @ beta / 2) ** 2) / len(f)

    room = optimize.LinearConstraint([[0, -0.49, 0.26], [0.24, 0.45, 0.39]], [-0.94, 1.23])
    starts = np.random.default_rng(0).uniform([1, 1, -1], [3, 3, 1], (30, 3))
    fits = [optimize.minimize(loss, x, bounds=[(1, 3), (1, 3), (-1, 1)], constraints=room) for x in starts]
    assert max(-fit.fun for fit in fits if fit.success) < 1.001


def test_an_interval_far_below_the_top_of_a_range_is_kept_clear():
    factors, rules = {"x": {"range": [1e-12, 1e-2]}}, {"disallow": [{"x": [2e-12, 1e-11]}]}
    study = coded("log10(x)", {"intercept": 21, "log10(x)": 2}, 0, 1, factors=factors, design=rules)
    x = np.log10([1e-12, 2e-12, *np.geomspace(1e-11, 1e-9, 400)])
    truth = best_weighting(np.column_stack([x**0, x]), np.array([21, 2]))
    assert blockopt.design(study).criterion == pytest.approx(truth, abs=1e-3)


def test_as_many_different_runs_as_there_is_room_for():
    study = coded("x", {"intercept": 0, "x": 2}, 1, 21, design={"repeats": False})
    (block,) = blockopt.design(study, method="exact").blocks
    assert [run["x"] for run in block.runs] == pytest.approx(np.linspace(-1, 1, 21))


@pytest.mark.parametrize("blocks", [70, 200])
def test_rounding_keeps_the_light_blocks_that_a_term_rests_on(blocks):
    study = two_factors((0, 1, 1), 0, 1, design={"criterion": "Ds", "terms": ["x1"]})
    result = blockopt.design(study, blocks=blocks, warn=str)
    assert sum(block.count for block in result.blocks) == blocks
    assert result.criterion > math.log(1 / 4 / math.cosh(0.5) ** 2) - 2e-3  # x1 = ±1, at x2 = 0


def test_a_grid_is_not_relaxed_where_the_model_is_undefined_between_its_levels():
    levels = [sign * size for sign in (-1, 1) for size in range(2, 9)]
    term = "sqrt(x^2-1)"
    study = coded(term, {"intercept": -2, term: 0.5}, 0, 1, factors={"x": {"levels": levels}})
    f = np.column_stack([np.ones(14), np.sqrt(np.square(levels) - 1)])
    assert blockopt.design(study).criterion == pytest.approx(best_weighting(f, np.array([-2, 0.5])), abs=1e-4)
