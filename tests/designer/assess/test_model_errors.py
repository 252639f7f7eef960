"""Standard errors and power with offsets, unequal trials and a response's own parameters."""

import itertools
import tomllib

import numpy as np
import pytest
from scipy import integrate, special, stats

import blockopt
from designer.assess.precision import measure_precision
from designer.io.studyfile import load_study
from designer.objective.definition import Objective
from designer.study.design import Design
from surrogates.runtime import Runtime
from tests.designer.models import ARMS, SPLIT_PLOT, assay, doses, split_plot, study_with
from tests.studies import DATA, coded

CASES = DATA / "cases"


def measured(study, design):
    warnings = []
    return measure_precision(Objective.of(load_study(study)), design, Runtime(warn=warnings.append)), warnings


def errors(precision):
    return [term.standard_error for term in precision.terms.values()]


def t_power(shift, degrees):
    return stats.ncf.sf(stats.f.isf(0.05, 1, degrees), 1, degrees, shift**2)


@pytest.mark.parametrize(
    ("study", "expected", "places"),
    [
        ("trials-column/study.toml", [0.32, 0.34, 0.37], 2),
        ("offset/study.toml", [0.189, 0.152], 3),
        ("offset/rate.toml", [0.189, 0.152], 3),
    ],
)
def test_a_sheets_trials_and_exposures_count(study, expected, places):
    result = blockopt.evaluate(CASES / study, (CASES / study).with_name("runs.csv"), warn=str)
    assert np.round(errors(result.precision)[-len(expected) :], places).tolist() == expected


def test_the_dish_effect_takes_the_seeds_power_from_90_to_75_percent():
    """With seven dishes of each kind, which is the size that has 90%."""
    study, name = tomllib.loads((CASES / "seeds/study.toml").read_text()), "gen[O75]:extract[cucumber]"
    design = Design.whole([np.array(list(itertools.product([0.0, 1], repeat=2)))], [7])
    plain = study | {"model": study["model"] | {"formula": "gen*extract"}}
    assert measured(plain, design)[0].terms[name].power == pytest.approx(0.90, abs=0.01)
    precision, _ = measured(study | {"prior": study["prior"] | {"run_sigma2": 0.055}}, design)
    assert precision.parameters_estimated == {"run_sigma2": True}
    assert precision.terms[name].power == pytest.approx(0.75, abs=0.01)
    assert precision.terms[name].degrees_of_freedom == pytest.approx(28 - 7 - 3, rel=0.03)


def test_the_published_gaussian_power():
    """SteppedPower's "Getting Started": 10 + 10 clusters; the figure is by the normal reference."""
    prior = {"residual_variance": 0.25}
    study = study_with("arm", (0, 0.25), 0.04, 5, ARMS, prior, family="gaussian")
    precision, warnings = measured(study, Design.whole([np.zeros((5, 1)), np.ones((5, 1))], [10, 10]))
    term = precision.terms["arm[treated]"]
    assert (round(term.power, 4), warnings) == (0.4616, [])
    assert term.power_t == pytest.approx(t_power(0.25 / (2 * 0.09 / 10) ** 0.5, 18))


@pytest.mark.parametrize(("unit", "sigma2"), [(1, 2), (1e-12, 2), (1e12, 2), (1, 0), (1, 1e6)])
def test_a_gaussian_split_plot_has_the_analysis_of_variance(unit, sigma2):
    precision, warnings = measured(split_plot(unit, sigma2), SPLIT_PLOT)
    whole, part = precision.terms["t"], precision.terms["x"]
    assert (whole.degrees_of_freedom, part.degrees_of_freedom) == pytest.approx((6 - 2, 24 - 6 - 1), rel=1e-5)
    assert whole.standard_error == pytest.approx(unit * ((sigma2 + 1 / 4) / 6) ** 0.5)
    assert part.standard_error == pytest.approx(unit * 24**-0.5)
    assert part.power_t == part.assurance == pytest.approx(t_power(0.5 * 24**0.5, 17))
    assert part.blocks_needed_t == next(
        n for n in range(3, 99) if t_power(0.5 * (4 * n) ** 0.5, 3 * n - 1) >= 0.8
    )
    assert warnings == []


def test_assurance_averages_over_an_uncertain_residual_variance():
    study = split_plot()
    study["prior"]["residual_variance"] = {"uniform": [0.2, 4]}
    expected = integrate.quad(lambda variance: t_power(0.5 * (24 / variance) ** 0.5, 17), 0.2, 4)[0] / 3.8
    assert measured(study, SPLIT_PLOT)[0].terms["x"].assurance == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("sigma2", [0, 0.5])
