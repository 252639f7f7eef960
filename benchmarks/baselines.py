"""What a good NumPy programmer would write from the paper. None of it uses blockopt."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

_NUMBERS_AT_ONCE = 1 << 16  # so that a piece stays in the cache


@dataclass(frozen=True)
class Enumeration:
    """Logit Q as a sum over all 2ᵐ outcomes, on a trapezoid rule of `nodes` nodes within ±`reach` σ.

    It is tuned: likelihoods are built in place by doubling, and all the sums are matrix products.
    """

    sigma2: float
    nodes: int
    reach: float

    @classmethod
    def cheapest(cls, eta: np.ndarray, sigma2: float, accuracy: float) -> "Enumeration":
        """With the fewest nodes that meet the accuracy at these very points."""
        truth = cls(sigma2, 201, 10).q(eta)
        rules = (
            cls(sigma2, nodes, reach) for nodes in range(15, 201, 2) for reach in (4.5, 5, 5.5, 6, 6.5, 7)
        )
        return next(rule for rule in rules if largest_error(rule.q(eta), truth) <= accuracy)

    def rule(self) -> tuple[np.ndarray, np.ndarray]:
        z, step = np.linspace(-self.reach, self.reach, self.nodes, retstep=True)
        return np.sqrt(self.sigma2) * z, np.exp(-z * z / 2) * step / np.sqrt(2 * np.pi)

    def q_as_written(self, eta: np.ndarray) -> np.ndarray:
        """The paper's formula, vectorised by broadcasting over rows, outcomes, runs and nodes."""
        (n, m), (u, weight) = eta.shape, self.rule()
        outcomes = (np.arange(2**m)[:, None] >> np.arange(m) & 1).astype(bool)[..., None]
        rows, q = max(1, _NUMBERS_AT_ONCE // (2**m * m * self.nodes)), np.empty((n, m, m))
        for start in range(0, n, rows):
            p = special.expit(eta[start : start + rows, None, :, None] + u)
            joint = np.where(outcomes, p, 1 - p).prod(axis=2) * weight
            slopes = np.vecdot(outcomes - p, joint[:, :, None])
            q[start : start + rows] = (slopes / joint.sum(axis=2, keepdims=True)).mT @ slopes
        return q

    def q(self, eta: np.ndarray) -> np.ndarray:
        (n, m), (u, weight) = eta.shape, self.rule()
        exp_u = np.exp(u)
        outcomes = (np.arange(2**m)[:, None] >> np.arange(m) & 1).astype(float)
        rows, q = max(1, _NUMBERS_AT_ONCE // (2**m * self.nodes)), np.empty((n, m, m))
        table = np.empty((2**m, rows, self.nodes))
        for start in range(0, n, rows):
            odds = np.exp(eta[start : start + rows]).T[:, :, None] * exp_u
            fails, likelihood = 1 / (1 + odds), table[:, : odds.shape[1]]
            likelihood[0] = weight * fails.prod(axis=0)
            for j in range(m):
                np.multiply(likelihood[: 1 << j], odds[j], out=likelihood[1 << j : 2 << j])
            columns = np.concatenate([odds * fails, np.ones_like(odds[:1])])
            moments = likelihood.transpose(1, 0, 2) @ columns.transpose(1, 2, 0)
            probability = moments[..., m:]
            slopes = outcomes * probability - moments[..., :m]
            q[start : start + rows] = (slopes / probability).mT @ slopes
        return q


def largest_error(q: np.ndarray, truth: np.ndarray) -> float:
    """Relative to each matrix's largest entry."""
    return float((np.abs(q - truth).max(axis=(1, 2)) / np.abs(truth).max(axis=(1, 2))).max())


class ReachedError(Exception):
    """Ends a search at its goal."""


def papers_search(enumeration: Enumeration, beta: np.ndarray, goal: float, seed: int) -> int:
    """Finite-difference BFGS on two blocks of four, as the paper's design has, from random starts.

    It stops at the very first value that reaches the goal, and returns the number of starts.
    """

    def loss(point: np.ndarray) -> float:
        f = np.concatenate([np.ones((2, 4, 1)), np.sin(point[1:]).reshape(2, 4, 2)], axis=2)
        q = enumeration.q(np.einsum("bmp,dp->dbm", f, beta).reshape(-1, 4)).reshape(-1, 2, 4, 4)
        share = special.expit(point[0]) * np.array([1, -1]) + [0, 1]
        value = np.linalg.slogdet(np.einsum("b,dbij->dij", share, f.mT @ q @ f)).logabsdet.mean()
        if value >= goal:
            raise ReachedError
        return -value

    rng = np.random.default_rng(seed)
    for starts in itertools.count(1):
        try:
            optimize.minimize(loss, np.append(0, np.arcsin(rng.uniform(-1, 1, 16))), method="BFGS")
        except ReachedError:
            return starts
    raise AssertionError("unreachable")
