"""Studies with run effects, natural responses, offsets and unequal trials, from their keys to their bound."""

import itertools

import numpy as np
import pytest

import blockopt
from blockopt import InputError
from designer.io.studyfile import load_study
from designer.methods.choice import Chooser
from surrogates.runtime import Runtime
from tests.studies import coded
from tests.surrogates import models

QUIET = {"warn": lambda _: None}
LINE = {"intercept": 0.2, "x": 1.1}
RUNS = [{"block": b, "x": x} for b, pair in enumerate([(-1, 0.5), (0, 1)]) for x in pair]


def log_det(blocks, beta, sigma2, model, *, is_joint=False):
    """`blocks` are equally weighted, each (terms, offsets, trials)."""
    total, p = 0, len(beta)
    for terms, offsets, trials in blocks:
        joint, m = (
            models.joint(model | {"trials": trials}, terms @ np.array(beta) + offsets, sigma2),
            len(terms),
        )
        chain = np.zeros((len(joint), p + len(joint) - m))
        chain[:m, :p], chain[m:, p:] = terms, np.eye(len(joint) - m)
        total += chain.T @ joint @ chain / len(blocks)
    return -np.linalg.slogdet(np.linalg.inv(total if is_joint else total[:p, :p])[:p, :p])[1]


def pairs(offsets=(0, 0), trials=(1, 1)):
    terms = np.array([[1, run["x"]] for run in RUNS]).reshape(2, 2, 2)
    return list(zip(terms, np.array(offsets), trials, strict=True))


@pytest.mark.parametrize("variance", ["known", "estimated"])
@pytest.mark.parametrize(
    ("model", "prior"),
    [
        ({"link": "logit", "trials": 4}, {"run_sigma2": 0.3}),
        ({"link": "probit", "trials": [3, 6]}, {"natural_response": 0.1}),
        ({"link": "log", "family": "negative-binomial"}, {"theta": 6}),
    ],
    ids=["run effect", "natural response", "negative binomial"],
)
def test_the_criterion_is_that_of_plain_enumeration(model, prior, variance):
    study = coded("x", LINE, 0.2, 2, prior=prior, design={"variance": variance}, **model)
    design = {
        "blocks": [{"weight": 0.5, "runs": [{"x": run["x"]} for run in RUNS[k : k + 2]]} for k in (0, 2)]
    }
    result = blockopt.evaluate(study, design, **QUIET)
    blocks = pairs(trials=2 * [model.get("trials", 1)])
    truth = log_det(blocks, [0.2, 1.1], 0.2, model | prior, is_joint=variance == "estimated")
    assert result.criterion == pytest.approx(truth, abs=2e-4 if variance == "estimated" else 1e-6)
    assert result.efficiency_bound <= result.efficiency < 1


def test_each_draw_has_its_own_parameter():
    values = [0.05, 0.1, 0.2, 0.4, 0.8, 1.5]
    study = coded("x", LINE, 0.2, 2, trials=4)
    study["prior"] = {"sigma2": 0.2, "rows": [LINE | {"run_sigma2": each} for each in values]}
    result = blockopt.evaluate(study, RUNS, **QUIET)
    each = [
        log_det(pairs(trials=(4, 4)), [0.2, 1.1], 0.2, {"link": "logit", "run_sigma2": v}) for v in values
    ]
    assert result.criterion == pytest.approx(np.mean(each), abs=1e-6)
    assert result.search_criterion == pytest.approx(result.criterion, abs=0.02)


def test_a_sheets_trials_and_exposures_count():
    rows = [
        run | {"trials": n, "days": d} for run, n, d in zip(RUNS, (2, 9, 5, 3), (1, 2, 3, 1), strict=True)
    ]
    result = blockopt.evaluate(coded("x + offset(log(days))", LINE, 0.5, 2, link="cloglog"), rows, **QUIET)
    blocks = pairs(np.log([[1, 2], [3, 1]]), ([2, 9], [5, 3]))
    assert result.criterion == pytest.approx(log_det(blocks, [0.2, 1.1], 0.5, {"link": "cloglog"}), abs=1e-6)
    assert "days = 1.75 in every run; trials = 5 in every run" in result.warnings[0]
    assert sorted(run["trials"] for block in result.blocks for run in block.runs) == [2, 3, 5, 9]


def test_trials_by_position_survive_a_run_sheet_and_a_result(tmp_path):
    study = coded("x", LINE, 0.5, 3, trials=[12, 2, 2], design={"blocks": 4})
    result = blockopt.design(study, **QUIET)
    assert [row["trials"] for row in result.run_sheet()] == 4 * [12, 2, 2]
    result.write_runs(tmp_path / "runs.csv")
    bare = [{key: value for key, value in row.items() if key != "trials"} for row in result.run_sheet()]
    for given in (tmp_path / "runs.csv", result.to_dict(), bare):
        again = blockopt.evaluate(study, given, **QUIET)
        assert (again.criterion, again.warnings) == (pytest.approx(result.criterion), result.warnings)


