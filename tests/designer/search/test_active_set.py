import numpy as np
import pytest
from scipy import optimize

from designer.io.studyfile import load_study
from designer.search.active_set import Constraints
from designer.search.climb import climb
from designer.search.lbfgs import maximise
from designer.search.variables import Variables
from designer.study.layout.moves import random_blocks
from tests.studies import coded

SIZE, COUNT, TERMS = 8, 10, 3


def random_rows(rng, kind):
    """Convex constraints that the start keeps, and about half of which it touches."""
    variable = np.array([rng.choice(SIZE, TERMS, replace=False) for _ in range(COUNT)])
    slope = rng.normal(size=variable.shape) * 10 ** rng.uniform(
        -2 * (kind == "ill-scaled"), 0, variable.shape
    )
    excess = -0.3 * rng.random(COUNT) * (rng.random(COUNT) < 0.6)
    if kind == "equality":
        variable[1], slope[1], excess[:2] = variable[0], -slope[0], 0
    rate = 3.0 * (slope > 0) * (kind == "curved")
    return Constraints(*(part[None, None] for part in (excess, variable, slope, rate)))


@pytest.mark.parametrize("kind", ["plain", "ill-scaled", "equality", "curved"])
def test_the_ascent_solves_constrained_least_squares_as_slsqp_does(kind):
    rng = np.random.default_rng(0)
    for _ in range(100):
        a, b, rows = rng.normal(size=(12, SIZE)), 3 * rng.normal(size=12), random_rows(rng, kind)
        start = rng.uniform(-0.2, 1.2, (1, SIZE)).clip(0, 1)

        def loss(point, a=a, b=b):
            return 0.5 * np.sum((b - a @ point) ** 2), a.T @ (a @ point - b)

        def room(point, rows=rows, start=start):
            return -rows.excess_after(point - start)[0, 0]

        def objective(points, _, loss=loss, room=room):
            assert room(points[0]).min() > -1e-10
            assert 0 <= points.min() <= points.max() <= 1
            return tuple(-np.array([part]) for part in loss(points[0]))

        _, value = maximise(objective, start, rng.uniform(4, 40, (1, SIZE)), 1e-13, 500, constraints=rows)
        limits = {"bounds": SIZE * [(0, 1)], "constraints": {"type": "ineq", "fun": room}}
        truth = optimize.minimize(loss, start[0], jac=True, method="SLSQP", tol=1e-12, **limits)
        assert -value[0] == pytest.approx(truth.fun, rel=1e-6)


def layout_of(factors, block_size, **design):
    return load_study(
        coded("a + b", {"intercept": 0, "a": 0, "b": 0}, 1, block_size, factors=factors, design=design)
    ).layout


@pytest.mark.parametrize("repeats", [True, False])
def test_rows_foretell_the_excess_after_a_small_move(repeats):
    factors = {"a": {"range": [0.1, 50]}, "b": {"range": [2, 5], "per_block": True}, "c": {"levels": [1, 2]}}
    rules = {"constraints": ["a + 4 * b - c <= 40"], "disallow": [{"c": 2, "a": [1, 3], "b": [3, 4]}]}
    layout, rng = layout_of(factors, 3, repeats=repeats, **rules), np.random.default_rng(0)
    x = random_blocks(layout, rng, 200)
    variables = Variables(layout)
    before = variables.of(x)
    after = (before + 1e-5 * rng.normal(size=before.shape)).clip(0, 1)
    truth = layout.excess(variables.placed_in(x, after))
    np.testing.assert_allclose(variables.constraints(x).excess_after(after - before), truth, atol=1e-13)


def test_a_climb_goes_round_a_disallowed_zone():
    class Nearness:
        layout, curvature = layout_of({}, 1, disallow=[{"a": [-0.2, 0.2], "b": [-1, 0]}]), np.full(2, 8.0)

        def value_and_gradients(self, x, weights):
            return -np.sum((x - [0.8, 0.5]) ** 2, axis=(1, 2, 3)), -2 * (x - [0.8, 0.5]), weights

    found = climb(Nearness(), np.array([[[[-0.9, -0.9]]]]), np.ones((1, 1)), 1e-14)
    np.testing.assert_allclose(found.x.ravel(), [0.8, 0.5], atol=1e-6)
