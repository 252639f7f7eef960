"""What `design` promises of any study."""

import copy
import itertools
import math

import numpy as np
import pytest
from scipy import optimize

import blockopt
from blockopt import InputError
from tests import plain, studies
from tests.marks import SPARSE
from tests.studies import coded, shipped, two_factors

BETA = np.array([0.5, 2, 1])
SPLIT_PLOT = coded(
    "oven + dose + lot",
    {"intercept": -3.7, "oven": 0.02, "dose": {"uniform": [0.1, 0.3]}, "lot[B]": 0.5, "lot[NA]": -1},
    1,
    3,
    factors={
        "oven": {"range": [150, 220], "per_block": True},
        "dose": {"levels": [1, 2, 5, 10]},
        "lot": {"levels": ["A", "B", "NA"]},
    },
    prior={"draws": 4},
    design={
        "constraints": ["oven + 5 * dose <= 250"],
        "disallow": [{"lot": "B", "dose": [1, 2]}],
        "blocks": 5,
    },
)


def runs_of(result):
    return [run for block in result.blocks for run in block.runs]


@pytest.mark.parametrize("study", [shipped("example2", blocks=5), SPLIT_PLOT], ids=["example2", "split-plot"])
@SPARSE
def test_a_seed_gives_one_design_for_any_number_of_workers(study):
    one, three = (blockopt.design(study, seed=4, workers=workers) for workers in (1, 3))
    assert one.to_dict() == three.to_dict()


@pytest.mark.parametrize("repeats", [True, False])
@SPARSE
def test_designs_keep_to_the_region(repeats):
    result = blockopt.design(SPLIT_PLOT | {"design": SPLIT_PLOT["design"] | {"repeats": repeats}})
    assert sum(block.count for block in result.blocks) == 5
    assert all(len({run["oven"] for run in block.runs}) == 1 for block in result.blocks)
    for run in runs_of(result):
        assert 150 <= run["oven"] <= min(220, 250 - 5 * run["dose"] + 1e-7)
        assert run["dose"] in ((5, 10) if run["lot"] == "B" else (1, 2, 5, 10))


def test_repeats_can_be_forbidden():
    study = coded("x", {"intercept": 0, "x": 1}, 1)
    free, apart = (blockopt.design(study | {"design": {"repeats": repeats}}) for repeats in (True, False))
    assert [run["x"] for run in runs_of(free)] == [-1, -1, 1, 1]
    assert [run["x"] for run in runs_of(apart)] == pytest.approx([-1, -0.9, 0.9, 1])


@pytest.mark.parametrize(
    ("options", "criterion", "best"),
    [
        ({}, lambda m: np.linalg.slogdet(m).logabsdet, max),
        ({"criterion": "A"}, lambda m: np.trace(np.linalg.inv(m)), min),
        ({"criterion": "Ds", "terms": ["x2"]}, lambda m: -np.log(np.linalg.inv(m)[2, 2]), max),
    ],
    ids=["D", "A", "Ds"],
)
@SPARSE
def test_small_discrete_designs_match_brute_force(options, criterion, best):
    factors = {"x1": {"levels": [-1, 0, 1]}, "x2": {"levels": [-1, 1]}}
    result = blockopt.design(two_factors(BETA, 2, 2, factors=factors, design=options), blocks=3)
    runs = [{"x1": x1, "x2": x2} for x1 in (-1, 0, 1) for x2 in (-1, 1)]
    blocks = [blockopt.Block(pair, 1 / 3) for pair in itertools.combinations_with_replacement(runs, 2)]
    each = [plain.information([block], BETA, 2) for block in blocks]
    totals = (sum(three) for three in itertools.combinations_with_replacement(each, 3))
    truth = best(criterion(total) for total in totals if np.linalg.det(total) > 1e-9)
    assert result.criterion == pytest.approx(truth, abs=1e-6)


