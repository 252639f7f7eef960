"""Asymptotic outcome-enumeration: section 4.1 and Algorithm 1 of Waite and Woods (2015).

As σ² grows, a block's outcomes become a threshold in η, blurred only among runs whose predictors are
close. Let λ₀ be the highest η with y = 0, and λ₁ the lowest with y = 1. Only outcomes with
λ₁ > λ₀ − γ contribute, and only those are visited.

Q is smooth in pieces, and jumps where the algorithm changes its mind on which runs are close. The
gradient is that of the piece that η lies in.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from surrogates.compiled.jit import helper, kernel
from surrogates.errors import InputError, OutOfReachError
from surrogates.families.binomial import Binomial
from surrogates.links.logit import Logit
from surrogates.protocol import Array, OnePass
from surrogates.response import Response

MAX_CLOSE_RUNS = 20
_GAMMA = 1.0  # γ of the paper
_FARTHEST_FIRST = 3.0  # see `guarded`
_SMALLEST_VARIANCE = 1e-12  # Q has terms in 1/σ⁶
_SMALLEST_PROBABILITY = 1e-200


@dataclass(frozen=True)
class Asymptotic(OnePass):
    """For the logit link with one trial a run, and a lone intercept of large variance.

    Conditions (A) and (B) take a first run as close only within 3 of ηⱼ. They can take later ones at
    any distance, where their Taylor terms happen to cancel, and Q is then several times too large. A
    global search finds those slivers, so `guarded` holds every run to the limit of the first.
    """

    response: Response
    guarded: bool = False

    def __post_init__(self) -> None:
        if self.response != Binomial(Logit()):
            raise InputError(
                f"the asymptotic method is for the logit link with one trial a run, not for {self.response}; "
                "use the method exact or mql"
            )

    def cost(self, block_size: int, sigma2: float) -> float:
        _check_variance(sigma2)
        close_runs = min(block_size / math.sqrt(1 + sigma2), MAX_CLOSE_RUNS)
        return 2e-8 * block_size**2 * 2**close_runs + 1e-7

    def _evaluate(self, eta: Array, sigma2: Array, a: Array) -> tuple[Array, Array]:
        _check_variance(sigma2.min(initial=1))
        n, m = eta.shape
        if m > MAX_CLOSE_RUNS:
            ordered = np.sort(eta)
            if (ordered[:, :-MAX_CLOSE_RUNS] > ordered[:, MAX_CLOSE_RUNS:] - _GAMMA).any():
                raise OutOfReachError(
                    f"a block has over {MAX_CLOSE_RUNS} runs with η within {_GAMMA:g} of each other, so the "
                    f"asymptotic method would sum over {2**MAX_CLOSE_RUNS:,} outcomes or more; "
                    "use the method exact"
                )
        farthest = _FARTHEST_FIRST if self.guarded else math.inf
        runs = _Runs._make([*np.zeros((7, m)), *np.zeros((3, m, m)), farthest])
        runs.harmonic[1:] = np.cumsum(1 / np.arange(1, m))
        q, gradient = np.empty((n, m, m)), np.empty((len(a), m))
        _information(eta, eta.argsort(kind="stable"), sigma2, a, runs, q, gradient)
        return q, gradient


class _Runs(NamedTuple):
    """One block's runs, in increasing order of η."""

    eta: Array
    density: Array  # φ(η/σ) / σ
    tail: Array  # Φ(−|η|/σ)
    y: Array
    change: Array  # ∂P/∂η
    slope: Array  # the gradient
    harmonic: Array  # Σ 1/k up to the index, for C⁽²⁾
    jacobian: Array  # (m, m) ∂²P/∂η∂η
    a: Array  # (m, m)
    q: Array  # (m, m), the lower triangle
    farthest_close: float


def _check_variance(sigma2: float) -> None:
    if sigma2 < _SMALLEST_VARIANCE:
        raise InputError(f"σ² is {sigma2:g}, and the asymptotic method is for large σ²; use the method exact")


@kernel
def _information(
    eta: Array, order: NDArray[np.intp], sigma2: Array, a: Array, runs: _Runs, q: Array, gradient: Array
) -> None:
    """Visit each outcome that contributes: by its last 0, and the pattern of the runs just below."""
    n, m = eta.shape
    with_gradient = len(a) > 0
    for row in range(n):
        sigma, place = math.sqrt(sigma2[row]), order[row]
        for i in range(m):
            runs.eta[i], runs.slope[i] = eta[row, place[i]], 0.0
            x = runs.eta[i] / sigma
            runs.density[i] = math.exp(-x * x / 2) / (sigma * math.sqrt(2 * math.pi))
            runs.tail[i] = math.erfc(abs(x) / math.sqrt(2)) / 2
            for j in range(m):
                runs.q[i, j] = 0.0
                runs.a[i, j] = a[row, place[i], place[j]] if with_gradient else 0.0

        for last_zero in range(-1, m):
            first_free = max(last_zero, 0)
            while first_free > 0 and runs.eta[first_free - 1] > runs.eta[last_zero] - _GAMMA:
                first_free -= 1
            for pattern in range(1 << max(last_zero - first_free, 0)):
                first_one = m
                for i in range(m - 1, -1, -1):
                    is_one = i > last_zero or (i >= first_free and pattern >> (i - first_free) & 1 == 1)
                    runs.y[i], first_one = is_one, i if is_one else first_one
                _add_outcome(runs, last_zero, first_one, sigma2[row], with_gradient)

        for i in range(m):
            for j in range(i + 1):
                q[row, place[i], place[j]] = q[row, place[j], place[i]] = runs.q[i, j]
            if with_gradient:
                gradient[row, place[i]] = runs.slope[i]


