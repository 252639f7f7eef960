"""Priors as people hold them: guessed responses, an ICC, and one prior for all of a factor's levels."""

import numpy as np
import pytest
from scipy import special

import blockopt
from blockopt import InputError
from designer.io.studyfile import load_study
from tests.surrogates.plain import MEANS

Z = np.linspace(-9, 9, 1801)
DENSITY = special.softmax(-(Z**2) / 2)
DOSE = {"dose": {"range": [0, 10]}}
ARM = {"arm": {"levels": ["control", "treated"], "per_block": True}}
TWO = [{"dose": 0, "response": [0.1, 0.3]}, {"dose": 10, "response": 0.8}]


def study_of(prior, formula="dose", factors=DOSE, **model):
    return {"model": {"formula": formula, "block_size": 2, **model}, "factors": factors, "prior": prior}


def marginal(link, eta, variance):
    return MEANS[link](np.asarray(eta)[..., None] + np.sqrt(variance)[..., None] * Z) @ DENSITY


@pytest.mark.parametrize("link", MEANS)
def test_every_draw_has_the_guessed_means_over_blocks(link):
    prior = {"guesses": TWO, "sigma2": {"uniform": [0.2, 3]}}
    draws = load_study(study_of(prior, link=link)).prior.sample(2048, 0)
    low, high = (marginal(link, draws.beta @ [1, dose], draws.sigma2) for dose in (0, 10))
    np.testing.assert_allclose(high, 0.8, atol=1e-6)
    np.testing.assert_allclose(np.quantile(low, [0.025, 0.975]), [0.1, 0.3], rtol=5e-3)


def test_guesses_allow_for_a_run_effect_slopes_and_a_natural_response():
    prior = {"guesses": [{"dose": 1, "response": 0.3}, TWO[1]], "run_sigma2": 0.5, "natural_response": 0.2}
    prior["covariance"] = [[1, 0.05], [0.05, 0.02]]
    beta = load_study(study_of(prior, "dose + (dose | block)", trials=5)).prior.mean().beta[0]
    means = marginal("logit", beta[0] + beta[1] * np.array([1, 10]), np.array([1.62, 4.5]))
    np.testing.assert_allclose(0.2 + 0.8 * means, [0.3, 0.8], atol=1e-6)


@pytest.mark.parametrize(
    ("prior", "formula", "said"),
    [
        ({"sigma2": 1e5}, "dose", r"sigma2: the block variance reaches 1e\+05"),
        ({"sigma2": {"uniform": [0, 1500]}}, "dose", "sigma2: the block variance reaches 1500"),
        ({"sigma2": 999, "run_sigma2": 2}, "dose", "sigma2: the block variance with run_sigma2 reaches 1001"),
        ({"covariance": [[1, 0], [0, 20]]}, "dose + (dose | block)", "covariance: .* reaches 2001"),
    ],
)
def test_guesses_under_too_wide_a_variance_are_refused_on_loading(prior, formula, said):
    with pytest.raises(InputError, match=rf"\[prior\] {said}, and with guesses the limit is 1,000; check"):
        load_study(study_of({"guesses": TWO, **prior}, formula, trials=5))


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_means_are_matched_up_to_the_limit_and_found_beyond_it(link):
    study = load_study(study_of({"guesses": TWO, "sigma2": 1000}, link=link))
    function, z = study.response.link_function, np.linspace(-8, 8, 200_001)
    eta, variance = (
        np.array([study.prior.mean().beta[0] @ [1, 10], 1, -20, 300]),
        np.array([1e3, 2, 1001, 1e5]),
    )
    truth = MEANS[link]((eta[:, None] + variance[:, None] ** 0.5 * z).clip(-50, 50)) @ special.softmax(
        -(z**2) / 2
    )
    assert truth[0] == pytest.approx(0.8, abs=1e-6)
    np.testing.assert_allclose(function.marginal_mean(eta, variance), truth, atol=1e-6)
    assert function.marginal_mean(np.array([1e15]), 1e30) == pytest.approx(special.ndtr(1))
    with pytest.raises(InputError, match="only up to 1,000"):
        function.predictor(np.array([0.3]), 1e30)


def test_a_guess_without_its_exposure_is_a_rate():
    factors, formula = ARM | {"days": {"by_position": [30, 90]}}, "arm + offset(log(days))"
    guesses = [{"arm": "control", "response": 0.1}, {"arm": "treated", "days": 30, "response": 6}]
    study = load_study(study_of({"guesses": guesses, "sigma2": 0.4}, formula, factors, family="poisson"))
    np.testing.assert_allclose(study.prior.mean().beta[0], [np.log(0.1) - 0.2, np.log(2)])


def test_coefficients_fill_in_what_guesses_leave_open():
    factors, prior = DOSE | {"lot": {"levels": list("abc")}}, {"guesses": TWO, "sigma2": 0}
    with pytest.raises(InputError, match=r"leave intercept, lot\[b\], lot\[c\] undetermined; add 2 more"):
        load_study(study_of(prior, "dose + lot", factors))
    prior["coefficients"] = {"lot": {"normal": [0.3, 1]}, "lot[c]": 0.9}
    draws = load_study(study_of(prior, "dose + lot", factors)).prior.sample(1024, 0)
    np.testing.assert_allclose(draws.beta @ [1, 10, 1 / 3, 1 / 3], special.logit(0.8))
    assert draws.beta[:, 2:].std(0) == pytest.approx([1, 0], abs=0.01)


