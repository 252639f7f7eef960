import json
import random

import numpy as np
import pytest
from scipy import stats

import blockopt
from blockopt import InputError
from tests import plain
from tests.marks import SPARSE
from tests.studies import coded, shipped, two_factors

BETA = np.array([0.5, 2, 1])
FACTORIAL = [{"block": 1, "x1": x1, "x2": x2} for x1 in (-1, 1) for x2 in (-1, 1)]
UNEQUAL = [
    {"block": block, "x1": x1, "x2": x2}
    for block, x1, x2 in [
        ("1.1", -1, 1),
        ("1.1", 1, -1),
        ("1.10", 0, 1),
        *(("c", x, -x * x) for x in (-1, 0, 0.5)),
    ]
]


@SPARSE
def test_the_factorial_is_poor_for_example2():
    result = blockopt.evaluate(shipped("example2"), FACTORIAL)
    assert result.efficiency == pytest.approx(0.395, abs=5e-4)
    assert result.efficiency - 1e-4 < result.efficiency_bound <= result.efficiency


@pytest.mark.parametrize("response", [{}, {"link": "probit", "trials": 2}, {"link": "cloglog"}], ids=str)
def test_unequal_blocks_in_any_order(response):
    study = two_factors(BETA, 2, 2, **response)
    result, shuffled = (
        blockopt.evaluate(study, rows, warn=str) for rows in (UNEQUAL, random.Random(0).sample(UNEQUAL, 6))
    )
    assert sorted(len(block.runs) for block in result.blocks) == [1, 2, 3]
    total = plain.information(result.blocks, BETA, 2, **response)
    assert result.criterion == pytest.approx(np.linalg.slogdet(total).logabsdet, abs=1e-6)
    assert result.to_dict() == shuffled.to_dict()
    assert "blocks of 1, 2, 3 runs" in result.warnings[0]


@pytest.mark.parametrize("suffix", [".json", ".csv", ".xlsx"])
@SPARSE
def test_what_design_writes_scores_the_same(tmp_path, suffix):
    coefficients = {"intercept": 0, "log(dose)": {"uniform": [1, 2]}, "lot[=1+1]": 1}
    factors = {"dose": {"range": [1e-3, 1e3]}, "lot": {"levels": ["NA", "=1+1"]}}
    study, path = coded("log(dose) + lot", coefficients, 1, 2, factors=factors), tmp_path / f"design{suffix}"
    result = blockopt.design(study, blocks=4, seed=3)
    (result.write_json if suffix == ".json" else result.write_runs)(path)
    again = blockopt.evaluate(study, path)
    assert again.criterion == pytest.approx(result.criterion, abs=1e-12)
    assert again.standard_errors == pytest.approx(result.standard_errors)
    assert again.efficiency == pytest.approx(result.efficiency, abs=1e-3)


@SPARSE
def test_a_design_outside_the_region_is_flagged():
    with pytest.warns(blockopt.BlockoptWarning, match="x1 runs from -3 to 3, outside its range"):
        result = blockopt.evaluate(
            two_factors((0, 0.1, 0.1), 1), [row | {"x1": 3 * row["x1"]} for row in FACTORIAL]
        )
    assert result.efficiency > 1


@SPARSE
def test_forbidden_repeats_are_flagged():
    study = coded("x", {"intercept": 0, "x": 1}, 1, design={"repeats": False})
    with pytest.warns(blockopt.BlockoptWarning, match="a block repeats a run"):
        assert blockopt.evaluate(study, [{"block": 1, "x": x} for x in (-1, -1, 1, 1)]).efficiency > 1
    assert blockopt.evaluate(study, blockopt.design(study)).warnings == ()


@pytest.mark.parametrize("dose", [0.0, -1.0])
def test_a_run_at_which_the_model_is_undefined_is_named(dose):
    study = coded("log(dose)", {"intercept": 0, "log(dose)": 1}, 1, 3, factors={"dose": {"range": [1, 9]}})
    rows = [{"block": 1, "dose": each} for each in (1, dose, 9)]
    message = rf"dose = {dose}, where the term log\(dose\) is undefined"
    with pytest.raises(InputError, match=message):
        blockopt.evaluate(study, rows)
    with pytest.raises(InputError, match=message):
        blockopt.design(study, augment=rows, blocks=1)


def test_blocks_too_large_to_enumerate_are_scored_by_monte_carlo():
    study, x = coded("x", {"intercept": 0, "x": 1}, 1e-9, 2, link="probit"), np.linspace(-1, 1, 24)
    result = blockopt.evaluate(study, [{"block": 1, "x": each} for each in x], warn=str)
    assert (result.checked_by, result.search_criterion) == ("monte-carlo", None)
    weight = stats.norm.pdf(x) ** 2 / (stats.norm.cdf(x) * stats.norm.sf(x))  # with no block effect
    assert result.criterion == pytest.approx(np.log(weight.sum() * weight @ x**2), abs=1e-3)


def test_a_singular_design_names_the_terms_that_it_confounds():
    with pytest.raises(InputError, match="effects of: x1, x2;"):
        blockopt.evaluate(two_factors(BETA, 1), [row | {"x2": row["x1"]} for row in FACTORIAL])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("{", "not valid JSON"),
        ([], 'no list "blocks"'),
        ({"blocks": [{"weight": 1}]}, 'block 1: there is no list "runs"'),
        ({"blocks": [{"weight": 1, "runs": [{"x1": 0}]}]}, "no column for x2"),
        ({"blocks": [{"weight": -1, "runs": FACTORIAL}]}, "the weight is -1"),
        ({"blocks": [{"weight": "1", "runs": FACTORIAL}]}, "the weight is the text '1'"),
        (
            '{"blocks": [{"count": 3, "count": 1, "runs": []}]}',
            "result.json: the key 'count' is given 2 times",
        ),
        ({"blocks": [{"weight": 0.5, "runs": FACTORIAL}]}, "sum to 0.5"),
        ({"blocks": [{"count": 1.5, "runs": FACTORIAL}]}, "whole numbers"),
        ({"blocks": [{"count": 1, "weight": 0.2, "runs": FACTORIAL}]}, "do not match"),
    ],
)
def test_a_bad_result_file_is_explained(tmp_path, content, message):
    (tmp_path / "result.json").write_text(content if isinstance(content, str) else json.dumps(content))
    with pytest.raises(InputError, match=message):
        blockopt.evaluate(two_factors(BETA, 1), tmp_path / "result.json")


def test_a_broken_rule_is_named_with_a_run_that_breaks_it():
    study = two_factors(BETA, 1, 4)
    study["design"] = {
        "constraints": ["-3 <= x1 <= 3", "x1 + x2 <= 1"],
        "disallow": [{"x1": [-2, -0.5], "x2": [0.5, 2]}],
    }
    warning, of_one_block = blockopt.evaluate(study, FACTORIAL, warn=str).warnings
    assert "no finite estimate" in of_one_block
    assert "'x1 + x2 <= 1' is broken, as by the run with x1 = 1.0, x2 = 1.0" in warning
    assert "disallow, entry 1 is broken, as by the run with x1 = -1.0, x2 = 1.0" in warning
    assert "-3 <=" not in warning