@helper
def _add_outcome(runs: _Runs, last_zero: int, first_one: int, sigma2: float, with_gradient: bool) -> None:
    """Add ∂P ∂Pᵀ / P for the outcome in `runs.y`, and its part of the gradient."""
    m = len(runs.eta)
    lambda0, tail0 = (runs.eta[last_zero], runs.tail[last_zero]) if last_zero >= 0 else (-np.inf, 0.0)
    lambda1, tail1 = (runs.eta[first_one], runs.tail[first_one]) if first_one < m else (np.inf, 0.0)
    is_separated = lambda1 > lambda0 + _GAMMA
    if is_separated:  # Theorem 1(i): Φ(λ₁/σ) − Φ(λ₀/σ), from the tails
        probability = 1 - tail0 - tail1 if lambda0 < 0 < lambda1 else abs(tail1 - tail0)
    else:  # Theorem 1(ii)
        probability = runs.density[first_one]
    if probability < _SMALLEST_PROBABILITY:
        return

    for j in range(m):
        _differentiate(runs, j, lambda0, lambda1, sigma2, with_gradient)
    form = 0.0  # the outcome's part of tr(A Q)
    for i in range(m):
        if runs.change[i] == 0:
            continue
        score, pulled = runs.change[i] / probability, 0.0
        for j in range(i + 1):
            runs.q[i, j] += score * runs.change[j]
        if with_gradient:
            for j in range(m):
                pulled += runs.a[i, j] * runs.change[j]
            pulled /= probability
            form += pulled * runs.change[i]
            for j in range(m):
                runs.slope[j] += 2 * pulled * runs.jacobian[i, j]

    if first_one < m:
        runs.slope[first_one] -= form * (
            runs.density[first_one] / probability if is_separated else -lambda1 / sigma2
        )
    if is_separated and last_zero >= 0:
        runs.slope[last_zero] += form * (runs.density[last_zero] / probability)


@helper
def _differentiate(
    runs: _Runs, j: int, lambda0: float, lambda1: float, sigma2: float, with_gradient: bool
) -> None:
    """∂P/∂ηⱼ by Theorem 2, and its own gradient. 𝒵(j) is the runs from `low` to `high`.

    With B the beta function, C⁽¹⁾ = B(I + 1, J + 1), C⁽³⁾ = B(I + 2, J + 2), and
    C⁽²⁾ = C⁽¹⁾ (ψ(I + 1) − ψ(J + 1)).
    """
    eta, m = runs.eta, len(runs.eta)
    low, high, ones, zeros = j, j, 0, 0
    c1, c4, gaps_of_ones, gaps_of_zeros = 1.0, 1.0, 0.0, 0.0
    while high - low + 1 < m:
        is_below = high == m - 1 or (low > 0 and eta[j] - eta[low - 1] <= eta[high + 1] - eta[j])
        nearest = low - 1 if is_below else high + 1
        y, gap = int(runs.y[nearest]), eta[nearest] - eta[j]
        if abs(gap) > runs.farthest_close:
            break
        gaps_of_ones, gaps_of_zeros = gaps_of_ones + y * gap, gaps_of_zeros + (1 - y) * gap
        new_ones, new_zeros = ones + y, zeros + 1 - y
        new_c1 = c1 * (new_ones if y else new_zeros) / (ones + zeros + 2)
        tilt = new_c1 * ((new_zeros + 1) * gaps_of_ones - (new_ones + 1) * gaps_of_zeros) / (ones + zeros + 3)
        if not (0 <= new_c1 + tilt <= c4 and abs(tilt) <= abs(c4 - new_c1)):  # conditions (A) and (B)
            break
        low, high, ones, zeros = min(low, nearest), max(high, nearest), new_ones, new_zeros
        c1, c4 = new_c1, new_c1 + tilt

    c2 = c1 * (runs.harmonic[ones] - runs.harmonic[zeros])
    size = c4 + c2 * eta[j] / sigma2
    if lambda1 < eta[low] or lambda0 > eta[high] or size <= 0:
        runs.change[j] = 0.0
        return
    scale = (2 * runs.y[j] - 1) * runs.density[j]
    runs.change[j] = scale * size
    if with_gradient:
        own, unit = scale * (c2 - size * eta[j]) / sigma2, scale * c1 / (ones + zeros + 2)
        for other in range(m):
            is_close = low <= other <= high and other != j
            runs.jacobian[j, other] = is_close * unit * (zeros + 1 if runs.y[other] else -ones - 1)
            own -= runs.jacobian[j, other]
        runs.jacobian[j, j] = own
