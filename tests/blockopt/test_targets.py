"""Targets, and the criteria `targets` and `I`, against closed forms."""

import itertools
import math
import re

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import optimize, special, stats

import blockopt
from blockopt import InputError
from blockopt._cli import main
from designer.io.studyfile import load_study
from designer.study.averages import region_runs
from tests.studies import coded

QUIET = {"warn": lambda _: None}
LINE = {"intercept": -2, "x": 2}


def dose_study(response, criterion="targets", **design):
    study = coded(
        "x", LINE, 0, 1, factors={"x": {"range": [-3, 5]}}, design={"criterion": criterion} | design
    )
    return study | {"targets": {"ed": {"factor": "x", "response": response}}}


def elfving(response):
    """The effective dose's least variance for one trial: over one point, and every symmetric pair."""
    level, a = special.logit(response), np.linspace(0.01, 6, 60_000)
    weight = special.expit(a) * special.expit(-a)
    two_points = (np.maximum(abs(level) / a, 1) ** 2 / weight).min()
    return min(two_points, 1 / (response * (1 - response))) / LINE["x"] ** 2


def logit_information(result, terms, beta):
    f = np.array([terms(run) for block in result.blocks for run in block.count * block.runs])
    return f.T * (special.expit(f @ beta) * special.expit(-f @ beta)) @ f


@pytest.mark.parametrize("response", [0.01, 0.97])
def test_a_far_effective_dose_has_elfvings_two_points(response):
    result = blockopt.design(dose_study(response))
    assert math.exp(result.criterion) == pytest.approx(elfving(response), rel=1e-4)
    assert result.targets["ed"].standard_error ** 2 == pytest.approx(elfving(response), rel=1e-4)
    eta = sorted(2 * block.runs[0]["x"] - 2 for block in result.blocks)
    assert eta == pytest.approx([-2.399, 2.399], abs=5e-3)
    assert "gives up" not in result.verdict


@pytest.mark.parametrize("response", [0.5, 0.8])
def test_a_singular_optimum_gives_way_to_a_design_that_can_be_fitted(response):
    result = blockopt.design(dose_study(response), blocks=400, **QUIET)
    efficiency = elfving(response) / math.exp(result.criterion)
    assert efficiency - 0.002 < result.efficiency_bound < efficiency + 1e-8 < 0.99
    assert efficiency > 0.94
    assert float(re.search(r"gives up (.*?)%", result.verdict)[1]) == pytest.approx(
        100 - 100 * efficiency, abs=0.3
    )
    assert result.precision.terms["x"].power > 0.95


def test_an_effective_dose_has_the_delta_methods_error_and_fiellers_interval():
    coefficients, factors = {"intercept": -3, "log(dose)": 1.5}, {"dose": {"range": [0.5, 100]}}
    study = coded("log(dose)", coefficients, 0, 1, factors=factors)
    result = blockopt.design(
        study | {"targets": {"ld90": {"factor": "dose", "response": 0.9, "margin": 10}}}, blocks=200, **QUIET
    )
    target, level = result.targets["ld90"], special.logit(0.9)
    c = np.linalg.inv(logit_information(result, lambda run: [1, math.log(run["dose"])], np.array([-3, 1.5])))
    g = np.array([1, (level + 3) / 1.5])
    assert target.estimate == pytest.approx(math.exp(g[1]), rel=1e-9)
    assert target.standard_error == pytest.approx(target.estimate * math.sqrt(g @ c @ g) / 1.5, rel=1e-6)

    def fieller(covariance):
        t2, a = stats.t.ppf(0.975, target.degrees_of_freedom) ** 2, -3 - level
        roots = np.roots(
            [
                1.5**2 - t2 * covariance[1, 1],
                2 * (1.5 * a - t2 * covariance[0, 1]),
                a**2 - t2 * covariance[0, 0],
            ]
        )
        return np.exp(np.sort(roots))

    assert target.interval == pytest.approx(fieller(c), rel=1e-6)
    needed = optimize.brentq(lambda n: np.ptp(fieller(c * 200 / n)) - 20, 200, 1e4)
    assert (target.is_enough, target.blocks_needed) == (False, pytest.approx(needed, abs=2))