@SPARSE
def test_a_constrained_optimum_is_as_good_as_scipy_finds():
    result = blockopt.design(two_factors(BETA, 0, 3, design={"constraints": ["x2 - x1 <= 1"]}), blocks=1)

    def loss(x):
        f = np.column_stack([np.ones(3), x.reshape(3, 2)])
        return -np.linalg.slogdet(f.T / (4 * np.cosh(f @ BETA / 2) ** 2) @ f + 1e-12 * np.eye(3)).logabsdet

    room = {"type": "ineq", "fun": lambda x: 1 + x[::2] - x[1::2]}
    starts = np.random.default_rng(0).uniform(-1, 1, (20, 6))
    fits = [
        optimize.minimize(loss, x, method="SLSQP", bounds=6 * [(-1, 1)], constraints=room) for x in starts
    ]
    assert result.criterion == pytest.approx(-min(fit.fun for fit in fits if fit.success), abs=1e-5)


def test_a_singular_ds_optimum_is_bounded_and_flagged():
    with pytest.warns(blockopt.BlockoptWarning, match="all but gives up"):
        result = blockopt.design(two_factors((0, 1, 1), 0, 1, design={"criterion": "Ds", "terms": ["x1"]}))
    # All runs at x1 = ±1 and one x2: no design has more information on x1 than 1/4.
    assert math.log(1 / 4 / math.cosh(0.5) ** 2) - 2e-3 < result.criterion < math.log(1 / 4)
    assert result.efficiency_bound > 0.998  # the share of D that is mixed in costs about 0.1%


@SPARSE
@pytest.mark.filterwarnings("ignore:so few blocks leave no degrees of freedom")  # 18 runs, 16 coefficients
def test_more_starts_never_do_worse_and_often_do_better():
    terms = ["intercept", *"abcde", "a:b", "a:c", "b:d", "c:d", "a:e", "d:e", "a^2", "b^2", "c^2", "e^2"]
    levels = {name: {"levels": [-1, 0, 1]} for name in "abcde"}
    study = coded(" + ".join(terms[1:]), dict.fromkeys(terms, 0.4), 1, 3, factors=levels)

    def criterion(seed, starts):
        totals = set()
        result = blockopt.design(
            study, blocks=6, seed=seed, starts=starts, progress=lambda *step: totals.add(step[::2])
        )
        assert ("Searching whole designs, starts", starts) in totals
        return result.criterion

    gains = [criterion(seed, 32) - criterion(seed, 4) for seed in range(3)]
    assert min(gains) >= 0
    assert max(gains) > 0.01


@SPARSE
def test_augmenting_keeps_the_old_blocks_and_mends_their_gap():
    study = two_factors(BETA, 1, 2)
    old = [{"block": day, "x1": x1, "x2": 1, "response": 1} for day in ("Mon", "Tue") for x1 in (-1, 1)]
    result = blockopt.design(study, augment=old, blocks=2)
    first = result.blocks[0].to_dict()
    assert len(first.pop("expected")) == 2
    assert first == {
        "weight": 0.5, "count": 2, "already_run": True, "runs": [{"x1": -1, "x2": 1}, {"x1": 1, "x2": 1}],
    }  # fmt: skip
    total = plain.information(result.blocks, BETA, 1)
    assert result.criterion == pytest.approx(np.linalg.slogdet(total).logabsdet, abs=1e-6)
    unaware = [row | {"block": f"new {row['block']}"} for row in blockopt.design(study, blocks=2).run_sheet()]
    assert result.criterion > blockopt.evaluate(study, old + unaware).criterion + 0.01
    assert [(row["block"], row["response"]) for row in result.run_sheet()[2:6]] == 2 * [("Tue", 1)] + 2 * [
        (3, None)
    ]


@SPARSE
def test_runs_keep_their_order_only_if_the_method_chose_it():
    study = coded("x", {"intercept": 0, "x": 3}, 1, design={"correlation": "autoregressive", "rho": 0.4})
    for method, is_kept in (("gee", True), ("exact", False)):
        result = blockopt.design(study, method=method, blocks=10)
        found = {tuple(run["x"] for run in block.runs) for block in result.blocks}
        on_sheet = set(map(tuple, np.reshape([row["x"] for row in result.run_sheet()], (10, 4))))
        assert (on_sheet == found) == is_kept


