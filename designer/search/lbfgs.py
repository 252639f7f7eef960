"""Projected L-BFGS on the unit box, and within any constraints, for many independent problems in step.

SciPy's L-BFGS-B takes one problem at a time. Here each step of every start shares one call of the
objective, and so one batch of Q. The two-loop recursion and the backtracking line search are Algorithms 7.4
and 3.1 of Nocedal and Wright (2006), Numerical Optimization.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from designer.search.active_set import (
    ActiveSet,
    Constraints,
    add_constraint_curvature,
    find_face,
    keep_to_face,
    take_step,
)
from surrogates.compiled.jit import helper, kernel
from surrogates.protocol import Array

Indices: TypeAlias = NDArray[np.intp]

_MEMORY = 12  # pairs of a step and its change in the gradient
_LONGEST_MOVE = 0.35  # of a range; a longer step would leap to another hill
_SUFFICIENT_GAIN = 1e-4  # Armijo's share of the gain that the slope promises
_MOST_BACKTRACKS = 8
_LEAST_CUT, _PLAIN_CUT, _MOST_CUT = 0.5, 0.3, 0.05  # what backtracking multiplies a step by
_LEAST_COSINE = 1e-6  # of a pair; below it, the pair shows no concavity and is skipped
_CONVEX_GROWTH = 3.0  # of the step, where the objective is not concave

_POINT, _TRIAL, _GRADIENT, _DIRECTION, _METRIC, _FREE, _SPARE = range(7)  # a problem's vectors
_VALUE, _STEP, _SCALE, _PAIRS, _BACKTRACKS = range(5)  # and its numbers


def maximise(
    objective: Callable[[Array, Indices], tuple[Array, Array]],
    start: Array,
    curvature: Array,
    tolerance: float,
    most_steps: int,
    relative: float = 0.0,
    constraints: Constraints | None = None,
) -> tuple[Array, Array]:
    """Climb from each row of `start`. Returns the best points and their values, never below the starts'.

    `objective(points, rows)` gives the values and gradients of the problems `rows` that still run.
    `curvature` guesses the diagonal of the negative Hessian. A problem stops when its last gain and
    the next one predicted are both under `tolerance` + `relative` × |value|, or that share of the highest
    value if it is more. `constraints` are as seen from `start`, which keeps to them.
    """
    count, size = start.shape
    vectors = np.zeros((count, 7, size))
    vectors[:, _POINT] = vectors[:, _TRIAL] = start
    vectors[:, _METRIC] = 1 / curvature
    numbers = np.tile([-np.inf, 1.0, 1.0, 0.0, 0.0], (count, 1))
    history, scratch = np.empty((count, _MEMORY, 2, size)), np.empty((2, _MEMORY))
    rows, trials, tolerances = np.arange(count), vectors[:, _TRIAL], (float(tolerance), float(relative))
    active = None if constraints is None else ActiveSet.of(constraints, start)
    for _ in range(most_steps):
        value, gradient = objective(trials[rows], rows)
        rows = rows[: _advance(rows, value, gradient, vectors, numbers, history, tolerances, scratch, active)]
        if len(rows) == 0:
            break
    return vectors[:, _POINT], numbers[:, _VALUE]


@kernel
def _advance(
    rows: Indices,
    value: Array,
    gradient: Array,
    vectors: Array,
    numbers: Array,
    history: Array,
    tolerances: tuple[float, float],
    scratch: Array,
    active: ActiveSet | None,
) -> int:
    """Accept or reject each trial point, and set the next.

    Moves the rows that go on to the front, and counts them.
    """
    running, highest = 0, 0.0
    for row in range(len(numbers)):
        highest = max(highest, numbers[row, _VALUE])
    for position in range(len(rows)):
        row = rows[position]
        v, state = vectors[row], numbers[row]
        promised = 0.0
        for i in range(v.shape[1]):
            promised += v[_GRADIENT, i] * (v[_TRIAL, i] - v[_POINT, i])
        gain = value[position] - state[_VALUE]
        size = max(abs(max(value[position], state[_VALUE])), highest)
        tolerance = tolerances[0] + tolerances[1] * min(size, 1.0)
        if gain >= _SUFFICIENT_GAIN * max(promised, 0.0):
            _accept(v, state, history[row], value[position], gradient[position])
            predicted = _choose_direction(v, state, history[row], scratch, active, row)
            if not predicted > (tolerance if gain < tolerance else 1e-3 * tolerance):
                continue
        elif state[_BACKTRACKS] < _MOST_BACKTRACKS and not 0 <= promised < 0.1 * tolerance:
            peak = 0.5 * promised / (promised - gain)  # of the parabola through what is known
            state[_STEP] *= (
                min(peak, _LEAST_CUT) if peak > _MOST_CUT else _MOST_CUT if promised > 0 else _PLAIN_CUT
            )
            state[_BACKTRACKS] += 1
        elif state[_PAIRS] > 0 and state[_BACKTRACKS] == _MOST_BACKTRACKS:
            state[_PAIRS] = 0  # the model of the curvature misleads: start it afresh
            _choose_direction(v, state, history[row], scratch, active, row)
        else:
            continue
        if _set_trial(v, state, active, row):
            rows[running] = row
            running += 1
    return running


@helper
def _set_trial(v: Array, state: Array, active: ActiveSet | None, row: int) -> bool:
    """Returns whether an allowed point was found. A long step can lose a curved constraint."""
    for _ in range(_MOST_BACKTRACKS):
        for i in range(v.shape[1]):
            stride = v[_POINT, i] + state[_STEP] * v[_DIRECTION, i]
            v[_TRIAL, i] = min(max(stride, 0.0), 1.0) if active is None else stride
        if active is None or take_step(active, row, v[_METRIC], v[_FREE], v[_TRIAL]):
            return True
        state[_STEP] *= _PLAIN_CUT
    return False


@helper
def _accept(v: Array, state: Array, history: Array, value: float, gradient: Array) -> None:
    """Move to the trial point, and remember the pair."""
    pair = history[int(state[_PAIRS]) % _MEMORY]
    for i in range(v.shape[1]):
        pair[0, i], pair[1, i] = v[_TRIAL, i] - v[_POINT, i], v[_GRADIENT, i] - gradient[i]
        v[_POINT, i], v[_GRADIENT, i] = v[_TRIAL, i], gradient[i]
    if state[_VALUE] > -np.inf:
        state[_PAIRS] += 1
    state[_VALUE] = value


@helper
def _choose_direction(
    v: Array, state: Array, history: Array, scratch: Array, active: ActiveSet | None, row: int
) -> float:
    """The two-loop recursion, on the face where no constraint holds back. Returns the gain predicted."""
    size, pairs = v.shape[1], int(state[_PAIRS])
    free, direction, metric = v[_FREE], v[_DIRECTION], v[_METRIC]
    for i in range(size):
        is_held = v[_POINT, i] >= 1.0 if v[_GRADIENT, i] > 0 else v[_POINT, i] <= 0.0
        free[i] = 0.0 if is_held else 1.0
        direction[i] = free[i] * v[_GRADIENT, i] if active is None else v[_GRADIENT, i]
    if active is not None:
        find_face(active, row, v[_POINT], metric, direction, free)
        newest = history[(pairs - 1) % _MEMORY]
        add_constraint_curvature(active, row, newest[0], newest[1])

    for age in range(min(pairs, _MEMORY)):
        pair = history[(pairs - 1 - age) % _MEMORY]
        bend = moved = changed = overlap = 0.0
        for i in range(size):
            move, change = free[i] * pair[0, i], free[i] * pair[1, i]
            bend += move * change
            moved += move * move / metric[i]
            changed += change * change * metric[i]
            overlap += move * direction[i]
        if active is not None and age == 0:
            changed = _length_on_face(v, pair[1], active, row)
        is_concave = changed > 0 and bend > _LEAST_COSINE * np.sqrt(moved * changed)
        if age == 0:
            state[_SCALE] = bend / changed if is_concave else min(_CONVEX_GROWTH * state[_SCALE], 1e12)
        scratch[0, age] = 1 / bend if is_concave else 0.0
        scratch[1, age] = overlap * scratch[0, age]
        for i in range(size):
            direction[i] -= scratch[1, age] * free[i] * pair[1, i]
    for i in range(size):
        direction[i] *= state[_SCALE] * metric[i]
    if active is not None:
        keep_to_face(active, row, metric, free, direction)
    for age in range(min(pairs, _MEMORY) - 1, -1, -1):
        pair, overlap = history[(pairs - 1 - age) % _MEMORY], 0.0
        for i in range(size):
            overlap += pair[1, i] * direction[i]
        for i in range(size):
            direction[i] += (scratch[1, age] - overlap * scratch[0, age]) * free[i] * pair[0, i]
    if active is not None:
        keep_to_face(active, row, metric, free, direction)

    longest, slope = _LONGEST_MOVE, 0.0
    for i in range(size):
        if (1 - v[_POINT, i] if direction[i] > 0 else v[_POINT, i]) > _LONGEST_MOVE:
            longest = max(longest, abs(direction[i]))
        slope += direction[i] * v[_GRADIENT, i]
    state[_STEP], state[_BACKTRACKS] = _LONGEST_MOVE / longest, 0
    return 0.5 * slope


@helper
def _length_on_face(v: Array, change: Array, active: ActiveSet, row: int) -> float:
    """The squared length of the part of a change in the gradient that the constraints do not take up."""
    for i in range(len(change)):
        v[_SPARE, i] = v[_METRIC, i] * change[i]
    keep_to_face(active, row, v[_METRIC], v[_FREE], v[_SPARE])
    length = 0.0
    for i in range(len(change)):
        length += v[_SPARE, i] ** 2 / v[_METRIC, i]
    return length
