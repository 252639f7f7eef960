"""Local optimisation of the continuous settings, and the weights, of many designs at once."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from designer.search.ascent import Indices, maximise
from designer.search.space import Space
from surrogates.protocol import Array

_PENALTY = 300.0  # of the augmented Lagrangian, against an objective whose curvature is near 1
_MOST_MULTIPLIER_UPDATES = 5
_MOST_PROJECTIONS = 200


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
    """Improve allowed designs, and keep them allowed. Constraints enter by an augmented Lagrangian."""
    space = objective.space
    variables = space.variables(x)
    layout = _Layout(space, x, weights, variables.shape[-1], free_weights)
    point = layout.pack(variables, weights)
    if point.shape[1] == 0:
        return Climbed(x, weights, objective.value(x, weights))
    share = np.maximum(weights, 0.2 / weights.shape[1])[..., None]
    by_variable = space.sum_by_variable(np.broadcast_to(objective.curvature, x.shape))
    curvature = layout.pack(share * by_variable, np.ones(weights.shape))

    def ascend(
        start: Array, penalty: Callable[[Array, Indices], tuple[Array, Array]] | None
    ) -> tuple[Array, Array]:
        def evaluate(point: Array, rows: Indices) -> tuple[Array, Array]:
            settings, shares, mass = layout.unpack(point, rows)
            value, by_setting, by_weight = objective.value_and_gradients(settings, shares)
            gradient = space.sum_by_variable(by_setting * space.stretch(settings))
            if penalty is not None:
                cost, by_cost = penalty(settings, rows)
                value, gradient = value - cost, gradient - by_cost
            if free_weights:
                by_weight = (by_weight - np.vecdot(by_weight, shares)[:, None]) / mass
            return value, layout.pack(gradient, by_weight)

        return maximise(evaluate, start, curvature, tolerance, most_steps, relative)

    everyone = np.arange(len(x))
    if not space.is_constrained:
        point, value = ascend(point, None)
        return Climbed(*layout.unpack(point, everyone)[:2], value)

    stiffness, multipliers = _PENALTY * share, np.zeros(space.excess(x).shape)

    def penalty(settings: Array, rows: Indices) -> tuple[Array, Array]:
        force = np.maximum(multipliers[rows] + stiffness[rows] * space.excess(settings), 0)
        return (force**2 / (2 * stiffness[rows])).sum(axis=(1, 2)), space.excess_gradient(settings, force)

    for _ in range(_MOST_MULTIPLIER_UPDATES):
        point, value = ascend(point, penalty)
        moved, shares, _mass = layout.unpack(point, everyone)
        change = np.maximum(stiffness * space.excess(moved), -multipliers)
        multipliers += change
        if (change**2 / stiffness).sum(axis=(1, 2)).max() < tolerance + relative * np.abs(value).min():
            break
    moved = _project(space, moved)
    moved = np.where(space.allows(moved)[..., None, None], moved, x)
    before, after = objective.value(x, weights), objective.value(moved, shares)
    is_worse = after < before
    moved[is_worse] = x[is_worse]
    return Climbed(moved, np.where(is_worse[:, None], weights, shares), np.maximum(before, after))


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

    def unpack(self, point: Array, rows: Indices) -> tuple[Array, Array, Array]:
        blocks = self.x.shape[1]
        cut = blocks * self.block_variables
        x = self.space.with_variables(
            self.x[rows], point[:, :cut].reshape(len(rows), blocks, self.block_variables)
        )
        weights = point[:, cut:] if self.free_weights else self.weights[rows]
        mass = np.maximum(weights.sum(axis=1, keepdims=True), 1e-12)
        return x, weights / mass, mass


def _project(space: Space, x: Array) -> Array:
    """Remove the small excess that a penalty leaves, by Polyak's steps."""
    variables = space.variables(x)
    for _ in range(_MOST_PROJECTIONS):
        excess = np.maximum(space.excess(x), 0)
        if excess.max(initial=0) < 1e-13:
            break
        descent = -space.excess_gradient(x, excess)
        descent[np.where(descent > 0, variables >= 1, variables <= 0)] = 0
        step = np.vecdot(excess, excess) / np.maximum(np.vecdot(descent, descent), 1e-300)
        variables = np.clip(variables + np.minimum(step, 1e6)[..., None] * descent, 0, 1)
        x = space.with_variables(x, variables)
    return x
