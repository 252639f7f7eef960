"""The doubts that a natural response raises, against fits of the whole model to simulated experiments."""

import pytest

from designer.assess.power.experiment import Experiment
from designer.assess.power.natural_risk import are_steps_best
from designer.assess.precision import measure_precision
from designer.assess.simulation import simulate
from designer.assess.simulation.fit import fit
from designer.assess.simulation.separation import are_separated
from designer.io.studyfile import load_study
from designer.objective.definition import Objective
from surrogates.runtime import Runtime
from tests.designer.models import assay, doses


def printed_and_simulated(design):
    study, warnings = load_study(assay()), []
    precision = measure_precision(Objective.of(study), design, Runtime(warn=warnings.append))
    return precision.terms["log(dose)"].power_t, warnings, simulate(study, design, 400, 1, Runtime())


@pytest.mark.parametrize(("link", "low", "high"), [("probit", 1, 8), ("logit", 0.5, 20), ("cloglog", 0.5, 8)])
def test_steps_are_best_where_the_fit_finds_no_estimate_though_nothing_is_separated(link, low, high):
    experiment = Experiment.at_prior_mean(load_study(assay(link=link)), doses([0, low, low, high], 4))
    y = experiment.draw(0, range(200))
    y = y[~are_separated(experiment, y)]
    is_lost = ~fit(experiment, y).is_usable
    assert 0.2 < is_lost.mean() < 0.5
    assert (are_steps_best(experiment, y) == is_lost).mean() > 0.95


def test_the_warning_gives_the_share_with_no_estimate():
    _, (warning,), simulation = printed_and_simulated(doses([0, 1, 1, 8], 4))
    assert "net of the natural response" in warning
    share = int(warning.partition("about ")[2][:2]) / 100
    assert share == pytest.approx(simulation.separated + simulation.failed, abs=0.07)  # 2 standard errors


@pytest.mark.parametrize(("block", "is_out"), [([1.5, 2, 3, 4], True), ([0, 2, 2, 3], False)])
def test_power_that_leans_on_the_natural_response_is_warned_of_when_it_is_out(block, is_out):
    printed, warnings, simulation = printed_and_simulated(doses(block, 6))
    assert (abs(printed - simulation.terms["log(dose)"].power_t) > 0.05) == is_out
    assert ["with that of the natural response" in warning for warning in warnings] == [True] * is_out
