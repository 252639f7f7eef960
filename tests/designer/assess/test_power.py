"""Power, degrees of freedom and blocks needed, against the textbook's figures for the normal linear model."""

import json

import numpy as np
import pytest
from scipy import optimize, stats

import blockopt
from designer.assess.precision import measure_precision
from designer.io.studyfile import load_study
from designer.objective.definition import Objective
from designer.study.design import Design
from surrogates.runtime import Runtime
from tests.studies import coded

HUGE = 16  # a log count so large that its own noise is nothing beside the block effect
ARM = {"arm": {"levels": ["ctl", "trt"], "per_block": True}}
LOT = {"lot": {"levels": ["A", "B", "C"], "per_block": True}}
TRIAL = coded("arm", {"intercept": -0.8, "arm[trt]": 0.95}, 0.04, 1, factors=ARM, trials=100)
BIG = coded("arm", {"intercept": 3.5, "arm[trt]": -1.2}, 0.01, 4, factors=ARM, family="poisson")


def precision_of(study, blocks, counts, warn=str):
    design = Design.whole([np.array(block, float).reshape(len(block), -1) for block in blocks], counts)
    return measure_precision(Objective.of(load_study(study)), design, Runtime(warn=warn))


def log_normal(effect, sigma2=0.25, **prior):
    coefficients = {"intercept": HUGE, "arm[trt]": effect}
    return coded("arm", coefficients, sigma2, 1, factors=ARM, family="poisson", prior=prior)


def t_power(shift, degrees):
    return stats.ncf.sf(stats.t.isf(0.025, degrees) ** 2, 1, degrees, shift**2)


def designed(study, blocks, **options):
    return blockopt.design(study, blocks=blocks, workers=1, warn=str, **options)


@pytest.mark.parametrize("counts", [(2, 1), (2, 2), (3, 9)])
def test_two_arms_have_the_two_sample_t_test(counts):
    term = precision_of(log_normal(1), [[0], [1]], counts).terms["arm[trt]"]
    shift, degrees = 1 / (0.5 * np.hypot(*np.power(counts, -0.5))), sum(counts) - 2
    critical = stats.t.isf(0.025, degrees)
    assert term.degrees_of_freedom == pytest.approx(degrees, rel=1e-4)
    assert term.power_t == pytest.approx(
        1 - np.diff(stats.nct.cdf([-critical, critical], degrees, shift)), 1e-4
    )
    assert term.power == pytest.approx(stats.norm.cdf([shift - 1.959964, -shift - 1.959964]).sum(), 1e-4)


def test_the_blocks_needed_are_the_textbooks():
    """An effect of one standard deviation needs 17 in each arm, or 16 by the normal reference."""
    term = precision_of(log_normal(0.5), [[0], [1]], (5, 5)).terms["arm[trt]"]
    assert (term.blocks_needed_t, term.blocks_needed) == (34, 32)


def test_a_factor_has_the_f_test_of_the_analysis_of_variance():
    study = coded(
        "lot", {"intercept": HUGE, "lot[B]": 0.5, "lot[C]": 1}, 0.25, 1, factors=LOT, family="poisson"
    )
    factor = precision_of(study, [[0], [1], [2]], (4, 4, 4)).factors["lot"]
    assert factor.coefficients == ["lot[B]", "lot[C]"]
    assert factor.degrees_of_freedom == pytest.approx(9, rel=1e-4)
    assert factor.power == pytest.approx(stats.ncf.sf(stats.f.isf(0.05, 2, 9), 2, 9, 4 * 0.5 / 0.25), 1e-4)


def test_a_random_slope_has_the_one_sample_t_test_of_the_blocks_slopes():
    study = coded("x + (1 + x | block)", {"intercept": 0, "x": 0.3}, 0, 2, trials=50)
    study["prior"] = {"coefficients": study["prior"]["coefficients"], "covariance": [[0.3, 0.1], [0.1, 0.2]]}
    term = precision_of(study, [[-1, 1]], [7]).terms["x"]
    assert term.degrees_of_freedom == pytest.approx(6)
    assert term.power_t == pytest.approx(t_power(0.3 / term.standard_error, 6))


def test_unequal_blocks_and_a_partly_within_term_have_satterthwaites_degrees():
    """Large counts make a linear mixed model, whose REML information is here in its textbook form."""
    blocks, sigma2, count = [[-1, -0.8], [-0.5], [0, 0.3, 0.4], [1, 0.7, 1, 0.9], [0.6]], 1e-4, 1e4
    study = coded("x", {"intercept": np.log(count), "x": 0}, sigma2, 2, family="poisson")
    x = np.vander(np.concatenate(blocks), 2, increasing=True)
    z = np.eye(len(blocks)).repeat(list(map(len, blocks)), axis=0)

    def precision(variance):
        return np.linalg.inv(np.eye(len(x)) / count + variance * z @ z.T)

    def of_slope(variance):
        return np.linalg.inv(x.T @ precision(variance) @ x)[1, 1]

    inverse = precision(sigma2)
    residual = z.T @ (inverse - inverse @ x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse)) @ z
    gradient = (of_slope(1.001 * sigma2) - of_slope(0.999 * sigma2)) / (0.002 * sigma2)
    expected = (of_slope(sigma2) / gradient) ** 2 * (residual**2).sum()
    term = precision_of(study, blocks, [1] * 5).terms["x"]
    assert term.degrees_of_freedom == pytest.approx(expected, rel=1e-3)


