"""Designs for the analysis that estimates σ², and what is said of those that take it as known."""

import itertools

import numpy as np
import pytest

import blockopt
from surrogates.families import response_of
from surrogates.joint import joint_information
from tests import plain
from tests.studies import coded, shipped, two_factors
from tests.surrogates.plain import plain_information

PAIRS = coded("x", {"intercept": 0, "x": 8}, 5, 2)
BETTER = [{"block": block, "x": x} for block in range(200) for x in (-0.175, 0.175)]
BETA = np.array([-0.5, 1.2, 0.6])


def estimated(study, **design):
    return study | {"design": study["design"] | {"variance": "estimated"} | design}


def joint(block, beta, sigma2, **response):
    f = plain.terms(block.runs)
    chain = np.block([[f, np.zeros((len(f), 1))], [np.zeros(len(beta)), 1]])
    truth = plain_information(response_of(**response), f @ beta, f[:, :1], np.array([[sigma2]], float), 0.1)
    return block.weight * chain.T @ truth @ chain


def test_the_papers_design_is_told_what_it_loses_and_how_to_mend_it():
    known = blockopt.design(PAIRS, blocks=200, warn=str)
    mended = blockopt.design(estimated(PAIRS), blocks=200, warn=str)
    own, best = (
        np.linalg.det(np.linalg.inv(sum(joint(block, [0, 8], 5) for block in result.blocks))[:2, :2])
        for result in (known, mended)
    )
    assert known.efficiency_variance_estimated == pytest.approx((best / own) ** 0.5, abs=1e-3)
    assert known.efficiency_variance_estimated == pytest.approx(0.52, abs=0.01)
    assert [r.standard_errors["x"] for r in (known, mended)] == pytest.approx([2.31, 1.33], abs=0.005)
    assert mended.criterion == pytest.approx(-np.log(best), abs=1e-5)
    assert mended.efficiency_variance_estimated == mended.efficiency >= mended.efficiency_bound > 0.9999
    assert (
        "is then 51% as efficient as the best one found for that analysis; to get that one, set [design] v"
        in (known.verdict)
    )
    assert ["nothing left to gain" in result.verdict for result in (known, mended)] == [False, True]


def test_a_design_with_smaller_errors_is_not_told_that_it_needs_more_blocks(tmp_path):
    result = blockopt.evaluate(PAIRS, BETTER, warn=str)
    assert (result.efficiency, result.efficiency_variance_estimated) == pytest.approx((0.701, 1), abs=1e-3)
    assert "more blocks" not in result.verdict
    assert "is then 100% as efficient" in result.verdict


def test_the_report_does_not_say_that_nothing_is_better(tmp_path):
    blockopt.design(PAIRS, warn=str).write_report(tmp_path / "report.html")
    answer = (
        (tmp_path / "report.html").read_text(encoding="utf-8").partition("Could a design do better?</a>")[2]
    )
    assert answer.split()[0] == "Yes."


@pytest.mark.parametrize(
    ("options", "response", "criterion"),
    [
        ({}, {"link": "probit"}, lambda v: np.linalg.slogdet(v).logabsdet),
        ({"criterion": "A"}, {"trials": 2}, np.trace),
        ({"criterion": "Ds", "terms": ["x1"]}, {"family": "poisson"}, lambda v: np.log(v[1, 1])),
        ({"method": "enumeration"}, {"link": "cloglog"}, lambda v: np.linalg.slogdet(v).logabsdet),
    ],
    ids=["D", "A", "Ds", "enumeration"],
)
def test_small_designs_match_brute_force(options, response, criterion):
    sigma2, factors = (
        0.1 if "family" in response else 2,
        {"x1": {"levels": [-1, 0, 1]}, "x2": {"levels": [-1, 1]}},
    )
    study = estimated(two_factors(BETA, sigma2, 2, factors=factors, **response), **options)
    result = blockopt.design(study, blocks=3, warn=str)
    runs = [{"x1": x1, "x2": x2} for x1 in (-1, 0, 1) for x2 in (-1, 1)]
    pairs = itertools.combinations_with_replacement(runs, 2)
    each = [joint(blockopt.Block(pair, 1 / 3), BETA, sigma2, **response) for pair in pairs]
    totals = (sum(three) for three in itertools.combinations_with_replacement(each, 3))
    truth = min(criterion(np.linalg.inv(total)[:3, :3]) for total in totals if np.linalg.det(total) > 1e-9)
    assert result.criterion == pytest.approx(truth if options.get("criterion") == "A" else -truth, rel=1e-5)
    assert result.bound_basis == "proved"


def test_the_short_search_agrees_with_the_full_one():
    result = blockopt.design(shipped("example2"))
    full = blockopt.evaluate(estimated(shipped("example2")), result)
    assert result.efficiency_variance_estimated == pytest.approx(full.efficiency, abs=2e-3)
    assert full.efficiency < 0.97


def test_blocks_already_run_count_and_a_profile_can_be_had():
    study = estimated(coded("x", {"intercept": 0, "x": {"uniform": [6, 9]}}, 5, 2, prior={"draws": 1}))
    result = blockopt.design(
        study, augment=[row | {"x": 3 * row["x"]} for row in BETTER], blocks=100, warn=str
    )
    total = sum(joint(block, [0, 7.5], 5) for block in result.blocks)
    assert result.criterion == pytest.approx(-np.linalg.slogdet(np.linalg.inv(total)[:2, :2])[1], abs=1e-5)
    assert result.profile().mean == pytest.approx(result.efficiency)