def test_gaussian_blocks_of_one_have_the_two_sample_t_test(sigma2):
    study = study_with("arm", (0, 1), sigma2, 1, ARMS, {"residual_variance": 1 - sigma2}, family="gaussian")
    precision, warnings = measured(study, Design.whole([np.zeros((1, 1)), np.ones((1, 1))], [17, 17]))
    term = precision.terms["arm[treated]"]
    assert (term.power_t, term.blocks_needed_t) == (pytest.approx(t_power(8.5**0.5, 32)), 34)
    assert len(warnings) == (sigma2 > 0)


def test_a_run_effect_in_blocks_of_one_adds_to_the_block_variance():
    design, beta = Design.whole([np.array([[x]]) for x in (-1.0, 1)], [8, 8]), {"intercept": 0.3, "x": 1}
    apart, warnings = measured(coded("x", beta, 0.3, 1, trials=10, prior={"run_sigma2": 0.2}), design)
    pooled, _ = measured(coded("x", beta, 0.5, 1, trials=10), design)
    assert (apart.sigma2_estimated, apart.parameters_estimated) == (True, {"run_sigma2": False})
    assert "cannot tell the run variance from the block variance" in warnings[0]
    assert errors(apart) == pytest.approx(errors(pooled), rel=1e-5)
    assert apart.terms["x"].power_t == pytest.approx(pooled.terms["x"].power_t, rel=1e-5)


def test_estimating_the_natural_response_costs_what_plain_enumeration_says():
    block, trials, z = np.array([0, 1.5, 3, 8]), 3, np.linspace(-7, 7, 141)
    y = np.array(list(itertools.product(range(trials + 1), repeat=4)))[..., None]

    def log_p(theta):
        eta = theta[0] + theta[1] * np.log(block[1:, None]) + theta[2] * z
        chance = theta[3] + (1 - theta[3]) * np.vstack([0 * z, special.ndtr(eta)])
        return np.log(stats.binom.pmf(y, trials, chance).prod(1) @ stats.norm.pdf(z) * 0.1)

    truth = np.array([-1.5, 1.5, 0.2**0.5, 0.2])
    scores = np.array([(log_p(truth + step) - log_p(truth - step)) / 2e-5 for step in 1e-5 * np.eye(4)])
    expected = np.linalg.inv(20 * scores * np.exp(log_p(truth)) @ scores.T).diagonal()[:2] ** 0.5
    precision, _ = measured(assay(trials=trials), doses(block, 20))
    assert errors(precision) == pytest.approx(expected, rel=1e-4)


def test_two_doses_without_a_control_cannot_show_the_natural_response():
    precision, warnings = measured(assay(), doses([2, 2, 5], 6))
    assert (precision.sigma2_estimated, precision.parameters_estimated) == (True, {"natural_response": False})
    assert "cannot tell the natural response from the coefficients" in warnings[0]
    assert measured(assay(), doses([0, 2, 5], 6))[0].parameters_estimated == {"natural_response": True}


def test_controls_fix_a_natural_response_of_0_and_leave_the_intercept_between_blocks():
    plain = assay()
    del plain["prior"]["natural_response"]
    plain["factors"]["dose"]["range"] = [1, 10]
    expected, _ = measured(plain, doses([2, 5], 6))
    found, _ = measured(assay(0), Design.whole([np.array([[0.0], [2], [5]]), np.zeros((3, 1))], [6, 2]))
    assert errors(found) == pytest.approx(errors(expected), rel=1e-5)
    for name, term in expected.terms.items():
        assert found.terms[name].degrees_of_freedom == pytest.approx(term.degrees_of_freedom, rel=1e-4)


@pytest.mark.parametrize(
    ("model", "plain", "prior"),
    [
        ({"family": "negative-binomial"}, {"family": "poisson"}, {"theta": 1e6}),
        ({"trials": 20}, {"trials": 20}, {"run_sigma2": 0}),
    ],
    ids=str,
)
def test_overdispersion_that_is_absent_costs_only_degrees_of_freedom(model, plain, prior):
    beta = {"intercept": 1, "x": 0.1}
    design = Design.whole([np.array([[-1.0], [-1], [1], [1]])], [6])
    found, _ = measured(coded("x", beta, 0.2, prior=prior, **model), design)
    assert errors(found) == pytest.approx(
        errors(measured(coded("x", beta, 0.2, **plain), design)[0]), rel=0.01
    )
    assert found.terms["x"].degrees_of_freedom == pytest.approx(24 - 6 - 1, rel=0.03)
