"""Rules on blocks hold in the search, the bound, `evaluate`, augmenting and the run sheet."""

import itertools
from unittest import mock

import numpy as np
import pytest

import blockopt
from blockopt import InputError
from designer.io.studyfile import load_study
from designer.study.layout.listing import every_block
from tests.studies import coded
from tests.surrogates import models

QUIET = {"warn": lambda _: None}
LINE = {"intercept": 0.2, "x": 1.5}


def columns(result, name):
    return [tuple(run[name] for run in block.runs) for block in result.blocks]


def sheet_columns(result, name):
    blocks = itertools.groupby(result.run_sheet(), lambda row: row["block"])
    return [tuple(row[name] for row in rows) for _, rows in blocks]


def best_by_brute_force(informations, blocks):
    """The Ds criterion of the last coefficient, over every way to share out the blocks."""
    choices = itertools.combinations_with_replacement(informations, blocks)
    totals = np.array([sum(choice) / blocks for choice in choices])
    totals = totals[np.linalg.eigvalsh(totals)[:, 0] > 1e-9]
    return -np.log(np.linalg.inv(totals)[:, -1, -1]).min()


def period_terms(course):
    m = len(course)
    return np.column_stack([np.ones(m), np.eye(m)[:, 1:], course])


def crossover(**design):
    factors = {"period": {"by_position": ["1", "2"]}, "drug": {"levels": ["placebo", "active"]}}
    coefficients = {"intercept": 2.218, "period2": -1.037, "drugactive": 1.863}
    design = {"criterion": "Ds", "terms": ["drug"]} | design
    return coded("period + drug", coefficients, 4, 2, factors=factors, design=design) | {"factors": factors}


@pytest.mark.parametrize(
    "courses", [[(0, 1), (1, 0)], [(0, 0), (0, 1), (1, 0), (1, 1)]], ids=["listed", "free"]
)
def test_a_crossover_equals_brute_force(courses):
    listed = [[("placebo", "active")[each] for each in course] for course in courses]
    result = blockopt.design(
        crossover(**{"sequences": {"drug": listed}} if len(courses) == 2 else {}), blocks=13, **QUIET
    )
    informations = [
        f.T @ models.joint({"link": "logit"}, f @ [2.218, -1.037, 1.863], 4)[:2, :2] @ f
        for f in map(period_terms, courses)
    ]
    assert result.criterion == pytest.approx(best_by_brute_force(informations, 13), abs=1e-6)
    assert result.bound_basis == "proved"
    assert set(sheet_columns(result, "period")) == {("1", "2")}
    assert set(sheet_columns(result, "drug")) <= set(map(tuple, listed))


def wedge(periods, **design):
    factors = {
        "period": {"by_position": list(map(str, range(periods)))},
        "on": {"levels": [0, 1], "monotone": True},
    }
    design |= {
        "criterion": "Ds",
        "terms": ["on"],
        "disallow": [{"period": "0", "on": 1}, {"period": str(periods - 1), "on": 0}],
    }
    coefficients = {"intercept": 0, "on": 0.25} | {f"period[{k}]": 0 for k in range(1, periods)}
    prior = {"residual_variance": 0.25}
    return coded(
        "period + on",
        coefficients,
        0.04,
        periods,
        factors=factors,
        design=design,
        family="gaussian",
        prior=prior,
    )


@pytest.mark.parametrize(("periods", "blocks"), [(5, 24), (7, 5)])
def test_a_stepped_wedge_equals_brute_force(periods, blocks):
    result = blockopt.design(wedge(periods), blocks=blocks, **QUIET)
    courses = [tuple(np.arange(periods) >= start) for start in range(1, periods)]
    q = np.linalg.inv(0.04 + 0.25 * np.eye(periods))
    assert result.criterion == pytest.approx(
        best_by_brute_force([f.T @ q @ f for f in map(period_terms, courses)], blocks), abs=1e-7
    )
    assert set(sheet_columns(result, "on")) <= set(courses)


def test_a_long_wedge_is_listed_without_trying_every_course():
    assert len(every_block(load_study(wedge(40)).layout, 100)) == 39