def test_a_term_within_blocks_has_the_normal_reference():
    term = precision_of(
        coded("x", {"intercept": 1, "x": 0.3}, 0.3, 2, family="poisson"), [[-1, 1]], [5]
    ).terms["x"]
    assert term.power_t == pytest.approx(term.power, abs=2e-4)
    assert 0.3 < term.power < 0.7


def test_one_block_to_an_arm_has_no_test_and_says_so():
    result = designed(TRIAL, 2)
    term = json.loads(json.dumps(result.to_dict(), allow_nan=False))["precision"]["terms"]["arm[trt]"]
    assert (term["degrees_of_freedom"], term["power_t"], term["assurance"]) == (0, 0, 0)
    assert term["blocks_needed"] == 4
    assert any("no degrees of freedom to test arm[trt]" in warning for warning in result.warnings)


def test_assurance_averages_over_the_effect_and_the_variance():
    """The prior itself is used, though the criterion has four draws."""
    study = log_normal({"normal": [1, 0.4]}, {"uniform": [0.05, 1]}, draws=4)
    precision = precision_of(study, [[0], [1]], (6, 6))
    shares = (np.arange(100) + 0.5) / 100
    shifts = stats.norm.ppf(shares, 1, 0.4)[:, None] / np.sqrt((0.05 + 0.95 * shares) / 3)
    assert precision.terms["arm[trt]"].assurance == pytest.approx(t_power(shifts, 10).mean(), abs=0.003)
    assert precision.assurance_draws == 512 > precision.assurance_exact_draws > 0


def test_assurance_follows_the_standard_errors_and_the_weights_of_given_draws():
    """With no block variance, the slope of a count has the variance (1/μ₋ + 1/μ₊) / 4 in a block."""
    intercepts, weights = np.linspace(-1, 3, 40), np.arange(1, 41)
    rows = [{"intercept": a, "x": 0.3, "weight": w} for a, w in zip(intercepts, weights, strict=True)]
    study = coded("x", {"x": 0}, 0, 2, family="poisson") | {"prior": {"sigma2": 0, "rows": rows}}
    shifts = 0.3 / np.sqrt(np.exp(-intercepts) * np.cosh(0.3) / 2 / 8)
    expected = np.average(t_power(shifts, 1e4), weights=weights)
    assert precision_of(study, [[-1, 1]], [8]).terms["x"].assurance == pytest.approx(expected, abs=1e-4)


def test_a_point_prior_has_its_power_as_assurance():
    term = precision_of(TRIAL, [[0], [1]], (3, 3)).terms["arm[trt]"]
    assert term.assurance == pytest.approx(term.power_t)


@pytest.mark.parametrize(("study", "blocks", "by_normal", "by_t"), [(TRIAL, 10, 4, 6), (BIG, 6, 4, 4)])
def test_a_design_of_the_blocks_needed_has_the_power(study, blocks, by_normal, by_t):
    term = designed(study, blocks).precision.terms["arm[trt]"]
    assert (term.blocks_needed, term.blocks_needed_t) == (by_normal, by_t)
    assert designed(study, by_normal).precision.terms["arm[trt]"].power >= 0.8
    assert designed(study, by_t).precision.terms["arm[trt]"].power_t >= 0.8
    assert designed(study, by_t - 1).precision.terms["arm[trt]"].power_t < 0.8


def test_a_weighted_designs_report_gives_the_blocks_for_the_t_test(tmp_path):
    designed(TRIAL, None).write_report(tmp_path / "report.html", workers=1)
    assert "It takes about 6 blocks" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_blocks_needed_hold_every_kind_of_block_that_the_model_needs():
    study = coded("lot", {"intercept": 8, "lot[B]": 3, "lot[C]": 6}, 0.1, 4, factors=LOT, family="poisson")
    assert precision_of(study, [[0], [1], [2]], (3, 3, 3)).terms["lot[C]"].blocks_needed == 4


def test_very_many_blocks_are_counted_and_too_many_are_not():
    needed = precision_of(log_normal(0.01), [[0], [1]], (2, 2)).terms["arm[trt]"].blocks_needed_t
    expected = optimize.brentq(lambda n: t_power(0.01 * n**0.5, n - 2) - 0.8, 1e3, 1e6)
    assert needed == pytest.approx(expected, rel=1e-3)
    assert precision_of(log_normal(0.001), [[0], [1]], (2, 2)).terms["arm[trt]"].blocks_needed_t is None


def test_with_four_blocks_the_t_test_keeps_its_level_and_the_z_test_does_not():
    factors = {"t": {"levels": [-1, 1], "per_block": True}}
    study = coded("t + x", {"intercept": 0, "t": 0, "x": 1}, 0.5, factors=factors, trials=10)
    result = designed(study, 4, simulate=2000)
    assert result.precision.terms["t"].degrees_of_freedom == pytest.approx(2)
    assert result.simulation.terms["t"].power_t == pytest.approx(0.05, abs=0.02)
    assert result.simulation.terms["t"].power > 0.2
