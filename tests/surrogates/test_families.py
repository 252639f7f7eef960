"""The tests that every family and every link inherits from its entry in a table."""

import json
from contextlib import suppress

import numpy as np
import pytest
from scipy import special

from surrogates.approximate.averaged import Averaged
from surrogates.errors import InputError
from surrogates.families import EXTENSIONS, FAMILIES, links_of, response_of
from surrogates.joint import joint_information
from surrogates.likelihood.terms import terms_at
from surrogates.links import LINKS
from tests.surrogates.contract import Case, InformationContract
from tests.surrogates.plain import MEANS
from tests.toys import Gumbel

NU = np.array([-4, -2.5, -1, -0.2, 0, 0.4, 1.5, 2.5])
VALUES = {"theta": 9.0, "residual_variance": 0.7, "natural_response": 0.2, "run_sigma2": 0.1}
SPACING = 0.125  # of the grid that stands for a continuous response


def responses():
    for family, kind in FAMILIES.items():
        links = [LINKS[name] for name in links_of(family)] + [Gumbel()] * issubclass(Gumbel, kind.link_type)
        for link in links:
            plain = kind(link, **{each.name: VALUES[each.name] for each in kind.own_parameters})
            yield plain
            if plain.is_bounded:
                yield (plain := plain.changed(trials=3))
            for extension in EXTENSIONS if link.name in ("logit", "log") else ():
                with suppress(InputError):
                    yield extension.of(plain, VALUES[extension.own_parameters[0].name])


@pytest.fixture(params=list(responses()), ids=str)
def response(request):
    return request.param


def table(response, nu, order=0):
    """Every likely y as a column; and its probability at each ν, followed by its derivatives' factors."""
    is_count = response.least == 0
    y = (np.arange(min(response.largest, 250) + 1.0) if is_count else np.arange(-12, 12, SPACING))[:, None]
    log_likelihood, *derivatives = response.log_likelihood(y, nu, order)
    return y, np.exp(log_likelihood + response.log_constant(y)) * (1 if is_count else SPACING), *derivatives


def is_closed(response):
    """A run effect is integrated by quadrature, and its weights come from a table."""
    return response.unmixed is response


def test_every_link_has_a_family():
    assert {link for family in FAMILIES for link in links_of(family)} == set(LINKS)


@pytest.mark.parametrize("name", MEANS)
def test_the_mean_is_the_textbook_one(name):
    np.testing.assert_allclose(LINKS[name].mean(NU), MEANS[name](NU), rtol=1e-12)


def test_probabilities_sum_to_one_and_have_the_links_mean(response):
    y, probability = table(response, NU)
    np.testing.assert_allclose(probability.sum(0), 1, rtol=1e-12 if is_closed(response) else 1e-10)
    np.testing.assert_allclose((y * probability).sum(0), response.trials * response.mean(NU), atol=1e-13)


def test_derivatives_match_finite_differences_and_are_concave(response):
    nu, y = np.append([-30, -9.5], NU), table(response, NU)[0][:4]
    terms, above, below = (np.array(response.log_likelihood(y, nu + h, 2)) for h in (0, 1e-5, -1e-5))
    np.testing.assert_allclose(terms[1:], (above - below)[:-1] / 2e-5, rtol=1e-6, atol=1e-7)
    assert terms[2].max() <= 0 or "natural_response" in response.parameters


def test_the_weight_is_the_variance_of_the_score(response):
    _, probability, score = table(response, NU, 1)
    weight, slope = response.weights(NU)
    np.testing.assert_allclose(
        weight, (probability * score**2).sum(0), rtol=1e-10 if is_closed(response) else 1e-6
    )
    above, below = (np.log(response.weights(NU + h)[0]) for h in (1e-5, -1e-5))
    np.testing.assert_allclose(slope, (above - below) / 2e-5, rtol=1e-6, atol=1e-8)


