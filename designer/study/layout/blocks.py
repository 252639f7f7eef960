"""The blocks that a study allows, and when two of them count as the same."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from designer.study.design import Support
from designer.study.layout.grids import relaxed_region
from designer.study.layout.rule import BlockRule
from designer.study.model import Model
from designer.study.region import SLACK, Region
from designer.study.scale import UnitScale
from surrogates.compiled.jit import kernel
from surrogates.protocol import Array

_FEW_BLOCKS = 128  # up to this, comparing every pair is quicker than sorting


@dataclass(frozen=True)
class BlockLayout:
    """Blocks of `size` runs from a region, which keep some rules. They have shape (..., m, factors)."""

    region: Region
    size: int
    rules: tuple[BlockRule, ...] = ()
    is_ordered: bool = False  # whether its information, or a rule, depends on the order of a block's runs
    model: Model | None = None  # whose terms the `scale` suits

    @cached_property
    def scale(self) -> UnitScale:
        """On which blocks are drawn, climbed and compared: the region's, but where a term bends sharply."""
        scale, model = self.region.scale, self.model
        if model is None:
            return scale
        bent = {k for expression in model.arithmetic for k in expression.columns.values()}
        for k in sorted(bent - scale.origins.keys()):
            if self.region.is_continuous[k] and k in model.controls:
                scale = scale.logarithmic_from_zero(k)
            elif self.region.is_continuous[k]:
                scale = scale.suited_to(k, partial(_variables_with, model, k))
        return scale

    @cached_property
    def relaxed(self) -> "BlockLayout | None":
        """With its fine grids of levels as ranges, if it has any."""
        is_listed = any(not rule.allows_between_levels for rule in self.rules)
        region = None if self.model is None or is_listed else relaxed_region(self.region, self.model)
        return None if region is None else replace(self, region=region)

    @cached_property
    def listings(self) -> dict[str, Any]:
        """What `listing` has found out, so that it need not start again."""
        return {}

    @property
    def is_constrained(self) -> bool:
        return self.region.is_constrained or bool(self.rules)

    def excess(self, x: Array) -> Array:
        """By how much a block breaks each condition, the runs' and then the rules'; at most 0 if kept."""
        by_run = self.region.excess(x)
        by_run = by_run.reshape(*x.shape[:-2], self.size * by_run.shape[-1])
        return np.concatenate([by_run, *(rule.excess(x) for rule in self.rules)], axis=-1)

    def allows(self, x: Array) -> NDArray[np.bool_]:
        """For blocks whose settings are in range, and whose runs share the per-block ones."""
        is_allowed = np.ones(x.shape[:-2], dtype=bool)
        if self.region.is_positional.any():
            is_allowed &= (x == self.region.pinned(x)).all(axis=(-2, -1))
        return is_allowed & (self.excess(x) <= SLACK).all(axis=-1) if self.is_constrained else is_allowed

    def mended(self, x: Array) -> Array:
        """By each rule in turn. The result may still break one."""
        for rule in self.rules:
            x = rule.mended(x)
        return x

    def breaches(self, block: Array) -> Iterator[str]:
        """In words, the rules that one block of any size breaks."""
        for k, factor in enumerate(self.region.factors):
            fixed = factor.positions
            if fixed is not None and not factor.is_recorded and sorted(block[:, k]) != sorted(fixed):
                yield f"a block does not have each of the settings of {factor.name} that by_position gives"
        yield from (
            rule.breach for rule in self.rules if (rule.excess(self._in_positions(block)) > SLACK).any()
        )

    def canonical(self, block: Array) -> Array:
        """One block, with its runs sorted as far as their order is free."""
        return self._in_positions(block if self.is_ordered else block[np.lexsort(block.T[::-1])])

    def randomised(self, block: Array, rng: np.random.Generator) -> Array:
        """One block, with its runs shuffled as far as their order is free."""
        return block if self.is_ordered else self._in_positions(rng.permutation(block))

    def _in_positions(self, block: Array) -> Array:
        """Each run at a position with its settings, and else in the order given; if they have those."""
        columns = self.region.is_positional
        if not columns.any() or len(block) != self.size:
            return block
        placed = np.empty(block.shape)
        placed[np.lexsort(self.region.positions[:, columns].T)] = block[np.lexsort(block[:, columns].T)]
        return placed

    def first_alike(self, x: Array, distance: float) -> NDArray[np.intp]:
        """For each of the blocks (b, m, factors), the first within `distance` on every unit scale."""
        unit = self.scale.to_unit(x)
        if not self.is_ordered:  # sort along a direction in which no two corners of the box tie
            oblique = np.cos(1.0 + 2.4 * np.arange(x.shape[-1]) ** 1.1)
            unit = np.take_along_axis(unit, np.argsort(unit @ oblique)[..., None], axis=-2)
        flat = np.where(self.region.is_continuous, unit, 1e15 * unit).reshape(len(x), -1)  # levels must match
        if len(x) > _FEW_BLOCKS and not self.region.is_continuous.any():
            firsts, kinds = distinct_rows(flat)
            return firsts[kinds]
        first = np.arange(len(x))
        _find_first_alike(np.ascontiguousarray(flat), float(distance), first)
        return first

    def merged(self, design: Support, distance: float) -> Support:
        """Each block gives its weight to the first that is alike."""
        kept, group = np.unique(self.first_alike(design.x, distance), return_inverse=True)
        return Support(design.x[kept], np.bincount(group, design.weights).astype(float))


def distinct_rows(rows: NDArray[Any]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Where each distinct row first stands, and which of those each row is. Bytes sort faster than rows."""
    plain = np.ascontiguousarray(rows + 0)  # no −0
    _, firsts, kinds = np.unique(
        plain.view(f"V{plain[0].nbytes}").ravel(), return_index=True, return_inverse=True
    )
    return firsts, kinds


@kernel
def _find_first_alike(points: Array, distance: float, first: NDArray[np.intp]) -> None:
    """A point is compared only with the earlier ones that are the first of their kind."""
    for later in range(len(points)):
        for earlier in range(later):
            if first[earlier] == earlier:
                k = 0
                while k < points.shape[1] and abs(points[later, k] - points[earlier, k]) <= distance:
                    k += 1
                if k == points.shape[1]:
                    first[later] = earlier
                    break


def _variables_with(model: Model, k: int, x: Array) -> Array:
    """At settings `x`, the variables of the formula that depend on factor k, along a last axis."""
    with np.errstate(all="ignore"):  # another factor may stand between its levels
        values = [each.value(x) for each in model.arithmetic if k in each.columns.values()]
    with_itself = [x[..., k]] * (k in model.formula.variables.values())
    return np.nan_to_num(np.stack(values + with_itself, axis=-1))
