import numpy as np
import pytest
from scipy import optimize

from designer.criteria.inverse import invert
from designer.io.studyfile import load_study
from designer.methods.variants import method_for
from designer.objective.definition import Objective
from designer.search.lbfgs import maximise
from designer.search.problem import Problem
from designer.study.design import Support
from designer.study.layout.moves import random_blocks
from surrogates.methods import MQL
from surrogates.runtime import Runtime
from tests.studies import coded


def problem_of(criterion, has_slopes=False):
    coefficients = {"intercept": 0.2, "x": {"uniform": [1, 2]}, "log(dose)": 0.5, "x:log(dose)": -0.3}
    study = coded(
        "x * log(dose)" + has_slopes * " + (x | block)",
        coefficients,
        2,
        3,
        factors={"dose": {"range": [0.1, 10]}},
        design={"criterion": criterion, "terms": ["x", "log(dose)"] * (criterion == "Ds")},
        prior={"draws": 64, **({"sigma2": None, "covariance": [[1, 0.3], [0.3, 0.5]]} if has_slopes else {})},
    )
    study = load_study(study)
    return Problem.of(Objective.of(study), method_for(MQL, study), study.prior.fixed, Runtime())


def some_design(problem, seed=0):
    rng = np.random.default_rng(seed)
    return Support(random_blocks(problem.layout, rng, 4), rng.dirichlet(4 * [5]))


@pytest.mark.parametrize(
    ("criterion", "has_slopes"), [("D", False), ("A", False), ("Ds", False), ("D", True)]
)
def test_gradients_match_finite_differences(criterion, has_slopes):
    problem = problem_of(criterion, has_slopes)
    (x, weights), rng = some_design(problem), np.random.default_rng(1)
    _, by_setting, by_weight = problem.value_and_gradients(x[None], weights[None])
    dx, dw = 1e-6 * rng.normal(size=x.shape), 1e-6 * rng.normal(size=weights.shape)
    change = problem.value_of(Support(x + dx, weights + dw)) - problem.value_of(Support(x - dx, weights - dw))
    assert 2 * (np.sum(by_setting * dx) + np.sum(by_weight * dw)) == pytest.approx(change, rel=1e-6)


@pytest.mark.parametrize("criterion", ["D", "A", "Ds"])
def test_the_sensitivity_bounds_every_other_design(criterion):
    problem = problem_of(criterion)
    design = some_design(problem)
    sensitivity = problem.sensitivity(design)
    assert np.exp(sensitivity.at(design.x[None])[0]) @ design.weights == pytest.approx(1)
    for seed in range(1, 20):
        other = some_design(problem, seed)
        ceiling = np.log(np.exp(sensitivity.at(other.x[None])[0]) @ other.weights)
        assert problem.value_of(other) - sensitivity.design_value <= ceiling


@pytest.mark.parametrize("criterion", ["D", "A"])
def test_a_thinned_sensitivity_is_near_the_whole(criterion):
    problem = problem_of(criterion)
    sensitivity, x = problem.sensitivity(some_design(problem)), some_design(problem, 1).x[None]
    np.testing.assert_allclose(
        sensitivity.thinned(16, np.random.default_rng(0)).at(x), sensitivity.at(x), atol=0.02
    )


def test_inverses_match_lapack_and_flag_the_singular():
    roots = np.random.default_rng(0).normal(size=(20, 5, 7))
    roots[0, 4] = roots[0, 3]
    matrices = roots @ roots.mT
    inverted = invert(matrices)
    np.testing.assert_allclose(inverted.inverse[1:], np.linalg.inv(matrices[1:]), rtol=1e-9)
    np.testing.assert_allclose(inverted.log_det[1:], np.linalg.slogdet(matrices[1:]).logabsdet)
    assert np.flatnonzero(inverted.is_singular).tolist() == [0]
    assert np.isfinite(inverted.inverse).all()


def test_the_ascent_solves_bounded_least_squares_as_scipy_does():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(6, 12, 8)), 3 * rng.normal(size=(6, 12))

    def objective(points, rows):
        residual = b[rows] - np.einsum("rij,rj->ri", a[rows], points)
        return -0.5 * (residual**2).sum(1), np.einsum("rij,ri->rj", a[rows], residual)

    points, _ = maximise(objective, rng.random((6, 8)), np.ones((6, 8)), 1e-14, 500)
    truth = [optimize.lsq_linear(*each, (0, 1), "bvls").x for each in zip(a, b, strict=True)]
    np.testing.assert_allclose(points, truth, atol=1e-5)
