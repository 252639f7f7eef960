"""Constraints on a climb, beyond the unit box, and the projections that keep to them.

This is gradient projection with an active set (Rosen, 1960; Nocedal and Wright, 2006, section 16.7). A climb
holds to the face of the constraints that bind, as it holds variables at their bounds. So every point that it
tries is allowed, and no penalty spoils its conditioning. Each constraint is a row of the arrays.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from surrogates.compiled.jit import helper, inlined
from surrogates.protocol import Array

# A row's roles; the last two are equalities. Not literals, for each of which numba would compile a callee.
_LOOSE, _TOUCHING, _BINDING, _MET = np.arange(4)
_NEAR = 1e-8  # a constraint with less room than this is touched
_PRECISION = 1e-13  # of a projection, relative to the move
_MOST_EXCESS = 1e-11  # well inside the slack that the region allows
_PLAIN_SWEEPS, _MOST_SWEEPS = 8, 20_000  # before momentum starts, and in all
_MOST_LINEARISATIONS = 6  # Newton steps back to a curved constraint


class Constraints(NamedTuple):
    """Constraints as seen from a point. After a move by Δ, a row's excess, which may not pass 0, is

        excess + Σ slope × (exp(rate × Δ[variable]) − 1) / rate,

    which is linear where the rate is 0. `excess` is (..., rows), and the others are (..., rows, terms).
    """

    excess: Array
    variable: NDArray[np.intp]
    slope: Array
    rate: Array

    def excess_after(self, move: Array) -> Array:
        """The first axis of the rows goes with that of `move`, and its second holds the variables."""
        moved = np.take_along_axis(move, self.variable.reshape(len(move), -1), 1).reshape(self.slope.shape)
        growth = np.divide(np.expm1(self.rate * moved), self.rate, out=moved, where=self.rate != 0)
        return self.excess + np.vecdot(self.slope, growth)


class ActiveSet(NamedTuple):
    """`Constraints` for each problem, seen from `origin`; and room to work in, for one problem at a time."""

    excess: Array
    variable: NDArray[np.intp]
    slope: Array
    rate: Array
    rows_per_block: int
    origin: Array
    role: NDArray[np.intp]  # (problems, rows)
    normal: Array  # (rows, terms)
    room: Array  # (rows) how far a move may go along each normal
    multiplier: Array  # (rows) Lagrange's
    last_multiplier: Array
    low: Array  # (variables) the bounds on a move
    high: Array
    move: Array

    @classmethod
    def of(cls, rows: Constraints, origin: Array) -> "ActiveSet":
        """For rows of shape (problems, blocks, rows). No two blocks share a variable."""
        problems, blocks, per_block, terms = rows.slope.shape
        count = blocks * per_block
        flat: list[Any] = [part.reshape(problems, count, *part.shape[3:]).copy() for part in rows]
        work = np.empty((count, terms)), *np.empty((3, count)), *np.empty((3, origin.shape[1]))
        return cls._make([*flat, per_block, origin.copy(), np.zeros((problems, count), np.intp), *work])


@helper
def find_face(a: ActiveSet, problem: int, point: Array, metric: Array, gradient: Array, free: Array) -> None:
    """Find the rows and bounds that hold the steepest ascent back, and take their push from `gradient`."""
    _linearise(a, problem, point)
    role = a.role[problem]
    for row in range(len(role)):
        role[row], a.room[row] = _TOUCHING if a.room[row] < _NEAR else _LOOSE, 0.0
    for i in range(len(point)):
        a.move[i] = metric[i] * gradient[i]
        a.low[i], a.high[i] = -math.inf if point[i] > 0 else 0.0, math.inf if point[i] < 1 else 0.0
    _project(a, problem, metric, _TOUCHING)
    for row in range(len(role)):
        if a.multiplier[row] > 0:
            role[row] = _BINDING
    for i in range(len(point)):
        free[i] = a.low[i] <= a.move[i] <= a.high[i]
        gradient[i] = free[i] * a.move[i] / metric[i]


@inlined
def add_constraint_curvature(a: ActiveSet, problem: int, move: Array, change: Array) -> None:
    """After `find_face`: add the curvature of the binding rows to the change in the gradient over a move."""
    for row in range(len(a.multiplier)):
        for term in range(a.normal.shape[1]):
            i = a.variable[problem, row, term]
            change[i] += a.multiplier[row] * a.normal[row, term] * a.rate[problem, row, term] * move[i]


@helper
def keep_to_face(a: ActiveSet, problem: int, metric: Array, free: Array, direction: Array) -> None:
    """Project a direction on the face that was found last."""
    for i in range(len(direction)):
        a.move[i] = direction[i]
        a.low[i], a.high[i] = (-math.inf, math.inf) if free[i] else (0.0, 0.0)
    _project(a, problem, metric, _BINDING)
    for i in range(len(direction)):
        direction[i] = free[i] * a.move[i]


@helper
def take_step(a: ActiveSet, problem: int, metric: Array, free: Array, trial: Array) -> bool:
    """Move `trial` to the nearest allowed point of the face. Returns whether one was found."""
    role = a.role[problem]
    for row in range(len(role)):
        role[row] = _BINDING if role[row] == _BINDING else _LOOSE
    for attempt in range(_MOST_LINEARISATIONS):
        # Later attempts mend what curved rows leave. They keep what the first has met: a climb that
        # stands a hair away from a constraint would creep.
        for i in range(len(trial)):
            inside = min(max(trial[i], 0.0), 1.0)
            may_move = free[i] and (attempt == 0 or 0 < inside < 1)
            trial[i], a.move[i] = inside, trial[i] - inside
            a.low[i], a.high[i] = (-inside, 1 - inside) if may_move else (0.0, 0.0)
        if _linearise(a, problem, trial) < _MOST_EXCESS and attempt > 0:
            return True
        if not _project(a, problem, metric, _LOOSE):
            break
        for row in range(len(role)):
            if role[row] == _LOOSE and a.multiplier[row] > 0:
                role[row] = _MET
        for i in range(len(trial)):
            move = min(max(a.move[i], a.low[i]), a.high[i])
            trial[i] = 1.0 if move == 1 - trial[i] else trial[i] + move
    return False


@helper
def _linearise(a: ActiveSet, problem: int, point: Array) -> float:
    """Returns the most by which a row is broken, or a binding one is loose."""
    worst = 0.0
    for row in range(len(a.room)):
        excess, can_move = a.excess[problem, row], False
        for term in range(a.normal.shape[1]):
            at = problem, row, term
            i, slope, rate = a.variable[at], a.slope[at], a.rate[at]
            moved = point[i] - a.origin[problem, i]
            growth = math.expm1(rate * moved) if rate else 0.0
            excess += slope * (growth / rate if rate else moved)
            a.normal[row, term] = slope * (1 + growth)
            can_move |= slope != 0
        a.room[row] = -excess if can_move else 1.0
        worst = max(worst, abs(a.room[row]) if a.role[problem, row] >= _BINDING else -a.room[row])
    return worst


@helper
def _project(a: ActiveSet, problem: int, metric: Array, least_role: np.intp) -> bool:
    """Hildreth's (1957) method: shift `move` until, clipped to its bounds, it keeps to the rows.

    Returns whether that has settled. A few sweeps do, except in a narrow wedge, where Nesterov's
    momentum takes over. Sweeps then go there and back: one-way sweeps would spiral, and never settle.
    """
    size = 1.0 if least_role == _LOOSE else 0.0
    for i in range(len(a.move)):
        size = max(size, abs(a.move[i]))
    for row in range(len(a.multiplier)):
        a.multiplier[row] = a.last_multiplier[row] = 0.0
    has_settled = True
    for first in range(0, len(a.multiplier), a.rows_per_block):
        rows, run_up = range(first, first + a.rows_per_block), 0
        for _ in range(_MOST_SWEEPS):
            has_moved, agreement = False, 0.0
            for turn in range(len(rows) if run_up <= _PLAIN_SWEEPS else 2 * len(rows) - 1):
                row = rows.stop - 1 - abs(len(rows) - 1 - turn)
                if a.role[problem, row] >= least_role:
                    change = _relaxation(a, problem, row, metric, _PRECISION * size)
                    has_moved |= _push(a, problem, row, metric, change)
                    agreement += change * (a.multiplier[row] - a.last_multiplier[row])
            if not has_moved:
                break
            run_up = run_up + 1 if agreement > 0 else 0
            for row in rows:
                stride, a.last_multiplier[row] = a.multiplier[row] - a.last_multiplier[row], a.multiplier[row]
                if run_up > _PLAIN_SWEEPS:
                    _push(a, problem, row, metric, stride * (1 - 3 / run_up))
        else:
            has_settled = False
    return has_settled


@inlined
def _push(a: ActiveSet, problem: int, row: int, metric: Array, change: float) -> bool:
    """Change a row's multiplier as far as its sign allows. Returns whether it changed."""
    change = change if a.role[problem, row] >= _BINDING else max(change, -a.multiplier[row])
    if not 0 < abs(change) < math.inf:
        return False
    a.multiplier[row] += change
    for term in range(a.normal.shape[1]):
        i = a.variable[problem, row, term]
        a.move[i] -= change * metric[i] * a.normal[row, term]
    return True


@inlined
def _relaxation(a: ActiveSet, problem: int, row: int, metric: Array, precision: float) -> float:
    """The change in a multiplier that just keeps its row, or less where a variable comes off its bound."""
    variables, normal, is_equality = a.variable[problem, row], a.normal[row], a.role[problem, row] >= _BINDING
    excess = -a.room[row]
    for term in range(len(normal)):
        i = variables[term]
        excess += normal[term] * min(max(a.move[i], a.low[i]), a.high[i])
    if not (excess > precision or (excess < -precision and (is_equality or a.multiplier[row] > 0))):
        return 0.0
    stiffness, reach = 0.0, math.inf
    for term in range(len(normal)):
        i = variables[term]
        speed = math.copysign(metric[i], excess) * normal[term]  # at which move[i] falls
        above, below = a.move[i] - a.high[i], a.low[i] - a.move[i]
        behind, beyond = (above, below) if speed > 0 else (below, above)
        if speed != 0 and beyond < 0 and a.low[i] < a.high[i]:
            if behind > precision:
                reach = min(reach, behind / abs(speed))
            else:
                stiffness += metric[i] * normal[term] * normal[term]
    return math.copysign(min(abs(excess) / stiffness, reach), excess)
