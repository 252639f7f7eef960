"""The compiled products and inverses, against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from designer.criteria.inverse import invert
from designer.objective.products import pulled_to_runs, pulled_to_terms, sandwich


def positive(rng, *shape):
    root = rng.normal(size=(*shape, shape[-1] + 2))
    return root @ root.mT


@given(
    st.integers(1, 3),
    st.integers(1, 9),
    st.integers(1, 19),
    st.sampled_from([1, 2, 5, 25]),
    st.integers(1, 9),
    st.booleans(),
)
def test_products(designs, blocks, draws, m, p, is_shared):
    rng = np.random.default_rng(draws)
    f, weights = rng.normal(size=(designs, blocks, m, p)), rng.random((designs, blocks))
    q, g = positive(rng, designs, blocks, draws, m), positive(rng, 1 if is_shared else designs, draws, p)
    each, rows = f[:, :, None], q.reshape(-1, m, m)
    total = (weights[..., None, None, None] * (each.mT @ q @ each)).sum(axis=1)
    np.testing.assert_allclose(sandwich(f, rows, weights), total, atol=1e-9)
    np.testing.assert_allclose(
        pulled_to_runs(f, g), (each @ g[:, None] @ each.mT).reshape(-1, m, m), atol=1e-9
    )
    np.testing.assert_allclose(pulled_to_terms(f, g, rows), (q @ each @ g[:, None]).sum(axis=2), atol=1e-9)


@pytest.mark.parametrize(("count", "p"), [(1, 1), (9, 3), (1, 40), (3, 40), (2, 70)])
def test_inverses_in_any_units(count, p):
    rng = np.random.default_rng(p)
    plain, units = positive(rng, count, p), 10.0 ** rng.uniform(-20, 20, p)
    inverted = invert(plain * np.outer(units, units))
    np.testing.assert_allclose(inverted.inverse * np.outer(units, units), np.linalg.inv(plain), atol=1e-9)
    np.testing.assert_allclose(inverted.log_det, np.linalg.slogdet(plain).logabsdet + 2 * np.log(units).sum())
    assert not inverted.is_singular.any()


@pytest.mark.parametrize("p", [3, 70])
def test_a_singular_matrix_spoils_no_other(p):
    matrices = positive(np.random.default_rng(0), 3, p)
    matrices[1, 0], matrices[1, :, 0] = matrices[1, 1], matrices[1, :, 1]
    matrices[1, 0, 0] = matrices[1, 1, 1]
    inverted = invert(matrices)
    assert inverted.is_singular.tolist() == [False, True, False]
    assert np.isfinite(inverted.inverse).all()
    np.testing.assert_allclose(inverted.inverse[::2], np.linalg.inv(matrices[::2]), atol=1e-9)