@pytest.mark.parametrize(
    ("study", "options", "message"),
    [
        (coded("x", {"intercept": 0, "x": 1}, 1, 1), {}, "one yes or no to a block"),
        (
            PAIRS,
            {"method": "mql"},
            "mql gives no information on the block var.*exact, enumeration and averaged",
        ),
        (PAIRS, {"method": "surrogate"}, "surrogate gives no information on the block variance"),
    ],
)
def test_where_it_cannot_be_had_it_is_refused(study, options, message):
    with pytest.raises(blockopt.InputError, match=message):
        blockopt.design(estimated(study), **options)


def test_lone_trials_have_no_such_efficiency():
    assert blockopt.design(coded("x", {"intercept": 0, "x": 1}, 1, 1)).efficiency_variance_estimated is None


def test_random_slopes_are_allowed_for_too():
    g, beta = np.array([[1, 0.2], [0.2, 4]]), np.array([0.3, 2.5])
    study = coded("x + (x | block)", {"intercept": 0.3, "x": 2.5}, None, 4, prior={"covariance": g})

    def criterion(result):
        total = 0
        for block in result.blocks:
            f = plain.terms(block.runs)
            chain = np.block([[f, np.zeros((4, 3))], [np.zeros((3, 2)), np.eye(3)]])
            total += block.weight * chain.T @ plain_information(response_of(), f @ beta, f, g, 0.2) @ chain
        return -np.linalg.slogdet(np.linalg.inv(total)[:2, :2]).logabsdet

    known, mended = blockopt.design(study), blockopt.design(estimated(study))
    assert mended.criterion == pytest.approx(criterion(mended), abs=1e-4)
    assert mended.efficiency_bound > 0.999
    loss = criterion(known) - criterion(mended)
    assert known.efficiency_variance_estimated == pytest.approx(np.exp(loss / 2), abs=0.01)
    assert "must estimate the variances" in known.verdict


def test_where_the_loss_cannot_be_measured_the_verdict_says_what_it_assumes(monkeypatch):
    monkeypatch.setattr("designer.assess.estimated_variance._LONGEST_SECONDS", 0)
    result = blockopt.design(PAIRS)
    assert result.efficiency_variance_estimated is None
    assert result.verdict.startswith("With the block variance taken as known, this design is at least 99.9%")
    assert "left to gain" not in result.verdict


@pytest.mark.parametrize("g", [[[1, 0], [0, 0]], [[0, 0], [0, 1]], [[1, 1], [1, 1]]], ids=str)
def test_all_of_a_singular_covariance_is_allowed_for(g):
    """Against the route of the standard errors, which takes the heat equation and needs no floor."""
    study = estimated(coded("x + (x | block)", {"intercept": 0.3, "x": 2}, None, 3, prior={"covariance": g}))
    result, total = blockopt.design(study, warn=str), 0
    for block in result.blocks:
        f = plain.terms(block.runs)
        chain = np.block([[f, np.zeros((3, 3))], [np.zeros((3, 2)), np.eye(3)]])
        total += block.weight * chain.T @ joint_information(response_of(), f @ [0.3, 2], f, g).matrix @ chain
    # The best design for β need not tell G's entries apart, so their information may be singular.
    on_beta = total[:2, :2] - total[:2, 2:] @ np.linalg.pinv(total[2:, 2:], 1e-10) @ total[2:, :2]
    assert result.criterion == pytest.approx(np.linalg.slogdet(on_beta)[1], abs=1e-3)


def test_larger_blocks_than_the_studys_may_beat_its_best():
    rows = [{"block": block, "x": 0.3 * (-1) ** block} for block in range(40) for _ in range(3)]
    known, truth = (blockopt.evaluate(study, rows, warn=str) for study in (PAIRS, estimated(PAIRS)))
    assert known.efficiency_variance_estimated == pytest.approx(truth.efficiency, abs=2e-3)
    assert truth.efficiency > 1.2


def test_a_criterion_that_extreme_draws_rule():
    coefficients, factors = (
        {"intercept": {"normal": [0, 1]}, "x": {"normal": [4, 3]}},
        {"x": {"levels": [-1, -0.3, 0, 0.3, 1]}},
    )
    study = coded("x", coefficients, 1, 2, factors=factors, design={"criterion": "A"})
    result = blockopt.design(study, warn=str)
    truth = blockopt.evaluate(estimated(study), result, warn=str).efficiency
    assert result.efficiency_variance_estimated == pytest.approx(truth, abs=0.02)
    assert "proved for a sample of 4,096 draws from the prior" in result.verdict


def test_errors_that_take_the_variance_as_known_are_called_flattering(tmp_path):
    rows = [{"block": block, "x": 0.3 * (-1) ** block} for block in range(100)]
    result = blockopt.evaluate(PAIRS, rows, warn=str)
    assert "The standard errors and power flatter it" in result.verdict
    result.write_report(tmp_path / "report.html")
    assert "Only if the block variance is known" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_comparison_shows_the_order_reversed_and_names_whose_warning_is_whose():
    comparison = blockopt.compare(PAIRS, ["exact", "mql"], blocks=200, warn=(heard := []).append)
    exact, mql = comparison.results.values()
    assert exact.efficiency > mql.efficiency
    assert exact.efficiency_variance_estimated < 0.6 < mql.efficiency_variance_estimated
    assert heard[0].startswith("for exact: ")
    assert mql.verdict.endswith('variance = "estimated", with the method auto.')