@SPARSE
def test_a_result_can_be_copied_and_counts_may_be_numpys():
    result = blockopt.design(two_factors(BETA, 1, 2), blocks=np.int64(4), simulate=np.int64(3), workers=2)
    copied = copy.deepcopy(result)
    assert (copied, copied.run_sheet(), copied.simulation.experiments) == (result, result.run_sheet(), 3)
    assert copied.profile(draws=np.int64(10)).mean == pytest.approx(result.efficiency)


def test_a_sampled_prior_costs_little():
    uniform = [{"uniform": ends} for ends in ([-0.5, 0.5], [3, 5], [0, 10])]
    result = blockopt.design(two_factors(uniform, 5))
    many = two_factors(uniform, 5, prior={"draws": 3000})
    assert blockopt.evaluate(many, result).efficiency > 0.998


@pytest.mark.parametrize(
    ("study", "options", "message"),
    [
        (two_factors(BETA, 1, 2), {"blocks": 1}, "2 runs, too few for the 3 coefficients"),
        (
            SPLIT_PLOT | {"model": SPLIT_PLOT["model"] | {"block_size": 8}},
            {"blocks": 1},
            "only between blocks",
        ),
        (
            coded("x + x^2", {"intercept": 0, "x": 1, "x^2": 1}, 1, factors={"x": {"levels": [-1, 1]}}),
            {},
            r"no design can estimate.*intercept, x\^2",
        ),
        (two_factors(BETA, 1, design={"constraints": ["x1 == x2"]}), {}, "no design can estimate.*x1, x2"),
        (two_factors((500, 1, 1), 1), {}, "all but certain"),
        (two_factors(BETA, 1), {"augment": [{"block": 1, "x1": 0, "x2": 0}]}, "number of blocks to add"),
        (two_factors(BETA, 1), {"simulate": 100}, "whole number of blocks"),
        (two_factors(BETA, 1), {"blocks": 0}, "give 1 or more"),
        (two_factors(BETA, 1, 10, link="probit", trials=20), {"method": "exact"}, "16,679,880,978,201"),
        (two_factors(BETA, 1, link="cloglog"), {"method": "adjusted-mql"}, "not for cloglog"),
        (two_factors(BETA, 1), {"method": "quasi-likelihood"}, "Poisson"),
    ],
)
def test_what_cannot_work_is_explained(study, options, message):
    with pytest.raises(InputError, match=message):
        blockopt.design(study, **options)


def test_the_papers_warning():
    with pytest.warns(blockopt.BlockoptWarning, match="replicates within a block"):
        result = blockopt.design(
            two_factors((1, 2, 3), 50, prior={"scale": "marginal"}), method="adjusted-mql"
        )
    assert result.efficiency == pytest.approx(0.733, abs=5e-4)
    assert "at least 73.2% as" in result.verdict
    assert len(result.warnings) == 1


def test_a_compared_result_has_no_other_methods_warning():
    study, heard = two_factors((1, 2, 3), 50, prior={"scale": "marginal"}), []
    results = blockopt.compare(study, ["adjusted-mql", "exact"], warn=heard.append).results
    assert ["replicates within a block" in warning for warning in heard] == [True]
    assert [list(result.warnings) for result in results.values()] == [heard, []]


def with_slopes(formula, covariance):
    return two_factors(BETA, None, 3, prior={"covariance": covariance}) | {
        "model": {"formula": formula, "block_size": 3}
    }


