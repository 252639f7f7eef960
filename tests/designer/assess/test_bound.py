"""The bound, what it rests on, and the error of a criterion on a sample of the prior."""

import itertools

import numpy as np
import pytest

import blockopt
from designer.assess.verdict import percent_at_least
from designer.io.studyfile import load_study
from designer.study.layout.listing import every_block
from tests import audit, plain
from tests.studies import coded, two_factors

BETA = np.array([0.5, 2, 1])
LEVELS = {"x1": {"levels": [-1, -0.3, 0.4, 1]}, "x2": {"levels": [-1, 1]}}


@pytest.mark.parametrize("seed", range(3))
def test_a_dose_range_from_zero(seed):
    """A design with doses of 0.0006 to 343 was found apart from the search, and scores −3.232027."""
    factors = {"dose": audit.dose("dose", 1000, 0.0001), "g": audit.categorical("g", 2)}
    case = audit.Case(factors, 2, 1.0, {"trials": 3}, np.array([[14.0, 2, -24], [12, 2, -22]]))
    result, bound = audit.audited(case, seed)
    assert result.criterion > -3.232027
    assert min(result.efficiency_bound, bound) > 0.9999
    assert (result.bound_basis, "at least 99.9% as" in result.verdict) == ("searched", True)


@pytest.mark.parametrize("number", [32, 71, 99, 105, 362])
def test_peaks_in_corners_and_thin_bands_are_found(number):
    result, bound = audit.audited(audit.random_case(number), polished=2)
    assert result.efficiency_bound < bound + 2e-4


def test_the_audit_finds_what_a_poor_design_lacks():
    case = audit.Case({"x": audit.ranged("x", -5, 5)}, 1, 0.0, {}, np.array([[0.0, 1]]))
    design = blockopt.design(case.study())._findings.reference.design
    poor = design._replace(x=np.array([[[-1.0]], [[1]]]))
    x = np.linspace(-5, 5, 20_001)
    truth = (np.cosh(0.5) ** 2 / np.cosh(x / 2) ** 2 * (1 + x**2) / 2).max()
    assert audit.highest_sensitivity(case, poor) == pytest.approx(truth, rel=1e-6)


def test_a_bound_over_every_block_is_proved():
    result = blockopt.design(two_factors(BETA, 9, 3, factors=LEVELS), method="mql", warn=str)
    runs = [{"x1": x1, "x2": x2} for x1 in LEVELS["x1"]["levels"] for x2 in (-1, 1)]
    blocks = [blockopt.Block(three, 1) for three in itertools.combinations_with_replacement(runs, 3)]
    each, weights = np.array([plain.information([block], BETA, 9) for block in blocks]), np.ones(120) / 120
    for _ in range(5000):
        weights *= np.tensordot(each, np.linalg.inv(np.tensordot(weights, each, 1))) / 3
    truth = np.exp((result.criterion - np.linalg.slogdet(np.tensordot(weights, each, 1)).logabsdet) / 3)
    assert result.efficiency_bound == pytest.approx(truth, abs=1e-4)
    assert truth < 0.999
    assert (result.bound_basis, "Every possible block was tried" in result.verdict) == ("proved", True)


def test_too_many_blocks_to_try_are_searched():
    factors = {name: {"levels": list(np.linspace(-1, 1, 9))} for name in ("x1", "x2")}
    assert blockopt.design(two_factors(BETA, 1, 6, factors=factors)).bound_basis == "searched"


