"""The runs that a study allows, and random samples of them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from designer.study.candidates import CandidateList
from designer.study.constraints import Exclusion
from designer.study.factors import Factor
from designer.study.messages import at
from designer.study.scale import UnitScale
from surrogates.errors import InputError
from surrogates.protocol import Array

SLACK = 1e-9  # by which rounding may break a rule, as a share of the ranges
_POOL = 4096  # allowed runs that are found once, and mixed to give more
_PROJECTIONS = 300  # steps that lead a run into the region
_LEVEL_SWEEPS = 12  # tries of other levels, for runs that those steps leave outside
_PROPOSALS = 6  # tries for each run of a block, which must share its per-block settings
_FEWEST_POSITIONED = 64  # blocks tried, as per-block settings may suit only some positions


@dataclass(frozen=True, eq=False)
class Region:
    """The factors' ranges and levels, less what constraints rule out. Settings have shape (..., factors)."""

    factors: tuple[Factor, ...]
    rows: Array  # (constraints, factors + 1): a run needs row · (x, 1) ≤ 0
    exclusions: tuple[Exclusion, ...] = ()
    rules: tuple[str, ...] = ()  # where the study states each of the rows, each exclusion, and any candidates
    candidates: CandidateList | None = None

    @property
    def is_constrained(self) -> bool:
        return bool(len(self.rows) or self.exclusions or self.candidates)

    def excess(self, x: Array) -> Array:
        """By how much each rule is broken, as (..., rules); at most 0 where it is kept."""
        linear = x @ self.rows[:, :-1].T + self.rows[:, -1]
        others = [rule.excess(x) for rule in self.exclusions]
        if self.candidates is not None:
            others.append(np.where(self.candidates.holds(x), -1.0, 1.0))
        return np.concatenate([linear, *(each[..., None] for each in others)], axis=-1)

    def excess_gradient(self, x: Array) -> Array:
        linear = np.broadcast_to(self.rows[:, :-1], (*x.shape[:-1], len(self.rows), x.shape[-1]))
        others = [
            *(rule.gradient(x) for rule in self.exclusions),
            *[np.zeros(x.shape)] * bool(self.candidates),
        ]
        return np.concatenate([linear, *(each[..., None, :] for each in others)], axis=-2)

    def allows(self, x: Array) -> NDArray[np.bool_]:
        return np.asarray((self.excess(x) <= SLACK).all(axis=-1))

    def describe(self, run: Array) -> str:
        return ", ".join(f"{f.name} = {f.label(x)}" for f, x in zip(self.factors, run, strict=True))

    def sample(self, rng: np.random.Generator, blocks: int, block_size: int) -> Array:
        """Allowed blocks, as (blocks, block_size, factors). They are uniform only in a plain box.

        Runs take any positions in turn, and start again after the last.
        """
        if self.is_positional.any():
            return self._sample_positioned(rng, blocks, block_size)
        is_shared = self.is_per_block
        if not self.is_constrained:
            x = self._uniform(rng, blocks * block_size).reshape(blocks, block_size, -1)
            return np.where(is_shared, x[:, :1], x)
        x = self._allowed_runs(rng, blocks).repeat(block_size, axis=0)
        waiting = np.arange(len(x))
        for attempt in range(_PROPOSALS):
            proposed = np.where(is_shared, x[waiting], self._allowed_runs(rng, len(waiting)))
            if attempt >= _PROPOSALS - 2:
                proposed = self._projected(proposed, ~is_shared)
            is_allowed = self.allows(proposed)
            x[waiting[is_allowed]], waiting = proposed[is_allowed], waiting[~is_allowed]
        return x.reshape(blocks, block_size, -1)

    def pinned(self, x: Array) -> Array:
        """Blocks (..., m, factors), with the settings that their positions fix."""
        return np.where(self.is_positional, self.positions, x) if self.is_positional.any() else x

    @cached_property
    def anywhere(self) -> "Region":
        """With no factor fixed by position, for runs that are taken singly."""
        if not self.is_positional.any():
            return self
        return replace(self, factors=tuple(replace(factor, positions=None) for factor in self.factors))

    def _sample_positioned(self, rng: np.random.Generator, blocks: int, size: int) -> Array:
        kinds, regions = self.position_kinds[np.arange(size) % len(self.positions)], self._by_kind
        count = blocks if not self.is_constrained else max(blocks, _FEWEST_POSITIONED)
        x, is_allowed = np.zeros((count, size, len(self.factors))), np.zeros((count, size, 1), bool)
        for attempt in range(_PROPOSALS):
            proposed = np.empty(x.shape)
            for kind, region in enumerate(regions):
                if runs := int(np.sum(kinds == kind)):
                    proposed[:, kinds == kind] = region.sample(rng, count, runs)
            proposed = np.where(self.is_per_block, (x if attempt else proposed)[:, :1], proposed)
            x = np.where(is_allowed, x, proposed)
            if (is_allowed := self.allows(x)[..., None]).all():
                break
        if not is_allowed.all(axis=(1, 2)).any():
            raise InputError(
                "[design] constraints and disallow leave no room: no per-block settings were found that suit "
                "every position of a block; loosen one"
            )
        return np.resize(x[is_allowed.all(axis=(1, 2))], (blocks, *x.shape[1:]))

    @cached_property
    def _by_kind(self) -> list["Region"]:
        """The runs that each kind of position allows."""
        regions = []
        for first in np.unique(self.position_kinds, return_index=True)[1]:
            factors = (f if f.positions is None else f.fixed_at(f.positions[first]) for f in self.factors)
            regions.append(replace(self, factors=tuple(factors)))
            with at(f"at position {first + 1} of a block"):
                regions[-1].sample(np.random.default_rng(0), 1, 1)
        return regions

    def _allowed_runs(self, rng: np.random.Generator, count: int) -> Array:
        """Runs of the pool, moved part of the way to others where that is allowed."""
        one, other = self._pool[rng.integers(len(self._pool), size=(2, count))]
        between = np.where(self.is_continuous, one + rng.random((count, 1)) ** 2 * (other - one), one)
        return np.where(self.allows(between)[:, None], between, one)

    @cached_property
    def _pool(self) -> Array:
        """Random runs, each led into the region if it lies outside: the region may be a sliver of the box."""
        rng, everything = np.random.default_rng(0), np.ones(len(self.factors), bool)
        x = self._uniform(rng, _POOL)
        for sweep in range(_LEVEL_SWEEPS):
            outside = np.flatnonzero(~self.allows(x))
            if len(outside) <= _POOL // 2 and sweep > 0:
                break
            x[outside] = self._projected(x[outside], everything)
            for k in rng.permutation(np.flatnonzero(~self.is_continuous)):
                changed = x.copy()
                changed[:, k] = rng.choice(self.factors[k].ticks(0), len(x))
                is_nearer = self._breach(changed) < self._breach(x)
                x[is_nearer] = changed[is_nearer]
            if self.exclusions and len(outside := np.flatnonzero(~self.allows(x))):
                x[outside] = self._tried_again(x[outside], rng)
        x = np.unique(x[self.allows(x)], axis=0)  # or a sliver's corner would fill the pool
        if len(x) == 0:
            raise InputError(
                f"[design] constraints{', candidates' * bool(self.candidates)} and disallow leave no room: "
                "no run within the factors' ranges was found that meets them all; loosen one, or widen a "
                "range"
            )
        return x

    def _tried_again(self, x: Array, rng: np.random.Generator) -> Array:
        """Each run, or if that is allowed a fresh one that is held to a random side of every exclusion.

        The nearest way out of an exclusion may be one that a constraint forbids, as with either-or rules.
        """
        fresh, box = np.where(self.is_continuous, self._uniform(rng, len(x)), x), self._box(len(x))
        for k in rng.permutation(len(self.exclusions)):
            self.exclusions[k].narrow(box, fresh, rng)
        fresh = self._projected(fresh, self.is_continuous, box)
        return np.where(self.allows(fresh)[:, None], fresh, x)

    def _box(self, runs: int) -> Array:
        """The factors' lower and upper ends for each of some runs, as (2, runs, factors)."""
        return np.transpose([(factor.low, factor.high) for factor in self.factors])[:, None].repeat(runs, 1)

    def _projected(self, x: Array, may_move: NDArray[np.bool_], box: Array | None = None) -> Array:
        """Polyak's (1969) steps on the continuous settings, toward the region and within each run's box."""
        low, high = self._box(len(x)) if box is None else box
        span = np.ptp(self._box(1), axis=0) * (may_move & self.is_continuous)
        x, active = x.clip(low, high), np.arange(len(x))
        for step_number in range(_PROJECTIONS):
            excess = np.maximum(self.excess(x[active]), 0)
            descent = -np.einsum("nc,nck->nk", excess, self.excess_gradient(x[active])) * span
            descent[np.where(descent > 0, x[active] >= high[active], x[active] <= low[active])] = 0
            norm = np.vecdot(descent, descent)
            moves = (excess.max(axis=1, initial=0) > SLACK / 100) & (norm > 1e-40)
            if not moves.any():
                break
            # Every other step overshoots, which finds the inside of a narrow wedge.
            step = (1.5 if step_number % 2 == 0 else 1) * np.vecdot(excess, excess)[moves] / norm[moves]
            active = active[moves]
            x[active] = np.clip(x[active] + step[:, None] * descent[moves] * span, low[active], high[active])
        return x

    def _breach(self, x: Array) -> Array:
        return np.maximum(self.excess(x) - SLACK, 0).sum(axis=-1)

    def _uniform(self, rng: np.random.Generator, count: int) -> Array:
        columns = [
            rng.uniform(f.low, f.high, count) if f.values is None else rng.choice(f.values, count)
            for f in self.factors
        ]
        if self.candidates is None:
            return np.stack(columns, axis=1)
        x = self.candidates.placed_in(
            np.stack(columns, axis=1), rng.integers(len(self.candidates.runs), size=count)
        )
        return x.clip(*self._box(1))  # a position may fix one of their factors

    @cached_property
    def is_continuous(self) -> NDArray[np.bool_]:
        return np.array([factor.values is None for factor in self.factors])

    @cached_property
    def is_per_block(self) -> NDArray[np.bool_]:
        return np.array([factor.per_block for factor in self.factors])

    @cached_property
    def is_positional(self) -> NDArray[np.bool_]:
        return np.array([factor.positions is not None for factor in self.factors])

    @cached_property
    def is_per_run(self) -> NDArray[np.bool_]:
        """The factors that a search may set in each run by itself."""
        return ~self.is_per_block & ~self.is_positional

    @cached_property
    def positions(self) -> Array:
        """The settings that are fixed by position, and 0 for the others: (m, factors), or one row of 0."""
        columns = (np.zeros(1) if f.positions is None else f.positions for f in self.factors)
        return np.column_stack(np.broadcast_arrays(*columns))

    @cached_property
    def position_kinds(self) -> NDArray[np.intp]:
        """Positions with the same settings share a number. Their runs may change places."""
        return np.unique(self.positions, axis=0, return_inverse=True)[1].ravel()

    @cached_property
    def scale(self) -> UnitScale:
        return UnitScale.of(self.factors)
