"""The tests that every criterion, method, kind of random effects and block rule inherits from its table."""

import numpy as np
import pytest

from designer.criteria import CRITERIA
from designer.io.studyfile import load_study
from designer.search.variables import Variables
from designer.study.effects import EFFECTS
from designer.study.layout import BLOCK_RULES
from designer.study.layout.moves import crossovers, random_blocks, variations
from surrogates.errors import InputError
from surrogates.families import response_of
from surrogates.methods import METHODS, MQL, Settings
from tests.studies import coded
from tests.surrogates.contract import Case, InformationContract
from tests.toys import LastVariance

BASIS = np.triu(np.random.default_rng(0).uniform(0.5, 2, (4, 4)))
PRIOR = np.array([0.2, 0.5, 0.3])


def informations(seed):
    roots = np.random.default_rng(seed).normal(size=(6, len(PRIOR), 4, 7))
    return roots @ roots.mT


class SomeEstimands:
    """One that differs by draw, and one that does not."""

    def of_targets(self, basis):
        gradients = np.random.default_rng(0).normal(size=(len(PRIOR), 2, 4)) @ basis
        return [gradients.mT @ gradients, self.of_predictions(basis)]

    def of_predictions(self, basis):
        return (basis.T @ basis)[None]


def criterion_of(kind, basis):
    return kind.of(basis, [1, 3]).at(SomeEstimands())


@pytest.mark.parametrize("kind", [*CRITERIA.values(), LastVariance], ids=lambda kind: kind.name)
class TestCriterion:
    def test_it_is_concave_increasing_and_log_homogeneous(self, kind):
        criterion, a, b = criterion_of(kind, BASIS), informations(1), informations(2)
        at_a, at_b, at_sum, tripled = (criterion.value(m, PRIOR) for m in (a, b, a + b, 3 * a))
        np.testing.assert_allclose(tripled, at_a + np.log(3))
        assert (at_sum - np.log(2) > (at_a + at_b) / 2).all()
        assert (at_sum > np.maximum(at_a, at_b)).all()

    def test_its_derivative_matches_finite_differences(self, kind):
        criterion, a, step = criterion_of(kind, BASIS), informations(1), 1e-6 * informations(2)
        value, derivative = criterion.value_and_derivative(a, PRIOR)
        np.testing.assert_allclose(value, criterion.value(a, PRIOR))
        change = criterion.value(a + step, PRIOR) - criterion.value(a - step, PRIOR)
        np.testing.assert_allclose(2 * (derivative * step).sum((1, 2, 3)), change, rtol=1e-6)

    def test_what_it_reports_does_not_depend_on_the_basis(self, kind):
        a, plain, turned = informations(1)[0], criterion_of(kind, np.eye(4)), criterion_of(kind, BASIS)
        expected = plain.reported(plain.value(a, PRIOR))
        assert turned.reported(turned.value(BASIS.T @ a @ BASIS, PRIOR)) == pytest.approx(expected)
        assert (plain.reported(1) > plain.reported(0)) == kind.meaning.endswith("larger is better")


def built(kind, **settings):
    """For the first response that it serves."""
    for response in (response_of(), response_of("poisson")):
        try:
            return response, kind.for_intercept(response, Settings(1e-11, 0.3, samples=1024, **settings))
        except InputError:
            continue
    raise AssertionError(f"{kind.name} serves neither response")


class TestSmoothMethod(InformationContract):
    @pytest.fixture(params=[name for name, kind in METHODS.items() if not kind.has_jumps])
    def case(self, request):
        response, information = built(METHODS[request.param])
        return Case(information, 3, (0.1, 4), is_even=response.is_symmetric)


@pytest.mark.parametrize("kind", METHODS.values(), ids=METHODS)
def test_a_methods_facts_are_true(kind):
    (response, information), eta = built(kind), np.array([[-1.0, 0.2, 2.0]])
    q, truth = information.q(eta, 3.0), response.exact(1e-11).q(eta, 3.0)
    assert (np.abs(q - truth).max() < 1e-7) == kind.aims_at_exact
    assert hasattr(information, "q_and_error") == kind.takes_samples
    assert (built(kind, correlation="autoregressive")[1].q(eta, 3.0) != q).any() == kind.takes_correlation