def test_potency_is_the_ratio_of_two_doses():
    factors = {"dose": {"range": [0.5, 100]}, "prep": {"levels": ["A", "B"]}}
    beta = {"intercept": -3, "log(dose)": 1.5, "prep[B]": -0.9}
    study = coded("log(dose) + prep", beta, 0, 1, factors=factors, design={"criterion": "targets"})
    study["targets"] = {
        "potency": {"factor": "dose", "response": 0.5, "ratio": [{"prep": "B"}, {"prep": "A"}]}
    }
    result = blockopt.design(study, blocks=300, **QUIET)
    terms, target = lambda run: [1, math.log(run["dose"]), run["prep"] == "B"], result.targets["potency"]
    g = np.array([0, -0.9 / 1.5**2, -1 / 1.5])
    error = math.sqrt(g @ np.linalg.solve(logit_information(result, terms, np.array(list(beta.values()))), g))
    assert (target.estimate, target.standard_error) == pytest.approx(
        (math.exp(0.6), math.exp(0.6) * error), rel=1e-6
    )
    assert target.interval == pytest.approx(np.exp(0.6 + np.array([-1, 1]) * 1.9602 * error), rel=1e-4)
    assert target.power == pytest.approx(special.ndtr(0.6 / error - 1.9602), abs=1e-3)


def varieties(targets, **design):
    factors, coefficients = {"v": {"levels": list("abcd")}}, {"intercept": 10, "v": 0, "v[d]": 1.5}
    study = coded("v", coefficients, 2, 4, family="gaussian", prior={"residual_variance": 1}, design=design)
    return study | {"factors": factors, "targets": targets}


def test_contrasts_in_complete_blocks_are_those_of_the_analysis_of_variance():
    targets = {"all": {"pairwise": "v"}, "new": {"contrast": [{"v": "d"}, {"v": "b"}]}}
    result = blockopt.design(varieties(targets), blocks=6, **QUIET)
    error, degrees, new = math.sqrt(2 / 6), 15, result.targets["new"]
    assert len(result.targets["all"].pairs) == 6
    for each in (result.targets["all"], new, *result.targets["all"].pairs.values()):
        assert (each.standard_error, each.degrees_of_freedom) == pytest.approx((error, degrees), rel=1e-6)
    assert new.interval == pytest.approx(stats.t.interval(0.95, degrees, 1.5, error))

    def power(blocks):
        return stats.ncf.sf(stats.f.isf(0.05, 1, 3 * blocks - 3), 1, 3 * blocks - 3, 1.5**2 * blocks / 2)

    assert new.power == pytest.approx(power(6))
    assert (new.is_enough, new.blocks_needed) == (False, next(n for n in range(2, 99) if power(n) >= 0.8))


def test_the_criterion_is_the_mean_log_variance_over_draws_and_targets():
    rows = [{"intercept": -2, "x": 2}, {"intercept": -1, "x": 3}, {"intercept": 0.5, "x": 1}]
    study = dose_study(0.5) | {"prior": {"sigma2": 0, "rows": rows}}
    study["targets"]["step"] = {"contrast": [{"x": 3}, {"x": 1}]}
    result, logs = blockopt.design(study, blocks=10, **QUIET), []
    for a, b in (row.values() for row in rows):
        inverse = 10 * np.linalg.inv(logit_information(result, lambda run: [1, run["x"]], np.array([a, b])))
        logs += [math.log(g @ inverse @ g) for g in (np.array([1 / b, -a / b**2]), np.array([0, 2]))]
    assert result.criterion == pytest.approx(np.mean(logs), abs=1e-8)
    assert len(result.profile().efficiencies) == 3


def test_i_optimality_is_as_good_as_algdesigns():
    """Its vignette gives 8.096772, for 15 runs on this grid."""
    factors = {name: {"levels": [-2, -1, 0, 1, 2]} for name in "abc"}
    names = ["intercept", "a", "b", "c", "a^2", "b^2", "c^2", "a:b", "a:c", "b:c"]
    study = coded(
        "(a + b + c)^2 + a^2 + b^2 + c^2", dict.fromkeys(names, 0), 0, 1, factors=factors, family="gaussian"
    )
    study["prior"]["residual_variance"] = 1
    result = blockopt.design(study | {"design": {"criterion": "I", "blocks": 15}}, **QUIET)

    def terms(runs):
        return np.array([[1, a, b, c, a * a, b * b, c * c, a * b, a * c, b * c] for a, b, c in runs])

    f, grid = (
        terms(block.runs[0].values() for block in result.blocks for _ in range(block.count)),
        terms(itertools.product(range(-2, 3), repeat=3)),
    )
    mean_variance = np.trace(np.linalg.solve(f.T @ f / 15, grid.T @ grid / 125))
    assert mean_variance == pytest.approx(math.exp(result.criterion))
    assert mean_variance < 8.096773
    assert result.bound_basis == "proved"