def test_added_blocks_have_the_studys_trials():
    rows = [run | {"trials": n} for run, n in zip(RUNS, (2, 9, 5, 3), strict=True)]
    result = blockopt.design(coded("x", LINE, 0.5, 2, trials=7), augment=rows, blocks=2, **QUIET)
    assert [row["trials"] for row in result.run_sheet()] == [2, 9, 5, 3, 7, 7, 7, 7]
    blocks = [
        (np.array([[1, run["x"]] for run in block.runs]), 0, [run["trials"] for run in block.runs])
        for block in result.blocks
        for _ in range(block.count)
    ]
    assert result.criterion == pytest.approx(log_det(blocks, [0.2, 1.1], 0.5, {"link": "logit"}), abs=1e-6)


def test_a_search_climbs_an_offset():
    """With no blocks, two equally weighted points are optimal for a line, so a grid finds the optimum."""
    study = coded("x + offset(-3 * x^2)", LINE, 0, 1, family="poisson")
    x = np.linspace(-1, 1, 2001)
    eta = 0.2 + 1.1 * x - 3 * x**2
    best = np.log((x[:, None] - x) ** 2 / 4 + 1e-300) + eta[:, None] + eta
    assert blockopt.design(study, **QUIET).criterion == pytest.approx(best.max(), abs=1e-5)


def test_controls_show_the_natural_response():
    study = coded(
        "log10(dose)",
        {"intercept": -1, "log10(dose)": 2},
        0.1,
        3,
        factors={"dose": {"range": [0, 10]}},
        link="probit",
        trials=4,
        prior={"natural_response": 0.2},
    )
    known = blockopt.design(study, **QUIET)
    assert known.efficiency_variance_estimated < 0.9
    assert "the natural response" in known.verdict
    result = blockopt.design(study | {"design": {"variance": "estimated", "blocks": 1}}, **QUIET)
    doses = np.array([run["dose"] for run in result.blocks[0].runs])
    assert doses[0] == 0 < doses[1]
    terms = np.vstack([[0, 0], np.column_stack([[1, 1], np.log10(doses[1:])])])
    model = {"link": "probit", "natural_response": 0.2}
    truth = log_det([(terms, np.array([-50, 0, 0]), 4)], [-1, 2], 0.1, model, is_joint=True)
    assert result.criterion == pytest.approx(truth, abs=5e-4)


def test_a_gaussian_design_is_the_balanced_one():
    factors, coefficients = {"v": {"levels": list("abc")}}, {"intercept": 5e4, "v[b]": 300, "v[c]": 0}
    study = coded(
        "v", coefficients, 4e5, 2, factors=factors, family="gaussian", prior={"residual_variance": 1e5}
    )
    result = blockopt.design(study, **QUIET)
    q, terms = np.linalg.inv(4e5 + 1e5 * np.eye(2)), np.array([[1, 0, 0], [1, 1, 0], [1, 0, 1]])
    total = sum(f.T @ q @ f for f in map(np.array, itertools.combinations(terms, 2))) / 3
    assert result.criterion == pytest.approx(np.linalg.slogdet(total)[1], abs=1e-6)
    assert (result.bound_basis, result.warnings) == ("proved", ())


LARGE_BLOCK = {
    "model": {"formula": "x1", "block_size": 8, "link": "cloglog", "trials": 10},
    "factors": {"x1": {"range": [-1, 1]}},
    "prior": {
        "sigma2": 5.0,
        "rows": [
            {"intercept": intercept, "x1": slope}
            for intercept, slope in ((-1.387177, 4.97598), (-1.313353, 5.071584), (-1.251761, 5.207354))
        ],
    },
}


def test_a_block_past_enumeration_gets_a_good_design_and_a_bound():
    """The rival is from a search by Monte Carlo, and MQL's design is under 86% of it."""
    settings = (-0.567, -0.4377, -0.3139, -0.1127, 0.0739, 0.2838, 0.5167, 0.8388)
    rival = blockopt.evaluate(LARGE_BLOCK, {"blocks": [{"weight": 1, "runs": [{"x1": x} for x in settings]}]})
    result, marginal = (blockopt.design(LARGE_BLOCK, method=method, **QUIET) for method in ("auto", "mql"))
    assert (result.method, result.checked_by, result.bound_basis) == ("averaged", "monte-carlo", "estimated")
    assert np.exp((result.criterion - rival.criterion) / 2) > 0.999
    assert 0.99 < result.efficiency_bound < 0.998
    assert "That figure is an estimate" in result.verdict
    assert marginal.efficiency_bound < np.exp((marginal.criterion - rival.criterion) / 2) < 0.87


def test_auto_never_trains_for_few_blocks():
    factors = {"arm": {"levels": ["a", "b"]}, "period": {"by_position": [1, 2, 3, 4]}}
    coefficients = {"intercept": {"normal": [0, 1]}, "arm[b]": 0.5, "period": 0.1}
    study = load_study(
        coded(
            "arm + period",
            coefficients,
            1,
            4,
            factors=factors,
            link="probit",
            trials=10,
            prior={"draws": 200},
        )
    )
    (method,), reason = Chooser(study, Runtime(), lambda: pytest.fail("the store was opened")).named("auto")
    assert (method.name, reason.endswith("the study allows few blocks")) == ("exact", True)