def study_of(formula="x + z", prior=None, z=None, **design):
    factors = {
        "z": {"range": [0.1, 40]} | (z or {}),
        "g": {"levels": ["a", "b"]},
        "t": {"range": [0, 1], "per_block": True},
    }
    coefficients = {"intercept": 0.2, "x": {"uniform": [1, 2]}, "z": 0.05}
    return load_study(coded(formula, coefficients, 0.7, 3, factors=factors, prior=prior, design=design))


WITH_EFFECTS = [
    study_of(),
    study_of("x + z + (x | block)", {"sigma2": None, "covariance": [[1, 0.3], [0.3, 0.5]]}),
]


@pytest.mark.parametrize("kind", EFFECTS)
def test_random_effects_add_their_covariance_to_every_method(kind):
    (study,) = [study for study in WITH_EFFECTS if type(study.model.effects) is kind]
    effects, response, draws = study.model.effects, study.response, study.prior.sample(2, 0)
    terms = study.model.matrix(random_blocks(study.layout, np.random.default_rng(0), 3))
    eta, spread = (draws.beta @ terms.mT).reshape(-1, 3), effects.spread(terms, draws, slice(None))
    z = effects.matrix(terms)[:, None]
    assert z.shape[-1] == len(effects.names)
    marginal = (z @ draws.covariance @ z.mT).reshape(-1, 3, 3) + np.eye(3) / response.weights(eta)[0][:, None]
    q = effects.method(MQL, response, Settings()).q(eta, spread)
    np.testing.assert_allclose(q, np.linalg.inv(marginal), atol=1e-12)
    exact = effects.exact(response, 3, study.widest_spread, is_joint=False).q(eta, spread)
    np.testing.assert_allclose(effects.monte_carlo(response, 8192).q(eta, spread), exact, atol=1e-3)


WITH_RULES = [
    study_of(repeats=False, constraints=["z + 10 * t <= 30"]),
    study_of(z={"monotone": True}),
    study_of(z={"min_gap": 9}),
    study_of(include=[{"z": 3, "g": "b"}, {"x": 0.5}]),
    study_of(sequences={"g": [["a", "b", "a"], ["b", "b", "a"]]}),
]


@pytest.mark.parametrize("kind", BLOCK_RULES)
class TestBlockRule:
    @pytest.fixture
    def layout(self, kind):
        return next(s.layout for s in WITH_RULES if any(type(rule) is kind for rule in s.layout.rules))

    def test_it_applies_only_if_asked_for_and_names_its_breach(self, kind, layout):
        free, rng = study_of().layout, np.random.default_rng(0)
        assert free.rules == ()
        assert any(kind.breach in layout.breaches(block) for block in random_blocks(free, rng, 200))

    def test_random_blocks_keep_it_and_have_neighbours_that_do(self, layout):
        rng = np.random.default_rng(0)
        x, others = random_blocks(layout, rng, 200).reshape(2, 100, 3, -1)
        for blocks in (x, crossovers(layout, rng, x, others), [layout.randomised(b, rng) for b in x]):
            assert layout.allows(np.array(blocks)).all()
            assert not np.ptp(np.array(blocks)[..., layout.region.is_per_block], axis=1).any()
        assert layout.allows(variations(layout, rng, x, 0, others)).any(axis=1).all()
        np.testing.assert_array_equal(layout.mended(x), x)

    def test_its_linearisation_foretells_its_excess(self, layout):
        rng, variables = np.random.default_rng(0), Variables(layout)
        x = random_blocks(layout, rng, 200)
        x = x[(variables.of(x) % 1 > 0).all(axis=1)]  # at the ends of ranges, factors tie
        move = 1e-7 * rng.normal(size=variables.of(x).shape)
        truth = layout.excess(variables.placed_in(x, variables.of(x) + move))
        np.testing.assert_allclose(variables.constraints(x).excess_after(move), truth, atol=1e-13)
