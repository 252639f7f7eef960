"""Designs against published and independently computed optima."""

import math

import numpy as np
import pytest
from scipy.stats import qmc

import blockopt
from tests import plain, studies
from tests.marks import SPARSE
from tests.studies import DATA, EXAMPLE2_OPTIMUM, coded, shipped, two_factors

CASES = studies.local_cases()
# An efficiency of 1. The best known criteria have six decimals; the next digit is left to the stopping rule.
OPTIMAL = pytest.approx(1, abs=1e-5)


def efficiency(result, optimum, p=3):
    return math.exp((result.criterion - optimum) / p)


def case_name(case):
    return f"{case['beta_marginal'][:12]}, {case['sigma2']:g}"


@pytest.mark.parametrize("method", ["exact", "surrogate", "enumeration"])
def test_example2(method):
    result = blockopt.design(shipped("example2"), method=method)
    draws = np.loadtxt(DATA / "example2_draws.csv", delimiter=",", skiprows=1)
    matrices = [plain.information(result.blocks, beta, 5) for beta in draws]
    assert result.criterion == pytest.approx(np.linalg.slogdet(matrices).logabsdet.mean(), abs=1e-6)
    assert efficiency(result, EXAMPLE2_OPTIMUM) == OPTIMAL
    # The bound is of first order in the distance from the optimum, and the efficiency of second order.
    assert 0.9999 <= result.efficiency_bound <= efficiency(result, EXAMPLE2_OPTIMUM) + 1e-6
    assert [block.weight for block in result.blocks] == pytest.approx([0.668, 0.247, 0.085], abs=0.002)


@pytest.mark.parametrize(("blocks", "optimum"), studies.EXAMPLE2_WHOLE.items())
@SPARSE
def test_example2_in_whole_blocks(blocks, optimum):
    result = blockopt.design(shipped("example2"), blocks=blocks)
    assert sum(block.count for block in result.blocks) == blocks
    assert efficiency(result, optimum) == OPTIMAL
    assert result.efficiency == pytest.approx(efficiency(result, EXAMPLE2_OPTIMUM), abs=1e-5)
    per_block = np.array(list(result.standard_errors.values())) * math.sqrt(blocks)
    np.testing.assert_allclose(
        per_block, [2.76, 5.30, 6.58], rtol=0.005
    )  # three digits, for all three designs


@pytest.mark.parametrize(
    ("options", "low", "high"),
    [({"method": "adjusted-mql"}, 0.99785, 0.99795), ({"method": "adjusted-gee", "rho": 0.6}, 0.981, 0.983)],
)
def test_example2_by_closed_forms(options, low, high):
    result = blockopt.design(shipped("example2"), **options)
    assert low < efficiency(result, EXAMPLE2_OPTIMUM) < high
    assert result.efficiency == pytest.approx(efficiency(result, EXAMPLE2_OPTIMUM), abs=1e-5)


@pytest.mark.parametrize("case", CASES[5::6], ids=case_name)
def test_local_optima(case):
    exact, closed = blockopt.compare(case["study"], ["exact", "adjusted-mql"], warn=str).results.values()
    assert efficiency(exact, case["criterion"], case["p"]) == OPTIMAL
    found = 100 * efficiency(closed, case["criterion"], case["p"])
    assert found == pytest.approx(float(case["adjusted_mql_efficiency"]), abs=0.06)  # it has one decimal


@pytest.mark.parametrize("case", [CASES[5], CASES[23], CASES[28]], ids=case_name)
def test_asymptotic_designs(case):
    result = blockopt.design(case["study"], method="asymptotic")
    assert efficiency(result, case["criterion"]) >= 0.93
    assert len(result.blocks) <= 4


@pytest.mark.parametrize("method", ["mql", "quasi-likelihood", "exact"])
@pytest.mark.parametrize(("sigma2", "t"), [*studies.POISSON_T.items(), (0, 0)])
def test_poisson_designs(method, sigma2, t):
    (block,) = blockopt.design(studies.poisson(sigma2), method=method).blocks
    np.testing.assert_allclose(
        [list(run.values()) for run in block.runs], [[-1, 1], [1, t], [1, 1]], atol=5e-4
    )


def test_the_known_poisson_optimum_without_blocks():
    result = blockopt.design(two_factors((1, 4, -2.5), 0, 1, family="poisson"))
    found = sorted((*block.runs[0].values(), block.weight) for block in result.blocks)
    np.testing.assert_allclose(found, [(0.5, -1, 1 / 3), (1, -1, 1 / 3), (1, -0.2, 1 / 3)], atol=1e-4)


@SPARSE
def test_the_known_logistic_optimum():
    study = coded("x", {"intercept": 0, "x": 1}, 0, 1, factors={"x": {"range": [-5, 5]}})
    result = blockopt.design(study, blocks=10)
    assert sorted((block.runs[0]["x"], block.count) for block in result.blocks) == [(-1.543, 5), (1.543, 5)]


@SPARSE
def test_four_factors_in_sixteen_runs():
    result = blockopt.design(studies.four_factors())
    f = plain.terms(run for block in result.blocks for run in block.count * block.runs)
    cube = qmc.Sobol(5, rng=0).random_base2(17)  # so many that the mean is good to about 1e-5
    beta = qmc.scale(cube, [-3, 4, 5, -6, -2.5], [3, 10, 11, 0, 3.5])
    weights = 0.25 / np.cosh(beta @ f.T / 2) ** 2
    total = np.linalg.slogdet(np.tensordot(weights, f[:, :, None] * f[:, None], 1)).logabsdet.mean()
    # The best known has three decimals, and seeds differ by about 0.001: together 0.03% of efficiency.
    assert math.exp((total - -2.878) / 5) >= 0.9995
    assert result.criterion + 5 * math.log(16) == pytest.approx(total, abs=0.002)  # from fewer draws


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_a_steep_slope_is_a_gentle_one_on_a_narrow_range(link):
    steep, gentle = (
        blockopt.design(
            coded("x", {"intercept": 0, "x": {"uniform": ends}}, 1, 2, link=link, prior={"draws": 8}),
            method="exact",
        )
        for ends in ([20, 60], [2, 6])
    )
    assert steep.criterion == pytest.approx(gentle.criterion - 2 * math.log(10), abs=1e-5)


def test_natural_units_change_only_the_scale():
    natural = coded(
        "x + x^2",
        {"intercept": -9989.5, "x": 19.99, "x^2": -0.01},
        1,
        3,
        factors={"x": {"range": [990, 1010]}},
    )
    unit = coded("x + x^2", {"intercept": 0.5, "x": -0.1, "x^2": -1}, 1, 3)
    assert blockopt.design(natural).criterion == pytest.approx(
        blockopt.design(unit).criterion + 6 * math.log(10), abs=1e-4
    )
