"""Local optimisation of the continuous settings, and the weights, of many designs at once."""

from typing import NamedTuple, Protocol

import numpy as np

from designer.search.active_set import Rows
from designer.search.lbfgs import Indices, maximise
from designer.search.space import Space
from surrogates.protocol import Array

_MOST_FENCES = 5
_RESTING = 1e-7


class Objective(Protocol):
    """A function of designs with settings (designs, blocks, m, factors) and weights (designs, blocks)."""

    @property
    def space(self) -> Space: ...

    @property
    def curvature(self) -> Array:
        """A guess at the second derivative on each factor's unit scale, for a run in a block of weight 1."""

    def value(self, x: Array, weights: Array) -> Array: ...

    def value_and_gradients(self, x: Array, weights: Array) -> tuple[Array, Array, Array]: ...


class Climbed(NamedTuple):
    x: Array
    weights: Array
    value: Array


def climb(
    objective: Objective,
    x: Array,
    weights: Array,
    tolerance: float,
    *,
    free_weights: bool = False,
    most_steps: int = 300,
    relative: float = 0.0,
) -> Climbed:
    """Improve allowed designs, and keep them allowed."""
    space = objective.space
    variables = space.variables(x)
    layout = _Layout(space, x, weights, variables.shape[-1], free_weights)
    point = layout.pack(variables, weights)
    if point.shape[1] == 0:
        return Climbed(x, weights, objective.value(x, weights))
    share = np.maximum(weights, 0.2 / weights.shape[1])[..., None]
    by_variable = space.sum_by_variable(np.broadcast_to(objective.curvature, x.shape))
    curvature = layout.pack(share * by_variable, np.ones(weights.shape))

    def evaluate(point: Array, rows: Indices) -> tuple[Array, Array]:
        settings, shares, mass = layout.unpack(point, rows)
        value, by_setting, by_weight = objective.value_and_gradients(settings, shares)
        if free_weights:
            by_weight = (by_weight - np.vecdot(by_weight, shares)[:, None]) / mass
        return value, layout.pack(space.sum_by_variable(by_setting * space.stretch(settings)), by_weight)

    moved, is_fenced = x, space.is_constrained and variables.shape[-1] > 0
    for _ in range(_MOST_FENCES):
        start, constraints = point, layout.rows(moved) if is_fenced else None
        point, value = maximise(evaluate, start, curvature, tolerance, most_steps, relative, constraints)
        moved, shares, _mass = layout.unpack(point, np.arange(len(x)))
        if constraints is None:
            break
        # A run that rests on one side of a disallowed zone, or of another run, may have slid past its end.
        is_resting = constraints.excess_after(point - start) > -_RESTING
        if not (is_resting & (space.excess(moved) < -2 * _RESTING)).any():
            break
    return Climbed(moved, shares, value)


class _Layout(NamedTuple):
    """A design as a point of the unit box: its blocks' variables, then any free weights, unnormalised."""

    space: Space
    x: Array
    weights: Array
    block_variables: int
    free_weights: bool

    def pack(self, by_variable: Array, by_weight: Array) -> Array:
        flat = by_variable.reshape(len(by_variable), self.x.shape[1] * self.block_variables)
        return np.concatenate([flat, by_weight], axis=1) if self.free_weights else flat

    def rows(self, x: Array) -> Rows:
        rows, first = self.space.rows(x), self.block_variables * np.arange(x.shape[1])
        return rows._replace(variable=rows.variable + first[:, None, None])

    def unpack(self, point: Array, rows: Indices) -> tuple[Array, Array, Array]:
        blocks = self.x.shape[1]
        cut = blocks * self.block_variables
        x = self.space.with_variables(
            self.x[rows], point[:, :cut].reshape(len(rows), blocks, self.block_variables)
        )
        weights = point[:, cut:] if self.free_weights else self.weights[rows]
        mass = np.maximum(weights.sum(axis=1, keepdims=True), 1e-12)
        return x, weights / mass, mass