@pytest.mark.parametrize(
    "design", [{}, {"repeats": False}, {"method": "gee", "correlation": "autoregressive"}]
)
def test_the_list_of_blocks_is_whole(design):
    factors = LEVELS | {"x2": {"levels": [-1, 1], "per_block": True}}
    study = two_factors(BETA, 1, 3, factors=factors, design={"constraints": ["x1 + x2 <= 1.5"]} | design)
    runs = [(x1, x2) for x1 in LEVELS["x1"]["levels"] for x2 in (-1, 1) if x1 + x2 <= 1.5]
    expected = {
        block if "method" in design else tuple(sorted(block))
        for block in itertools.product(runs, repeat=3)
        if len({x2 for _, x2 in block}) == 1 and (len(set(block)) == 3 or design.get("repeats", True))
    }
    found = every_block(load_study(study).layout, 1000).tolist()
    assert sorted(tuple(map(tuple, block)) for block in found) == sorted(expected)
    assert every_block(load_study(study).layout, len(expected) - 1) is None


@pytest.mark.parametrize(
    ("share", "places", "text"),
    [(1, 2, "99.99%"), (1, 1, "99.9%"), (0.9968, 0, "99%"), (0.98999, 2, "98.9%"), (1.25, 2, "125.00%")],
)
def test_a_bound_is_rounded_down(share, places, text):
    assert percent_at_least(share, places) == text


@pytest.mark.parametrize("deviation", [1, 3])
def test_a_sampled_criterion_comes_with_its_error(deviation):
    coefficients = {"intercept": {"normal": [0, deviation]}, "x": {"normal": [2, deviation]}}
    result = blockopt.design(coded("x", coefficients, 0, 1, design={"criterion": "A"}), warn=str)
    z = np.linspace(-4.01, 4.01, 401)
    beta = np.stack(np.meshgrid(deviation * z, 2 + deviation * z), axis=-1).reshape(-1, 2)
    density = np.exp(-np.add.outer(z**2, z**2).ravel() / 2)
    f, weights = plain.terms(b.runs[0] for b in result.blocks), np.array([b.weight for b in result.blocks])
    information = np.tensordot(weights / (4 * np.cosh(beta @ f.T / 2) ** 2), f[:, :, None] * f[:, None], 1)
    truth = np.trace(np.linalg.inv(information), axis1=1, axis2=2) @ density / density.sum()
    assert abs(result.criterion - truth) < 2 * result.criterion_se < truth * 0.01 * deviation**4
    assert any("a few extreme draws" in warning for warning in result.warnings) == (deviation == 3)


@pytest.mark.parametrize(
    "study",
    [
        two_factors(BETA, 5, 3, link="cloglog", trials=2),
        coded("x + (x | block)", {"intercept": 0.3, "x": 2}, None, 3, prior={"covariance": [[1, 0], [0, 4]]}),
    ],
    ids=["large variance", "random slope"],
)
def test_an_estimated_bound_is_below_the_exact_efficiency(study):
    estimated, efficiency = audit.estimated_and_exact(study)
    assert 0.9 < estimated < efficiency


def test_counts_with_random_slopes_get_a_bound():
    prior = {"covariance": [[0.2, 0], [0, 0.3]]}
    study = coded("x + (x | block)", {"intercept": 0.3, "x": 2}, None, 3, prior=prior, family="poisson")
    result = blockopt.design(study)
    assert (result.method, result.bound_basis, result.efficiency_bound > 0.99) == (
        "averaged",
        "estimated",
        True,
    )


def test_random_slopes_are_searched_exactly_where_that_is_affordable():
    """The best design by MQL is at most 88.6% efficient, by a search apart from the product."""
    beta = [[0.363224, 1.932753, 2.635181], [0.42166, 2.105015, 2.216491], [-0.152208, 1.441202, 2.270112]]
    study = two_factors(BETA, None, 3) | {"model": {"formula": "x1 + x2 + (1 + x1 | block)", "block_size": 3}}
    rows = [dict(zip(("intercept", "x1", "x2"), row, strict=True)) for row in beta]
    study["prior"] = {"rows": rows, "covariance": [[1, 0], [0, 9]]}
    auto, mql = blockopt.compare(study, ["auto", "mql"], warn=str).results.values()
    assert (auto.method, auto.efficiency_bound > 0.999) == ("exact", True)
    assert 0.87 < mql.efficiency_bound <= mql.efficiency < 0.8865
