"""Marginal quasi-likelihood, averaged over the random effects: Q ≈ E (W(η + L z)⁻¹ + L Lᵀ)⁻¹.

W holds each run's own Fisher information, and z is standard normal. This is positive semi-definite, within
a few percent of exact Q, and nearer as trials and blocks grow, which is where exact Q is out of reach.

Its joint information takes z as one more parameter with a normal prior, and eliminates it. That keeps what
the response's parameters cost the coefficients. But it takes G as orthogonal to them, as it is in a linear
model, and has an identity matrix in G's place.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from surrogates.approximate.averaged_kernel import Nodes, Tables, average
from surrogates.exact.limits import check_variances
from surrogates.exact.quadrature import Trapezoid
from surrogates.loadings import as_slope_batch
from surrogates.protocol import NO_GRADIENT, Array, OnePass, as_matrices
from surrogates.response import Response
from surrogates.run_information import table_of

# Of the rules, by the number of effects; far below the method's own error.
_ACCURACIES = {1: 1e-4, 2: 2e-3}
_AS_TRIALS = 2.0  # the weights are about as smooth as the likelihood of so many trials
_PULL, _FARTHEST = 1.5, 7.0  # a run in a tail informs most at about z = σ, so the rule reaches further
_SAMPLED_NODES = 256  # for more effects than a lattice can serve


@dataclass(frozen=True)
class _Averaging:
    response: Response
    is_joint: bool = False

    def _variances(self, effects: int) -> int:
        return self.is_joint * (math.comb(effects + 1, 2) + len(self.response.parameters))

    def _lattice(self, effects: int, variance: Array) -> tuple[Array, Array]:
        """The step and the radius of a trapezoid rule, for runs with at most these variances."""
        trapezoid = Trapezoid(self.response, _ACCURACIES[effects], _AS_TRIALS)
        reach, normal_term, link_term = trapezoid.constants(1)
        if self.response.link_function.is_linear:
            return np.ones(len(variance)), np.zeros(len(variance))
        check_variances(variance)
        radius = np.minimum(np.sqrt(reach**2 + _PULL**2 * variance), _FARTHEST)
        if self.response.link_function.is_exponential:  # the weights may grow without end
            radius = reach + np.sqrt(variance)
        return 1 / np.sqrt(normal_term + link_term * variance), radius * (variance > 0)

    def _seconds(self, block_size: int, effects: int, nodes: float) -> float:
        size = block_size + self._variances(effects)
        per_node = 4e-9 * block_size * (1 + 2 * (size > block_size + 1)) + 6e-11 * effects * size**2
        return 3e-8 + 1e-9 * size**2 + nodes * (per_node + 3e-9 * effects**2)

    def _average(self, eta: Array, loadings: Array, nodes: Nodes, a: Array) -> tuple[Array, Array, Array]:
        (n, m, r), tables = loadings.shape, _tables(self.response, eta.shape[1], self.is_joint)
        if not self.response.is_bounded:
            self.response.link_function.mean(eta.max(initial=0, keepdims=True))  # refuses an absurd count
        if not self.is_joint:
            return average(tables, eta, loadings, nodes, a)
        size = m + self._variances(r)
        kept = np.delete(np.arange(size), slice(m, m + math.comb(r + 1, 2)))
        rest = np.ascontiguousarray(a[:, kept[:, None], kept]) if len(a) else a
        joint = np.tile(np.eye(size), (n, 1, 1))
        joint[:, kept[:, None], kept], in_eta, in_loadings = average(tables, eta, loadings, nodes, rest)
        return joint, in_eta, in_loadings


class Averaged(_Averaging, OnePass):
    """For a lone intercept."""

    @property
    def variances(self) -> int:
        return self._variances(1)

    def cost(self, block_size: int, sigma2: float) -> float:
        step, radius = self._lattice(1, np.array([sigma2], np.float64))
        return self._seconds(block_size, 1, 1 + 2 * float(radius[0] // step[0]))

    def _evaluate(self, eta: Array, sigma2: Array, a: Array) -> tuple[Array, Array]:
        step, radius = self._lattice(1, sigma2)
        nodes = Nodes(*_ball(1, int((radius / step).max(initial=0))), step, radius)
        loadings = np.sqrt(sigma2)[:, None, None].repeat(eta.shape[1], axis=1)
        return self._average(eta, loadings, nodes, a)[:2]


@dataclass(frozen=True)
class AveragedWithSlopes(_Averaging):
    """For any random effects. One rule serves every block, so that Q is smooth in the loadings."""

    largest_variance: float = 4.0  # that the effects give a run

    def q(self, eta: Array, loadings: Array) -> Array:
        return self._evaluate(*as_slope_batch(eta, loadings), NO_GRADIENT)[0]

    def q_and_gradient(self, eta: Array, loadings: Array, a: Array) -> tuple[Array, Array, Array]:
        eta, loadings = as_slope_batch(eta, loadings)
        return self._evaluate(eta, loadings, as_matrices(a, eta, self._variances(loadings.shape[2])))

    def cost(self, block_size: int, loadings: Array) -> float:
        effects = np.shape(loadings)[-1]
        return self._seconds(block_size, effects, len(self._nodes(effects, 0).points))

    def _evaluate(self, eta: Array, loadings: Array, a: Array) -> tuple[Array, Array, Array]:
        loadings = np.require(loadings, requirements=["C", "W"])
        return self._average(eta, loadings, self._nodes(loadings.shape[2], len(eta)), a)

    def _nodes(self, effects: int, rows: int) -> Nodes:
        if effects not in _ACCURACIES and not self.response.link_function.is_linear:
            return Nodes(*_sampled(effects), np.ones(rows), np.full(rows, np.inf))
        step, radius = self._lattice(min(effects, 2), np.array([self.largest_variance]))
        return Nodes(*_ball(effects, int(radius[0] / step[0])), step.repeat(rows), np.full(rows, np.inf))


@lru_cache(maxsize=64)
def _tables(response: Response, block_size: int, is_joint: bool) -> Tables:
    runs = response.runs_of(block_size)
    distinct = list(dict.fromkeys(runs))
    tables = np.array([table_of(run, is_joint) for run in distinct])
    return Tables(tables, np.array(list(map(distinct.index, runs))), len(response.parameters) * is_joint)


@lru_cache(maxsize=64)
def _ball(effects: int, radius: int) -> tuple[Array, Array]:
    """The points with whole coordinates within about `radius` of 0."""
    points = np.indices(effects * [2 * radius + 1], np.float64).reshape(effects, -1).T - radius
    points = np.ascontiguousarray(points[(points**2).sum(1) <= (radius + 0.5) ** 2])
    return points, np.zeros(len(points))


@lru_cache(maxsize=8)
def _sampled(effects: int) -> tuple[Array, Array]:
    """Quasi-random normal points of equal weight, with exact first, second and third moments."""
    from surrogates.likelihood.sampling import sobol_normals

    half = sobol_normals(effects, _SAMPLED_NODES // 2, seed=(effects,))
    half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
    points = np.vstack([half, -half])
    return points, (points**2).sum(1) / 2
