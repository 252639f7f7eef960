"""Local optimisation of the continuous settings, and the weights, of many designs at once."""

from typing import NamedTuple, Protocol

import numpy as np

from designer.search.active_set import Constraints
from designer.search.lbfgs import Indices, maximise
from designer.search.variables import Variables
from designer.search.weighing import Weighing
from designer.study.layout import BlockLayout
from surrogates.protocol import Array

_MOST_STEPS = 300  # a guard: the tolerance ends nearly every climb first
_MOST_RESTARTS = 5  # each with the constraints as seen from where the last climb ended
_RESTING = 1e-7  # a run this near to a constraint rests on it
_LEAST_SHARE = 0.2  # of an equal weight; a lighter block is scaled as if it had this, or it would leap


class Differentiable(Protocol):
    """A function of designs with settings (designs, blocks, m, factors) and weights (designs, blocks)."""

    @property
    def layout(self) -> BlockLayout: ...

    @property
    def curvature(self) -> Array:
        """A guess at the second derivative on each factor's unit scale, for a run in a block of weight 1."""

    def value(self, x: Array, weights: Array) -> Array: ...

    def value_and_gradients(self, x: Array, weights: Array) -> tuple[Array, Array, Array]:
        """The values, and their gradients in the settings and in the weights."""


class Climbed(NamedTuple):
    """A row for each design."""

    x: Array
    weights: Array
    value: Array


def climb(
    objective: Differentiable,
    x: Array,
    weights: Array,
    tolerance: float,
    *,
    free_weights: bool = False,
    most_steps: int = _MOST_STEPS,
    relative: float = 0.0,
) -> Climbed:
    """Improve allowed designs, and keep them allowed. The tolerances are those of `maximise`."""
    layout, variables = objective.layout, Variables(objective.layout)
    start = variables.of(x)
    packing = _Packing(variables, x, weights, start.shape[-1], free_weights)
    point = packing.pack(start, weights)
    if point.shape[1] == 0:
        return Climbed(x, weights, objective.value(x, weights))
    share = np.maximum(weights, _LEAST_SHARE / weights.shape[1])[..., None]
    by_variable = variables.summed(np.broadcast_to(objective.curvature, x.shape))
    curvature = packing.pack(share * by_variable, np.ones(weights.shape))

    def evaluate(point: Array, rows: Indices) -> tuple[Array, Array]:
        settings, shares, mass = packing.unpack(point, rows)
        value, by_setting, by_weight = objective.value_and_gradients(settings, shares)
        if free_weights:
            by_weight = (by_weight - np.vecdot(by_weight, shares)[:, None]) / mass
        return value, packing.pack(variables.summed(by_setting * layout.scale.slope(settings)), by_weight)

    moved, is_constrained = x, layout.is_constrained and start.shape[-1] > 0
    for _ in range(_MOST_RESTARTS):
        start, constraints = point, packing.constraints(moved) if is_constrained else None
        point, value = maximise(evaluate, start, curvature, tolerance, most_steps, relative, constraints)
        moved, shares, _mass = packing.unpack(point, np.arange(len(x)))
        if constraints is None:
            break
        # A run that rests on one side of a disallowed zone, or of another run, may have slid past its end.
        is_resting = constraints.excess_after(point - start) > -_RESTING
        if not (is_resting & (layout.excess(moved) < -2 * _RESTING)).any():
            break
    return Climbed(moved, shares, value)


def climb_weights(weighing: Weighing, weights: Array, tolerance: float) -> tuple[Array, float]:
    """As `climb`, for the weights alone of one design."""

    def evaluate(point: Array, _: Indices) -> tuple[Array, Array]:
        weighing.problem.runtime.tick()
        mass = max(point.sum(), 1e-12)
        value, gradient = weighing.value_and_gradient(point[0] / mass)
        return np.array([value]), (gradient[None] - gradient @ point[0] / mass) / mass

    point, value = maximise(evaluate, weights[None], np.ones((1, len(weights))), tolerance, _MOST_STEPS)
    return point[0] / point.sum(), float(value[0])


class _Packing(NamedTuple):
    """A design as a point of the unit box: its blocks' variables, then any free weights, unnormalised."""

    variables: Variables
    x: Array
    weights: Array
    block_variables: int
    free_weights: bool

    def pack(self, by_variable: Array, by_weight: Array) -> Array:
        flat = by_variable.reshape(len(by_variable), self.x.shape[1] * self.block_variables)
        return np.concatenate([flat, by_weight], axis=1) if self.free_weights else flat

    def constraints(self, x: Array) -> Constraints:
        rows, first = self.variables.constraints(x), self.block_variables * np.arange(x.shape[1])
        return rows._replace(variable=rows.variable + first[:, None, None])

    def unpack(self, point: Array, rows: Indices) -> tuple[Array, Array, Array | float]:
        """The settings and the weights of those designs, and the sum that the weights were divided by."""
        blocks = self.x.shape[1]
        cut = blocks * self.block_variables
        x = self.variables.placed_in(
            self.x.take(rows, 0), point[:, :cut].reshape(len(rows), blocks, self.block_variables)
        )
        if not self.free_weights:
            return x, self.weights.take(rows, 0), 1.0
        mass = np.maximum(point[:, cut:].sum(axis=1, keepdims=True), 1e-12)
        return x, point[:, cut:] / mass, mass