RULES = {
    "repeats": ({}, {"repeats": False}, lambda b: len(set(b)) == 3),
    "gap": ({"min_gap": 2}, {}, lambda b: np.diff(sorted(x for x, _ in b)).min() >= 2),
    "include": (
        {},
        {"include": [{"x": 1}, {"g": "b"}]},
        lambda b: any(u[0] == 1 and v[1] == 1 for u, v in itertools.permutations(b, 2)),
    ),
    "candidates": (
        {},
        {"candidates": [{"x": 0, "g": "a"}, {"x": 4, "g": "a"}, {"x": 1, "g": "b"}]},
        lambda b: set(b) <= {(0, 0), (4, 0), (1, 1)},
    ),
}


@pytest.mark.parametrize("name", RULES)
def test_the_listing_is_every_block_that_keeps_the_rule(name):
    own, design, keeps = RULES[name]
    factors = {"x": {"range": [0, 4], "step": 1} | own, "g": {"levels": ["a", "b"]}}
    listed = every_block(load_study(coded("x", LINE, 1, 3, factors=factors, design=design)).layout, 1e4)
    every = itertools.combinations_with_replacement(itertools.product(range(5), range(2)), 3)
    assert sorted(tuple(sorted(map(tuple, block.tolist()))) for block in listed) == list(filter(keeps, every))


@pytest.mark.parametrize(
    ("own", "design", "keeps"),
    [
        ({"min_gap": 0.5}, {}, lambda x: np.diff(np.sort(x)).min() > 0.5 - 1e-8),
        ({"monotone": True, "min_gap": 0.25}, {}, lambda x: np.diff(x).min() > 0.25 - 1e-8),
        ({}, {"include": [{"x": 0.125}]}, lambda x: 0.125 in x),
        (
            {"min_gap": 0.5},
            {"include": [{"x": 0}]},
            lambda x: 0 in x and np.diff(np.sort(x)).min() > 0.5 - 1e-8,
        ),
    ],
    ids=["gap", "monotone", "include", "both"],
)
def test_a_rule_on_a_range_holds_and_beats_a_fine_grid(own, design, keeps):
    def found(**factor):
        study = coded(
            "x",
            {"intercept": 0.5, "x": 3},
            1,
            3,
            factors={"x": {"range": [-1, 1]} | own | factor},
            design=design,
        )
        return blockopt.design(study, **QUIET), blockopt.design(study, blocks=3, **QUIET)

    for free, stepped in zip(found(), found(step=0.0625), strict=True):
        assert all(map(keeps, columns(free, "x") + columns(stepped, "x")))
        assert stepped.bound_basis == "proved"
        assert stepped.criterion - 1e-6 < free.criterion < stepped.criterion + 0.01
    assert all(map(keeps, sheet_columns(free, "x")))


def test_steps_are_settable_as_printed():
    study = coded(
        "log(dose)",
        {"intercept": -3, "log(dose)": 2},
        0.5,
        3,
        factors={"dose": {"range": [0.1, 50], "step": 0.1}},
        trials=5,
    )
    result = blockopt.design(study, blocks=4, **QUIET)
    assert all(len(repr(dose).partition(".")[2]) == 1 for block in columns(result, "dose") for dose in block)
    study["factors"]["dose"].pop("step")
    assert result.criterion > blockopt.design(study, blocks=4, **QUIET).criterion - 1e-3


def test_a_search_of_candidates_finds_what_listing_proves(tmp_path):
    runs = np.random.default_rng(0).uniform(-1, 1, (60, 2)).round(3)
    np.savetxt(tmp_path / "allowed.csv", runs, "%.3f", ",", header="x,z", comments="")
    study = coded(
        "x * z", LINE | {"z": 1, "x:z": -1}, 1, 3, design={"candidates": str(tmp_path / "allowed.csv")}
    )
    proved = blockopt.design(study, **QUIET)
    with mock.patch("designer.assess.reference._LISTING_SECONDS", 0):
        searched = blockopt.design(study, **QUIET)
    assert (proved.bound_basis, searched.bound_basis) == ("proved", "searched")
    assert searched.efficiency_bound < proved.efficiency_bound + 1e-3
    assert proved.efficiency_bound > 0.999
    assert {tuple(run.values()) for block in proved.blocks for run in block.runs} <= set(map(tuple, runs))


