"""Random blocks, and random changes to blocks, for a search to start from or to try."""

from dataclasses import replace

import numpy as np

from designer.study.layout.blocks import BlockLayout
from designer.study.layout.grids import MOST_LEVELS_TRIED
from designer.study.layout.listing import every_block
from designer.study.region import SLACK
from surrogates.errors import InputError
from surrogates.protocol import Array

_BORROWED_RUNS = 4  # tried in each run's place
_REPAIRS = 2  # a factor that gives way may break another constraint
_ATTEMPTS, _FEWEST_PROPOSED = 5, 128  # to find blocks that keep several rules; each proposes twice as many
_MOST_LISTED = 20_000  # blocks to draw from, where proposals mostly fail
_MOST_NAMED = 4  # constraints, in a refusal


def random_blocks(layout: BlockLayout, rng: np.random.Generator, count: int) -> Array:
    """`count` allowed blocks. Many settings lie at the ends of their ranges, as optimal ones do."""
    if not layout.rules:
        return _proposed(layout, rng, count)
    if len(x := _allowed(layout, rng, count)) == 0:
        culprits = [
            rule for rule in layout.rules if len(_allowed(replace(layout, rules=(rule,)), rng, 1)) == 0
        ]
        keys = [*(rule.key for rule in culprits[:1] or layout.rules), *layout.region.rules[:_MOST_NAMED]]
        raise InputError(
            f"no block of {layout.size} runs was found that keeps {'all of ' * (len(keys) > 1)}"
            f"{'; '.join(keys)}; loosen a rule, or change block_size"
        )
    return np.resize(x, (count, *x.shape[1:]))


def _allowed(layout: BlockLayout, rng: np.random.Generator, count: int) -> Array:
    """About `count` blocks that keep the rules; or fewer, if those are hard to meet."""
    found = []
    for attempt in range(_ATTEMPTS):
        x = _proposed(layout, rng, count if attempt == 0 else max(count, _FEWEST_PROPOSED << attempt))
        found.append(x[layout.allows(x)])
        if 2 * sum(map(len, found)) >= count:
            return np.concatenate(found)
        if attempt == 0 and (listed := every_block(layout, _MOST_LISTED)) is not None:
            return rng.permutation(listed)[:count]
    return np.concatenate(found)


def _proposed(layout: BlockLayout, rng: np.random.Generator, count: int) -> Array:
    region = layout.region
    x = region.sample(rng, count, layout.size * max((rule.spare_runs for rule in layout.rules), default=1))
    for per_block in (True, False):
        shape = (count, 1 if per_block else x.shape[1], x.shape[2])
        unit = rng.random(shape)
        unit = np.where(rng.random(shape) < rng.random((count, 1, 1)), unit.round(), unit)
        columns, moved = region.is_continuous & (region.is_per_block == per_block), x.copy()
        moved[..., columns] = layout.scale.from_unit(unit)[..., columns]
        _repair(layout, rng, moved)
        is_allowed = layout.region.allows(moved)[..., None]
        x = np.where(is_allowed.all(axis=1, keepdims=True) if per_block else is_allowed, moved, x)
    for rule in layout.rules:
        x = rule.arranged(x, layout.size, rng)
    return x


def crossovers(layout: BlockLayout, rng: np.random.Generator, parents: Array, fresh: Array) -> Array:
    """Crossover: for each `fresh` block, a parent with some runs taken from it, or from other parents."""
    count, m, _ = fresh.shape
    children = parents[rng.integers(len(parents), size=count)]
    relatives = parents[rng.integers(len(parents), size=(count, m)), rng.integers(m, size=(count, m))]
    is_related = rng.random((count, 1, 1)) < 0.5
    replaced = 1 + rng.integers(m, size=(count, 1)) * is_related[:, 0]
    is_replaced = rng.permuted(np.arange(m) < replaced, axis=1)[..., None] & layout.region.is_per_run
    changed = np.where(is_replaced, np.where(is_related, relatives, fresh), children)
    return np.where(layout.allows(changed)[:, None, None], changed, fresh)


