"""Fitted surrogates against other people's interpolators, and against published values."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.interpolate import make_interp_spline

from store import Store
from surrogates.exact import exact_information
from surrogates.fitted.kriging import Covariance
from tests.store.toys import FORMAT_1, FORMAT_2
from tests.training.fits import domain, trained
from training.grid import Grid, warp_for


@pytest.mark.parametrize(
    ("where", "degree"),
    [
        (domain(2), 1),
        (domain(2, (1, 10)), 1),
        (domain(2, (0, 3), 4, "cloglog"), 3),
        (domain(3, 1, 4, "cloglog"), 3),
        (domain(4), 3),
    ],
    ids=str,
)
def test_a_spline_is_scipys_on_the_full_grid(where, degree):
    """Here every node is labelled and every entry has its own spline, with no use of symmetry."""
    m, warp, exact = where.block_size, warp_for(where), exact_information(where.response)
    grid = Grid(warp, degree, 6, 4 * where.has_sigma2_input)
    spline = grid.interpolate(exact.q(*grid.points()))

    knots = [np.linspace(-1, 1, 7)] * m + [np.linspace(-1, 1, 5)] * where.has_sigma2_input

    def unwarped(x):
        return warp.eta(x[:, :m]), warp.sigma2(x[:, -1])

    nodes = np.stack(np.meshgrid(*knots, indexing="ij"), axis=-1)
    values, vectors = np.linalg.eigh(exact.q(*unwarped(nodes.reshape(-1, len(knots)))))
    roots = (vectors * np.sqrt(values.clip(0))[:, None] @ vectors.mT).reshape(*nodes.shape[:-1], m, m)
    x = np.random.default_rng(0).uniform(-1, 1, (10, len(knots)))
    for point, q in zip(x, spline.q(*unwarped(x)), strict=True):
        root = roots
        for axis, coordinate in zip(knots, point, strict=True):
            root = make_interp_spline(axis, root, degree)(coordinate)
        assert_allclose(q, root @ root, atol=1e-7)  # the coefficients are float32


@pytest.mark.parametrize("options", [{}, {"fill": "kriging", "points": 200}], ids=str)
@given(st.floats(-4, 4), st.floats(-4, 4))
def test_a_spline_is_smooth_across_ties_and_a_zero_sum(options, first, second):
    spline = trained(domain(3), **options).fitted
    a = np.tile([[1.0, 2, 3], [2, -1, 0.5], [3, 0.5, 4]], (2, 1, 1))
    step = np.array([[1e-9, 0, 0], [-1e-9, 0, 0]])
    for fold in ([first, first, second], [first, second, -first - second]):
        for either_side in spline.q_and_gradient(fold + step, 5, a):
            assert_allclose(*either_side, atol=1e-8)


def test_wendland_is_the_function_of_r_fields():
    covariance = Covariance("wendland", np.full(4, 2.0))
    points = np.outer([0, 0.5, 2, 3], [1, 0, 0, 0])
    assert_allclose(covariance.between(points[:1], points)[0], [1, 0.500565, 0, 0], atol=1e-6)


@pytest.mark.parametrize("dimensions", [1, 2, 5, 8, 17])
def test_wendland_is_as_published_in_any_dimension(dimensions):
    """Wendland (2005), Scattered Data Approximation: φ with k = 2."""
    points = np.random.default_rng(dimensions).uniform(0, dimensions**-0.25, (13, dimensions))
    r, n = np.linalg.norm(points[:, None] - points, axis=2), dimensions // 2 + 3
    expected = (1 - r).clip(0) ** (n + 2) * ((n * n + 4 * n + 3) * r * r + (3 * n + 6) * r + 3) / 3
    assert_allclose(Covariance("wendland", np.ones(dimensions)).between(points, points), expected, atol=1e-14)


def test_matern_is_right_to_rounding_near_and_far():
    r = np.append(np.linspace(0, 20, 2001), [300, 1e6])
    s = np.sqrt(5) * r
    values = Covariance("matern52", np.ones(1)).between(np.zeros((1, 1)), r[:, None])[0]
    assert_allclose(values, (1 + s + s * s / 3) * np.exp(-s), rtol=2e-14, atol=1e-280)


@pytest.mark.parametrize("options", [{"recipe": "paper"}, {"kind": "wendland"}], ids=str)
def test_kriging_passes_through_its_labels(options):
    training = trained(domain(2), points=400, **options)
    labels = training.labels
    assert_allclose(training.fitted.q(labels.eta, labels.sigma2), labels.q, atol=2e-6)


@pytest.mark.parametrize("path", [FORMAT_1, FORMAT_2], ids=lambda path: path.stem)
def test_the_documented_formulas_give_the_stored_predictions(path):
    names = runpy.run_path(str(Path(__file__).parents[2] / "docs/read_fit.py"))
    store = Store(path)
    for record in store.records():
        fitted, fresh = store.load(record.id), store.validation(record.id)
        export = fitted.export()
        attributes = record.to_dict() | {"fit": {"form": export.form, "settings": export.settings}}
        arrays = {f"fit/{name}": array for name, array in export.arrays.items()}
        for eta, sigma2 in zip(fresh.eta[:8], fresh.sigma2, strict=False):
            assert_allclose(
                names["q"](attributes, arrays, eta, sigma2), fitted.q([eta], sigma2)[0], atol=1e-9
            )