@pytest.mark.parametrize(
    ("random", "group", "has_run_effect"),
    [
        ("(1 | run)", "block", True),
        ("(1 | herd) + (1 | run)", "herd", True),
        ("(1 | obs) + (1 | herd)", "herd", True),
        ("(1 | dish/run)", "dish", True),
        ("(1 | site) + (1 | site:period)", "site", True),
        ("(1 | site)", "site", True),
        ("(1 | run)", "run", False),
    ],
)
def test_ways_to_write_a_run_effect(random, group, has_run_effect):
    prior, factors = {"run_sigma2": 0.2} if has_run_effect else {}, {"period": {"by_position": [1, 2]}}
    study = load_study(coded(f"x + {random}", LINE, 1, 2, trials=5, prior=prior, factors=factors))
    assert (study.model.formula.group, "run_sigma2" in study.response.parameters) == (group, has_run_effect)


@pytest.mark.parametrize(
    ("formula", "changes", "words"),
    [
        ("x + (1 | block) + (1 | run)", {"trials": 5}, "run_sigma2 is missing"),
        ("x + (1 | block) + (x | run)", {"trials": 5}, "cannot show a slope"),
        ("x", {"prior": {"run_sigma2": 1}}, "one yes or no cannot show an effect on its run"),
        ("x", {"family": "negative-binomial"}, r"\[prior\]: theta is missing"),
        ("x", {"family": "negative-binomial", "prior": {"theta": 0}}, r"\[prior\] theta: it is 0; give"),
        ("x", {"family": "negative-binomial", "prior": {"theta": {"normal": [3, 1]}}}, "it reaches -1"),
        ("x", {"prior": {"natural_response": 1}}, "it is 1; give the share"),
        ("x", {"prior": {"theta": 2}}, "theta is for the family negative-binomial"),
        ("x", {"family": "gaussian"}, "residual_variance is missing"),
        ("x", {"trials": [1, 2, 3]}, "trials has 3 entries, and block_size is 2"),
        ("x", {"trials": [1, 0]}, "trials, entry 2 is 0"),
        ("x + offset(log(days))", {}, "the offset needs days"),
        ("x + x:offset(x)", {}, "by itself"),
        ("x + offset(log(x))", {}, "is undefined"),
        ("y | rate(days) ~ x", {}, "for a Poisson response alone"),
        ("x", {"factors": {"t": {"by_position": [1]}}}, "by_position has 1 entries"),
        ("log(x)", {"factors": {"x": {"range": [0, 1]}}}, "For controls at dose 0"),
        ("x", {"trials": [2, 3], "design": {"method": "surrogate"}}, "the same trials in every run"),
    ],
)
def test_what_cannot_be_is_refused(formula, changes, words):
    with pytest.raises(InputError, match=words):
        blockopt.design(coded(formula, LINE, 1, 2, **changes), **QUIET)


@pytest.mark.parametrize(
    ("cell", "words"), [(0, "give a whole number"), (2.5, "give a whole"), ("", "are missing")]
)
def test_bad_trials_in_a_sheet_are_refused(cell, words):
    rows = [run | {"trials": cell if k == 2 else 4} for k, run in enumerate(RUNS)]
    with pytest.raises(InputError, match=f"row 3, column trials: .*{words}"):
        blockopt.evaluate(coded("x", LINE, 1, 2), rows)


def test_a_factor_called_trials_or_theta_is_still_that_factor():
    study = coded("trials + theta", {"intercept": 0, "trials": 1, "theta": 1}, 1, 2, trials=[2, 5])
    study["prior"] = {"sigma2": 1, "rows": [study["prior"]["coefficients"]]}
    assert [factor.name for factor in load_study(study).region.factors] == ["trials", "theta", "n_trials"]


def test_a_rounded_covariance_is_mended_aloud():
    study = load_study(
        coded("x + (x | block)", LINE, None, 2, prior={"covariance": [[1, 0.71], [0.71, 0.5]]})
    )
    np.testing.assert_allclose(study.prior.covariance, [[1, 0.5**0.5], [0.5**0.5, 0.5]])
    assert "as if rounded" in study.cautions[0]


def test_other_programs_names_for_the_parameters_are_read():
    def parameters(formula, row, **model):
        study = coded(formula, LINE, 1, 2, **model)
        return load_study(study | {"prior": {"sigma2": 1, "rows": [LINE | row]}}).response.parameters

    assert parameters("x", {"shape": 3}, family="negative-binomial") == {"theta": 3}
    assert parameters("x", {"sigma": 3}, family="gaussian") == {"residual_variance": 9}
    assert parameters("x + (1|block) + (1|obs)", {"sd_obs__Intercept": 0.5}, trials=3) == {"run_sigma2": 0.25}