def variations(
    layout: BlockLayout, rng: np.random.Generator, x: Array, run: int | None, donors: Array
) -> Array:
    """Blocks (s, choices, m, factors) that differ from `x` in one run, or for None in the whole block.

    A setting moves to another level, to the far end of its range, or anywhere; or a whole run is
    borrowed from the blocks `donors`. Not all are allowed.
    """
    count, m, _ = x.shape
    where = slice(None) if run is None else slice(run, run + 1)
    current, changes = x[:, where.start or 0], list[tuple[int, Array]]()
    if layout.region.is_continuous.any():
        far_end = 1 - layout.scale.to_unit(current).round()
        leaps = layout.scale.from_unit(np.stack([far_end, rng.random(current.shape)]))
    for k, factor in enumerate(layout.region.factors):
        if factor.per_block == (run is None) and factor.positions is None:
            settings = leaps[..., k] if factor.values is None else _levels(rng, factor.values, current[:, k])
            changes += [(k, setting) for setting in settings]
    stacked = x[:, None].repeat(len(changes) + (0 if run is None else _BORROWED_RUNS), axis=1)
    for choice, (k, setting) in enumerate(changes):
        stacked[:, choice, where, k] = setting[:, None]
    if run is not None:
        borrowed = donors[divmod(rng.integers(len(donors) * m, size=(count, _BORROWED_RUNS)), m)]
        stacked[:, len(changes) :, run] = np.where(layout.region.is_per_run, borrowed, current[:, None])
    _repair(layout, rng, stacked[:, :, where])
    if run is None:
        return np.concatenate([stacked, *(rule.jumps(x, rng) for rule in layout.rules)], axis=1)
    if (candidates := layout.region.candidates) is not None:
        others = candidates.alternatives(current, rng)
        listed = x[:, None].repeat(others.shape[1], axis=1)
        listed[:, :, run] = np.where(layout.region.is_per_run, others, current[:, None])
        return np.concatenate([stacked, listed], axis=1)
    return stacked


def _repair(layout: BlockLayout, rng: np.random.Generator, x: Array) -> None:
    """Where a run breaks a constraint, some factor gives way: in a mixture, no setting can move alone."""
    rows = layout.region.rows
    for _ in range(_REPAIRS if len(rows) else 0):
        excess, unit = x @ rows[:, :-1].T + rows[:, -1], layout.scale.to_unit(x)
        worst, normal = excess.max(axis=-1), rows[excess.argmax(axis=-1), :-1]
        has_room = ((normal > 0) & (unit > 0)) | ((normal < 0) & (unit < 1))
        may_give = has_room & layout.region.is_per_run & (worst > SLACK)[..., None]
        giver = np.where(may_give.any(axis=-1), (may_give * rng.random(x.shape)).argmax(axis=-1), -1)
        for k in np.unique(giver[giver >= 0]):
            factor, gives = layout.region.factors[k], giver == k
            slope = normal[gives, k]
            limit = x[gives, k] - worst[gives] / slope
            if factor.values is None:
                x[gives, k] = limit.clip(factor.low, factor.high)
            else:
                order = np.sort(factor.values)
                place = np.searchsorted(order, limit + SLACK / 2 / slope) - (slope > 0)
                x[gives, k] = order.take(place, mode="clip")


def _levels(rng: np.random.Generator, values: Array, current: Array) -> list[Array]:
    """Every other level; or of very many, the neighbours, the ends, and some near and far on either side."""
    order = np.sort(values)
    place, count = np.searchsorted(order, current), len(order)
    if count <= MOST_LEVELS_TRIED + 1:
        return [order[(place + shift) % count] for shift in range(1, count)]
    near, far = (np.ceil(count ** rng.uniform(low, low + 0.5, len(place))).astype(int) for low in (0, 0.5))
    sizes = 1, near, far, count
    return [order.take(place + sign * size, mode="clip") for size in sizes for sign in (1, -1)]