def test_i_is_on_the_scale_of_the_response():
    result, x = blockopt.design(dose_study(0.5, "I"), blocks=10, **QUIET), np.linspace(-3, 5, 8001)
    inverse = 10 * np.linalg.inv(logit_information(result, lambda run: [1, run["x"]], np.array([-2, 2])))
    slopes = np.array([x * 0 + 1, x]) * special.expit(2 * x - 2) * special.expit(2 - 2 * x)
    assert result.criterion == pytest.approx(
        math.log(np.trapezoid(np.sum(slopes * (inverse @ slopes), 0), x) / 8), abs=1e-4
    )


def test_a_mixture_is_averaged_uniformly():
    factors = {name: {"range": [0, 1]} for name in "abc"}
    study = coded(
        "0 + a + b + c",
        dict.fromkeys("abc", 0),
        0,
        factors=factors,
        design={"constraints": ["a + b + c == 1"]},
    )
    runs = region_runs(load_study(study).region)
    np.testing.assert_allclose(runs.T @ runs / len(runs), (1 + np.eye(3)) / 12, atol=0.012)


def test_a_target_says_what_it_averages_over():
    factors = {"g": {"levels": ["a", "b"]}, "site": {"levels": ["n", "s"]}}
    study = coded(
        "x + z + g * site",
        {"intercept": 0, "x": 2, "z": 1, "g[b]": 1, "site[s]": 0.4, "g:site": 0.6},
        1,
        factors=factors,
    )
    study["targets"] = {
        "g": {"contrast": [{"g": "b"}, {"g": "a"}]},
        "ed": {"factor": "x", "response": 0.5, "at": {"z": 0, "g": "a"}},
    }
    targets = blockopt.design(study, **QUIET).targets
    assert [each.estimate for each in targets.values()] == pytest.approx([1.3, -0.1])
    assert all(each.description.endswith("averaged over site") for each in targets.values())


def test_targets_lead_the_terminal(tmp_path):
    (tmp_path / "s.toml").write_text(
        """model = { formula = "arm", block_size = 50 }
        factors = { arm = { levels = ["a", "b"], per_block = true } }
        prior = { icc = 0.05, guesses = [{ arm = "a", response = 0.2 }, { arm = "b", response = 0.4 }] }
        targets = { effect = { contrast = [{ arm = "b" }, { arm = "a" }] } }"""
    )
    printed = CliRunner().invoke(main, ["design", str(tmp_path / "s.toml"), "--blocks", "8"]).stdout
    assert printed.startswith("What to expect of the targets")
    assert all(
        words in printed
        for words in ("odds ratio 2.", "is too small", "The ICC of 0.05 became a block variance of 0.2")
    )
    assert sorted(line.split()[-3:] for line in printed.splitlines() if " 50 " in line) == [
        ["50", "a", "20%"],
        ["50", "b", "40%"],
    ]


@pytest.mark.parametrize(
    ("target", "words"),
    [
        ({"factor": "x", "response": 0.99999}, "is 6.756, outside its range, -3 to 5"),
        ({"factor": "x", "response": 50}, "give a share above 0"),
        ({"factor": "y", "response": 0.5}, "'y' is not in"),
        ({"factor": "x"}, "give it factor and response; or"),
        ({"factor": "x", "response": 0.5, "ratio": [{"x": 1}, {"x": 2}]}, "not set by at or ratio"),
        ({"pairwise": "x"}, "needs a factor with 2 to 200 levels"),
        ({"contrast": [{"x": 1}, {"x": 1}]}, "makes no difference"),
        ({"factor": "x", "respons": 0.5}, "did you mean 'response'"),
    ],
)
def test_a_target_that_cannot_be_is_refused(target, words):
    with pytest.raises(InputError, match=rf"\[targets\] ed.*{words}"):
        load_study(dose_study(0.5) | {"targets": {"ed": target}})


def test_extrapolation_for_part_of_the_prior_is_said():
    study = dose_study(0.999)
    study["prior"]["coefficients"] = {"intercept": {"uniform": [-5, 1]}, "x": 2}
    assert "for 32% of the prior" in load_study(study).cautions[0]
    with pytest.raises(InputError, match=r"needs a section \[targets\]"):
        load_study(study | {"targets": {}})


def test_doses_in_the_narrow_band_of_a_steep_curve_are_not_called_singular():
    factors = {"dose": {"range": [1e-6, 10]}}
    study = coded("log10(dose)", {"intercept": -7, "log10(dose)": 11}, 0.1, factors=factors, trials=15)
    study["targets"] = {f"ld{n}": {"factor": "dose", "response": n / 100} for n in (50, 90)}
    assert blockopt.design(study | {"design": {"criterion": "targets"}}).warnings == ()
