"""The tests that every way of computing Q inherits: subclass `InformationContract`, and give it `case`."""

from dataclasses import dataclass

import numpy as np
import pytest

from surrogates.errors import InputError


@dataclass
class Case:
    information: object
    block_size: int
    sigma2: tuple  # the interval to sample
    eta_max: float = 3.0
    is_even: bool = True  # Q(−η) = Q(η)
    is_exchangeable: bool = True  # Q permutes with η
    symmetry_tolerance: float = 1e-9  # relative to the largest entry

    def batch(self, rows=21):
        rng = np.random.default_rng(self.block_size)
        eta = rng.uniform(-self.eta_max, self.eta_max, (rows, self.block_size))
        a = rng.normal(size=(rows, self.block_size, self.block_size))
        return eta, rng.uniform(*self.sigma2, rows), a + a.mT


class InformationContract:
    def test_q_is_symmetric_and_positive_semi_definite(self, case):
        eta, sigma2, _ = case.batch()
        q = case.information.q(eta, sigma2)
        assert q.shape == (len(eta), case.block_size, case.block_size)
        assert np.abs(q - q.mT).max() <= 1e-13 * q.max()
        assert np.linalg.eigvalsh(q).min() >= -1e-13 * q.max()
        assert q.max() > 0

    def test_q_has_the_symmetries_of_its_model(self, case):
        eta, sigma2, _ = case.batch()
        order = np.arange(case.block_size)
        order = np.roll(order, 1) if case.is_exchangeable else order[::-1]
        q = case.information.q(eta, sigma2)
        image = case.information.q((-eta if case.is_even else eta)[:, order], sigma2)
        assert np.abs(image - q[:, order][:, :, order]).max() <= case.symmetry_tolerance * q.max()

    def test_gradient_matches_finite_differences(self, case):
        eta, sigma2, a = case.batch()
        eta *= 0.99
        q, gradient = case.information.q_and_gradient(eta, sigma2, a)
        np.testing.assert_allclose(q, case.information.q(eta, sigma2), rtol=0, atol=1e-12 * q.max())
        for run, step in enumerate(1e-5 * np.eye(case.block_size)):
            change = case.information.q(eta + step, sigma2) - case.information.q(eta - step, sigma2)
            slope = (a * change).sum((1, 2)) / 2e-5
            assert np.abs(gradient[:, run] - slope).max() <= 1e-5 * np.abs(gradient).max()

    def test_a_row_does_not_depend_on_its_batch(self, case):
        eta, sigma2, _ = case.batch()
        q = case.information.q(eta, sigma2)
        alone = case.information.q(eta[10:11], float(sigma2[10]))
        np.testing.assert_allclose(alone[0], q[10], rtol=0, atol=1e-13 * q.max())

    def test_an_empty_batch_gives_an_empty_result(self, case):
        m = case.block_size
        assert case.information.q(np.empty((0, m)), case.sigma2[0]).shape == (0, m, m)

    def test_bad_input_is_refused(self, case):
        eta, sigma2, a = case.batch()
        with pytest.raises(InputError, match="σ² is -1"):
            case.information.q(eta, -1)
        with pytest.raises(InputError, match="A has shape"):
            case.information.q_and_gradient(eta, sigma2, a[1:])
        eta[2, 0] = np.nan
        with pytest.raises(InputError, match="row 3, column 1"):
            case.information.q(eta, sigma2)

    def test_cost_is_positive(self, case):
        assert 0 < case.information.cost(case.block_size, case.sigma2[1]) < np.inf