def test_the_compiled_likelihood_is_the_plain_one(response):
    for y in (np.zeros(8), np.ones(8)):
        out = terms_at(response.compiled_likelihood(), y, NU)
        value, *derivatives = response.log_likelihood(y, NU, 2)
        above, below = (response.log_likelihood(y, NU + h, 2)[2] for h in (1e-5, -1e-5))
        assert np.abs(out[0] - value).max() < 1e-11
        np.testing.assert_allclose(out[1:3], derivatives, rtol=1e-10, atol=1e-13)
        np.testing.assert_allclose(out[3], (above - below) / 2e-5, rtol=1e-6, atol=1e-8)


def test_draws_and_quantiles_follow_the_distribution(response):
    count, nu = 20_000, np.array([0.4])
    y, probability = table(response, nu)
    normals = special.ndtri((np.arange(count) + 0.5) / count)[:, None]
    if is_mixed := response.normals_per_run > 1:
        normals = np.random.default_rng(1).standard_normal((count, response.normals_per_run))
    random = 2 / count**0.5  # four standard errors
    for sample, error in (
        (response.draw(np.random.default_rng(0), nu.repeat(count)), random),
        (response.quantiles(np.full((1, count, 1), nu), normals).ravel(), random if is_mixed else 1 / count),
    ):
        if response.least < 0:
            sample, error = (sample / SPACING).round() * SPACING, error + SPACING**3 / 24
        np.testing.assert_allclose((sample == y).mean(1), probability[:, 0], rtol=0, atol=error)


@pytest.mark.parametrize("sigma2", [0.05, 0.3])
def test_exact_information_is_the_variance_of_the_marginal_score(response, sigma2):
    eta, z = np.array([-1.2, 0.3]), np.linspace(-8, 8, 321)

    def marginal(shift):
        first, second = (table(response, e + (sigma2 + shift[2]) ** 0.5 * z)[1] for e in eta + shift[:2])
        return (first * special.softmax(-(z**2) / 2) @ second.T).ravel()

    changes = np.array([(marginal(h) - marginal(-h)) / 2e-5 for h in 1e-5 * np.eye(3)])
    truth = changes / marginal(np.zeros(3)).clip(1e-300) @ changes.T
    np.testing.assert_allclose(response.exact(1e-8).q([eta], sigma2)[0], truth[:2, :2], atol=1e-7)
    joint, is_exact = joint_information(response, eta, np.ones((2, 1)), [[sigma2]])
    np.testing.assert_allclose(joint[:3, :3], truth, atol=1e-7 if is_exact else 0.02 * truth.max())


class TestExactRoute(InformationContract):
    @pytest.fixture
    def case(self, response):
        size = 2 if response.parameters and not response.is_bounded else 3  # their outcomes are many
        return Case(response.exact(1e-11), size, (0.1, 4 if size == 3 else 1), is_even=response.is_symmetric)


class TestAveraged(InformationContract):
    @pytest.fixture
    def case(self, response):
        return Case(Averaged(response), 5, (0.1, 4), is_even=response.is_symmetric)


def test_the_attenuation_gives_the_marginal_mean(response):
    link, z = response.link_function, np.linspace(-8, 8, 321)
    if link.attenuation_scale is None:
        with pytest.raises(InputError, match=f"not for {link.name}"):
            link.attenuation(2.0)
    else:
        marginal = link.mean(NU[:, None] + 2**0.5 * z) @ special.softmax(-(z**2) / 2)
        np.testing.assert_allclose(link.mean(link.attenuation(2.0) * NU), marginal, atol=0.01)


def test_identities_and_words_tell_responses_apart():
    every = list(responses())
    for key in (
        lambda r: json.dumps(r.identity()),
        str,
        lambda r: r.in_full,
        lambda r: (r.in_r, *r.parameters),
    ):
        assert len(set(map(key, every))) == len(every)
    assert all(response_of(**r.identity()) == r for r in every if r.link in LINKS)
