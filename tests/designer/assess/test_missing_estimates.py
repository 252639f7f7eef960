"""Experiments with no finite estimate: the simulation counts them, and a plain design warns of them."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import optimize, special, stats

import blockopt
from designer.assess.power.experiment import Experiment
from designer.assess.power.separation_risk import quick_draws, risk_of
from designer.assess.precision import measure_precision
from designer.assess.simulation import simulate
from designer.assess.simulation.fit import fit
from designer.assess.simulation.separation import are_separated
from designer.io.studyfile import load_study
from designer.objective.definition import Objective
from designer.study.design import Design
from surrogates.runtime import Runtime
from tests.designer.corners import CORNERS, SLOPES, UNEQUAL, objective_of
from tests.studies import coded

STEEP = coded("x", {"intercept": 0, "x": 8}, 5, 2)


def pairs(x, count):
    return Design.whole([np.array([[-x], [x]])], [count])


def warnings_of(study, design):
    warnings = []
    measure_precision(Objective.of(load_study(study)), design, Runtime(warn=warnings.append))
    return warnings


def profile(x, y, sigma):
    """The greatest log-likelihood of logistic blocks (b, m) at this σ, on a fixed grid of effects."""
    z = np.linspace(-6, 6, 61 + 12 * int(sigma))
    log_weights = stats.norm.logpdf(z) + np.log(z[1] - z[0])
    signs, copies = np.unique(2 * y - 1, axis=0, return_counts=True)

    def loss(beta):
        nu = ((1 + sigma) * x @ beta)[:, None] + sigma * z
        return -copies @ special.logsumexp(special.log_expit(signs[..., None] * nu).sum(1) + log_weights, 1)

    return -optimize.minimize(loss, np.zeros(x.shape[1])).fun


def test_pairs_with_no_reversal_have_no_estimate_and_are_warned_of():
    """Without a yes at the low setting and a no at the high, the likelihood rises for ever."""
    study, design = load_study(STEEP), pairs(0.381, 200)
    y = Experiment.at_prior_mean(study, design).draw(0, range(300)).reshape(300, 200, 2)
    expected = np.mean(~(y[..., 0] > y[..., 1]).any(1))
    assert expected == pytest.approx(0.72, abs=0.05)
    assert simulate(study, design, 300, 0, Runtime()).failed == pytest.approx(expected)
    (warning,) = warnings_of(STEEP, design)
    assert "no finite estimate: each block by itself is separated" in warning
    assert int(warning.partition("about ")[2][:2]) == pytest.approx(72, abs=6)


@pytest.mark.parametrize(
    ("settings", "slope", "count"), [([-0.38, 0.38], 8, 300), ([-1, 0.2, 1], 3, 12)], ids=["pairs", "triples"]
)
def test_a_fit_fails_just_when_the_profile_likelihood_is_highest_far_out(settings, slope, count):
    study = load_study(coded("x", {"intercept": 0, "x": slope}, 5, len(settings)))
    experiment = Experiment.at_prior_mean(study, Design.whole([np.array(settings)[:, None]], [count]))
    y = experiment.draw(0, range(12))
    fits, x = fit(experiment, y), np.vander(settings, 2, increasing=True)
    expected = []
    for blocks in y[~fits.is_separated].reshape(-1, count, len(settings)):
        near = max(profile(x, blocks, sigma) for sigma in (0, 1.5, 2.5, 4))
        expected.append(near > profile(x, blocks, 40) + 1e-3)
    assert 0.1 < np.mean(expected) < 0.9
    assert fits.is_usable[~fits.is_separated].tolist() == expected


@pytest.mark.parametrize("model", [{}, {"trials": 2}, {"family": "poisson"}], ids=str)
def test_the_quick_check_finds_the_separation_that_the_simulation_does(model):
    grid = np.random.default_rng(0).integers(-1, 2, (3, 4, 2)).astype(float)
    study = objective_of((-2, 1.8, -1.2), **model).study
    experiment = Experiment.at_prior_mean(study, Design.whole(list(grid), [1, 2, 1]))
    y = quick_draws(experiment)[1]
    assert 0.1 < risk_of(experiment, y).separated == are_separated(experiment, y).mean() < 0.9


@pytest.mark.parametrize("model", [{}, SLOPES], ids=["intercept", "slopes"])
def test_separation_within_blocks_agrees_with_a_linear_programme(model):
    experiment = Experiment.at_prior_mean(objective_of((0, 1, 1), 2, **model).study, UNEQUAL)
    y = experiment.draw(0, range(60))
    y = y[~are_separated(experiment, y)]
    blocks = np.eye(len(experiment.sizes)).repeat(experiment.sizes, axis=0)
    columns = np.hstack([experiment.x, *(blocks * z[:, None] for z in experiment.z.T)])
    expected = [
        optimize.linprog(
            0 * columns[0], signs[:, None] * columns, -np.ones(len(signs)), bounds=(None, None)
        ).success
        for signs in 1 - 2 * y
    ]
    assert 0.03 < np.mean(expected) < 0.97
    assert risk_of(experiment, y).within_blocks == pytest.approx(np.mean(expected))


def test_an_arm_that_may_have_no_events_is_warned_of():
    """Ten runs with a mean of 0.1 are all 0 with the chance 1/e."""
    study = coded("x", {"intercept": 0, "x": np.log(10)}, 0, 2, family="poisson")
    (warning,) = warnings_of(study, pairs(1, 10))
    assert "the settings separate the responses" in warning
    assert int(warning.partition("about ")[2][:2]) == pytest.approx(100 / np.e, abs=6)
    assert warnings_of(study, pairs(1, 60)) == []


def test_a_weighted_designs_report_warns_at_the_size_that_it_gives(tmp_path):
    result = blockopt.design(STEEP, workers=1, warn=str)
    result.write_report(tmp_path / "report.html", workers=1)
    assert "may have no finite estimate" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("study", "design", "doubt"),
    [
        (coded("x", {"intercept": 0, "x": 0.55}, 1, 2), pairs(1, 60), "rise and fall"),
        (coded("x", {"intercept": 1, "x": 0.25}, 2, 2, family="poisson"), pairs(1, 8), "may be overstated"),
    ],
)
def test_unsteady_standard_errors_are_warned_of(study, design, doubt):
    (warning,) = warnings_of(study, design)
    assert doubt in warning


@pytest.mark.parametrize(("copies", "is_warned"), [(4, True), (9, False)])
def test_few_blocks_for_each_levels_own_variance_are_warned_of(copies, is_warned):
    warnings, design = [], Design.whole([CORNERS[[0, 2]], CORNERS[[1, 3]]], [copies, copies])
    measure_precision(objective_of(**SLOPES, trials=10), design, Runtime(warn=warnings.append))
    assert any("few blocks for each variance" in warning for warning in warnings) == is_warned


def test_an_ordinary_design_has_no_warning():
    warnings = []
    measure_precision(objective_of(trials=5), Design.whole([CORNERS], [6]), Runtime(warn=warnings.append))
    assert warnings == []


def test_the_warning_loads_neither_the_fitter_nor_scipys_slow_parts():
    slow = {"scipy.stats", "scipy.optimize", "designer.assess.simulation"}
    code = f"import sys, designer.assess.precision; print(sorted({slow} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