def test_random_slopes_of_no_variance_score_as_a_lone_intercept():
    study = with_slopes("x1 + x2 + (1 + x1 | block)", [[2, 0], [0, 0]])
    result = blockopt.design(study, warn=str)
    total = plain.information(result.blocks, BETA, 2)
    assert (result.method, result.checked_by) == ("exact", "exact")
    assert result.criterion == pytest.approx(blockopt.design(two_factors(BETA, 2, 3)).criterion, abs=1e-4)
    assert result.criterion == pytest.approx(np.linalg.slogdet(total).logabsdet, abs=1e-5)
    with pytest.raises(InputError, match="lone random intercept"):
        blockopt.design(study, method="adjusted-mql")


def test_three_random_effects_are_checked_by_monte_carlo():
    result = blockopt.design(
        with_slopes("x1 + x2 + (x1 + x2 | block)", [[2, 0.5, 0], [0.5, 1, 0], [0, 0, 0]]), warn=str
    )
    exact = blockopt.evaluate(with_slopes("x1 + x2 + (x1 | block)", [[2, 0.5], [0.5, 1]]), result, warn=str)
    assert (result.checked_by, exact.checked_by) == ("monte-carlo", "exact")
    assert abs(result.criterion - exact.criterion) < 4 * result.criterion_se < 0.01


def test_beyond_enumeration_auto_takes_averaged_and_says_so():
    result = blockopt.design(coded("x", {"intercept": 0, "x": 2}, 1, 10, link="probit", trials=20), warn=str)
    assert (result.method, result.checked_by, result.bound_basis) == ("averaged", "monte-carlo", "estimated")
    assert "out of reach" in result.reason
    assert "Monte Carlo simulation scored" in result.verdict


def test_a_monte_carlo_search_is_nearly_exact():
    assert blockopt.design(two_factors(BETA, 1, 2), method="monte-carlo").efficiency > 0.995


def test_rho_is_tuned_on_the_exact_criterion():
    study = studies.local_cases()[8]["study"]
    tuned = blockopt.design(study, method="adjusted-gee")
    assert tuned.criterion == blockopt.design(study, method="adjusted-gee", rho=tuned.rho).criterion
    assert all(
        tuned.criterion >= blockopt.design(study, method="adjusted-gee", rho=r).criterion for r in (0.1, 0.7)
    )


def test_a_in_tiny_units_keeps_every_term_and_says_what_it_neglects():
    factors = {"x": {"range": [0, 1e-6]}}
    study = coded(
        "x + z", {"intercept": 0, "x": 1e6, "z": 1}, 0, 1, factors=factors, design={"criterion": "A"}
    )
    with pytest.warns(blockopt.BlockoptWarning, match="A adds variances in the coefficients' own units"):
        result = blockopt.design(study)
    assert result.efficiency_bound > 0.998  # the share of D that is mixed in costs about 0.1%


@pytest.mark.parametrize("slope", [50, 100, 1000])
def test_counts_too_large_for_the_arithmetic_are_refused(slope):
    with pytest.raises(blockopt.InputError, match="mean count reaches exp"):
        blockopt.design(two_factors((0, slope, 1), 1, 2, family="poisson"))


def test_the_largest_counts_allowed_lose_no_accuracy():
    """For large counts, a unit more of intercept multiplies the information on each slope by e."""
    rows = [{"block": 1, "x1": x1, "x2": x2} for x1 in (-1, 1) for x2 in (-1, 1)]
    low, high = (
        blockopt.evaluate(two_factors((intercept, 0.5, 0.5), 1, 4, family="poisson"), rows).criterion
        for intercept in (16, 26)
    )
    assert high - low == pytest.approx(20, abs=1e-3)


@pytest.mark.parametrize(
    ("slope", "response"), [(1, {}), (0.04, {"link": "probit"}), (-0.1, {"family": "poisson"})]
)
def test_a_prior_in_the_wrong_units_is_flagged(slope, response):
    study = coded("x", {"intercept": 0, "x": slope}, 0.1, 2, factors={"x": {"range": [150, 220]}}, **response)
    with pytest.warns(blockopt.BlockoptWarning, match="every run's response is all but certain"):
        blockopt.design(study, method="exact")