def test_guesses_that_the_formula_cannot_meet_are_fitted_aloud():
    def cautions(middle):
        return load_study(
            study_of({"guesses": [*TWO, {"dose": 5, "response": middle}], "sigma2": 0})
        ).cautions

    assert cautions([0.3, 0.7]) == ()
    assert "cannot meet them all" in cautions([0.9, 0.95])[0]


@pytest.mark.parametrize(
    ("model", "parameters"),
    [({}, {}), ({"trials": 4}, {"run_sigma2": 0.3}), ({"family": "negative-binomial"}, {"theta": 4})],
)
def test_an_icc_is_the_correlation_of_two_responses(model, parameters):
    guesses = [{"arm": "control", "response": 0.3}, {"arm": "treated", "response": 0.5}]
    sigma2 = (
        load_study(study_of({"guesses": guesses, "icc": 0.1, **parameters}, "arm", ARM, **model))
        .prior.mean()
        .sigma2[0]
    )
    if "theta" in parameters:
        between = 0.4**2 * np.expm1(sigma2)
        total = 0.4 + 0.4**2 * (np.exp(sigma2) * 1.25 - 1)
    else:
        run, grid = np.array(parameters.get("run_sigma2", 0)), np.linspace(-2, 0, 2001)
        eta = np.interp(0.4, marginal("logit", grid, sigma2 + run), grid)
        between, total = (marginal("logit", eta + sigma2**0.5 * Z, run) - 0.4) ** 2 @ DENSITY, 0.24
    assert between / total == pytest.approx(0.1, abs=1e-6)


def test_an_uncertain_icc_maps_to_the_variance():
    prior = {
        "coefficients": {"intercept": 0, "dose": 1},
        "icc": {"uniform": [0.1, 0.3]},
        "residual_variance": 4,
    }
    sigma2 = load_study(study_of(prior, family="gaussian")).prior.sample(1024, 0).sigma2
    np.testing.assert_allclose(np.sort(sigma2 / (sigma2 + 4)), np.linspace(0.1, 0.3, 1024), atol=3e-4)


def test_a_cluster_trial_has_the_published_power():
    """PASS 11 gives 0.86, for 13 clusters an arm of 150 people, 10% against 20%, and an ICC of 0.05."""
    guesses = [{"arm": "control", "response": 0.1}, {"arm": "treated", "response": 0.2}]
    study = study_of({"guesses": guesses, "icc": 0.05}, "arm", ARM, trials=150, block_size=1)
    result = blockopt.evaluate(study, [{"block": k, "arm": ("control", "treated")[k % 2]} for k in range(26)])
    assert result.prior["sigma2"].mean == pytest.approx(0.05 / 0.15 / 0.85, rel=0.03)  # to first order
    assert result.precision.terms["arm[treated]"].power_t == pytest.approx(0.86, abs=0.04)
    assert [block.expected[0].mean for block in result.blocks] == pytest.approx([0.1, 0.2], abs=1e-6)


def test_a_result_shows_what_the_prior_implies():
    result = blockopt.evaluate(
        study_of({"guesses": TWO, "sigma2": 1}), [{"block": 1, "dose": 0}, {"block": 1, "dose": 10}], warn=str
    )
    first, second = result.to_dict()["blocks"][0]["expected"]
    assert (first["low"], first["high"], *second.values()) == pytest.approx(
        (0.1, 0.3, 0.8, 0.8, 0.8), abs=2e-3
    )
    assert result.prior["dose"].sd == pytest.approx(result.prior["intercept"].sd / 10)


@pytest.mark.parametrize(
    ("prior", "words"),
    [
        ({"guesses": TWO[:1]}, "leave dose undetermined; add 1 more"),
        ({"guesses": [TWO[0], {"dose": 10, "response": 80}]}, "entry 2: response is 80.0; give a share"),
        ({"guesses": [TWO[0], {"dose": 10, "response": [0.9, 0.7]}]}, "give a number, or a range"),
        ({"guesses": [TWO[0], {"dose": 10}]}, "response is missing"),
        ({"guesses": [TWO[0], {"response": 0.5}]}, "depends on dose, which is not given"),
        ({"guesses": [TWO[0], {"dse": 1, "response": 0.5}]}, "did you mean 'dose'"),
        ({"guesses": TWO, "natural_response": 0.15}, "above the natural response"),
        ({"guesses": TWO, "rows": [{"intercept": 0, "dose": 1}]}, "just one of"),
        ({"guesses": TWO, "icc": 0.1}, "icc stands for the variance"),
        ({"guesses": TWO, "icc": 1, "sigma2": None}, "icc: it is 1; give 0 or more, and below 1"),
    ],
)
def test_guesses_that_cannot_serve_are_refused(prior, words):
    with pytest.raises(InputError, match=words):
        load_study(study_of({"sigma2": 1} | prior))