def test_an_included_run_may_stand_at_any_position():
    factors = {"t": {"by_position": [-1, 0, 1]}}
    study = coded("x + t", LINE | {"t": 0.5}, 1, 3, factors=factors, design={"include": [{"x": 0}]})
    free = blockopt.design(study, **QUIET)
    study["factors"]["x"]["step"] = 0.1
    assert free.criterion > blockopt.design(study, **QUIET).criterion - 1e-4
    assert all(0 in block for block in columns(free, "x"))


def test_a_sheet_shuffles_only_runs_at_alike_positions():
    study = coded("x + t", LINE | {"t": 0.2}, 1, 4, factors={"t": {"by_position": [1, 1, 0, 0]}})
    result = blockopt.design(study, blocks=12, **QUIET)
    assert set(sheet_columns(result, "t")) == {(1, 1, 0, 0)}
    assert len({block[0] < block[1] for block in sheet_columns(result, "x")}) == 2


def test_a_given_sheet_is_held_to_the_rules_in_any_order_of_its_rows():
    study = crossover(
        sequences={"drug": [["placebo", "active"], ["active", "placebo"], ["placebo", "placebo"]]}
    )

    def warnings(*courses):
        rows = [
            {"block": number, "period": period, "drug": drug}
            for number, course in enumerate(courses)
            for period, drug in course
        ]
        heard = []
        added = blockopt.design(study, augment=rows, blocks=3, warn=heard.append)
        assert set(sheet_columns(added, "period")[len(courses) :]) == {("1", "2")}
        return " ".join(heard)

    good = [("2", "active"), ("1", "placebo")], [("1", "active"), ("2", "placebo")]
    assert "outside" not in warnings(*good)
    assert "sequences does not list" in warnings(*good, [("1", "active"), ("2", "active")])
    assert "that by_position gives" in warnings(*good, [("2", "active"), ("2", "placebo")])


def test_a_free_period_gets_a_hint():
    study = crossover()
    assert load_study(study).cautions == ()
    study["factors"]["period"] = {"levels": ["1", "2"]}
    assert "period = { by_position" in load_study(study).cautions[0]


@pytest.mark.parametrize(
    ("factor", "design", "words"),
    [
        ({"min_gap": 1.5}, {}, "3 runs that are 1.5 apart do not fit"),
        ({"step": 5}, {}, "give a step that fits"),
        ({"step": 1e-6}, {}, "1 to 20,000 times"),
        ({"monotone": True, "per_block": True}, {}, "chosen run by run"),
        ({"monotone": True}, {"sequences": {"x": [[1, 0, -1]]}}, r"monotone; \[design\] sequences"),
        ({"min_gap": 0.5}, {"include": [{"x": 0}, {"x": 0.1}]}, r"min_gap; \[design\] include"),
        ({}, {"include": [{"x": 1}], "constraints": ["x <= 0"]}, r"include; \[design\] constraints"),
        ({}, {"include": [{"x": 2}]}, "entry 1: x is 2, which .factors. does not allow"),
        ({}, {"include": 4 * [{"x": 0}]}, "lists 4 runs, and a block has 3"),
        ({}, {"include": [{"y": 0}]}, "'y' is not in"),
        ({}, {"sequences": {"x": [[0, 1]]}}, "entry 1 has 2 settings"),
        ({}, {"sequences": {"x": [[1, 1, 1]]}}, "no design can estimate"),
        ({}, {"include": 3 * [{"x": 0.5}]}, r"blocks that keep \[design\] include cannot tell apart"),
        ({}, {"candidates": [{"x": 0}, {"x": "high"}]}, "entry 2: x is 'high'; give a number"),
        ({}, {"candidates": [{"x": 1}], "constraints": ["x <= 0"]}, "candidates and disallow leave no room"),
    ],
)
def test_rules_that_cannot_hold_are_refused_by_name(factor, design, words):
    study = coded("x", LINE, 1, 3, factors={"x": {"range": [-1, 1]} | factor}, design=design)
    with pytest.raises(InputError, match=words):
        blockopt.design(study, progress=lambda *_: pytest.fail("a search began"))


def test_the_service_reads_no_file_of_candidates():
    with pytest.raises(InputError, match="can name no file"):
        load_study(coded("x", LINE, 1, design={"candidates": "allowed.csv"}), allow_files=False)
