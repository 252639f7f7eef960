"""Random blocks, and random changes to blocks, for a search to start from or to try."""

import numpy as np
from numpy.typing import NDArray

from designer.search.space import SEPARATION, Space
from designer.study.region import SLACK
from surrogates.errors import InputError
from surrogates.protocol import Array

_SPARE_RUNS = 12  # for each run needed, where repeats are forbidden
_MOST_LEVELS_TRIED = 8
_BORROWED_RUNS = 4
_MENDINGS = 2


def random_blocks(space: Space, rng: np.random.Generator, count: int) -> Array:
    """`count` allowed blocks. Many settings lie at the ends of their ranges, as optimal ones do."""
    x = space.region.sample(rng, count, space.block_size * (1 if space.allows_repeats else _SPARE_RUNS))
    for per_block in (True, False):
        shape = (count, 1 if per_block else x.shape[1], x.shape[2])
        unit = rng.random(shape)
        unit = np.where(rng.random(shape) < rng.random((count, 1, 1)), unit.round(), unit)
        columns, moved = space.columns(continuous=True, per_block=per_block), x.copy()
        moved[..., columns] = space.from_unit(unit)[..., columns]
        _mend(space, rng, moved)
        is_allowed = space.region.allows(moved)[..., None]
        x = np.where(is_allowed.all(axis=1, keepdims=True) if per_block else is_allowed, moved, x)
    return x if space.allows_repeats else _without_repeats(space, x)


def _without_repeats(space: Space, spare: Array) -> Array:
    x = _spread(space, spare)
    if len(x) == 0:  # random runs jam with a quarter of a range unused; those on a lattice do not
        lattice = space.from_unit((space.to_unit(spare) / SEPARATION).round() * SEPARATION)
        x = _spread(space, np.where(space.is_continuous & _varies_by_run(space), lattice, spare))
    if len(x) == 0:
        raise InputError(
            f"[design] repeats = false: no block of {space.block_size} different runs was found (two runs "
            f"must differ in a level, or by {SEPARATION:.0%} of a range); allow repeats, or use smaller "
            "blocks"
        )
    return np.resize(x, (len(spare), *x.shape[1:]))


def _spread(space: Space, spare: Array) -> Array:
    """From each row of spare runs that has them, the first m that are allowed and far enough apart."""
    unit = np.where(space.is_continuous, space.to_unit(spare), spare)
    least = (SEPARATION - SLACK) * space.is_continuous
    rows, is_free = np.arange(len(spare)), space.region.allows(spare)
    x = np.empty((len(spare), space.block_size, spare.shape[2]))
    for run in range(space.block_size):
        chosen = is_free.argmax(axis=1)
        x[:, run] = spare[rows, chosen]
        is_free &= (np.abs(unit - unit[rows, chosen][:, None]) > least).any(axis=2)
    return x[space.allows(x)]


def offspring(space: Space, rng: np.random.Generator, parents: Array, strangers: Array) -> Array:
    """For each stranger, a parent with some of its runs taken from the stranger, or from other parents."""
    count, m, _ = strangers.shape
    children = parents[rng.integers(len(parents), size=count)]
    relatives = parents[rng.integers(len(parents), size=(count, m)), rng.integers(m, size=(count, m))]
    is_related = rng.random((count, 1, 1)) < 0.5
    replaced = 1 + rng.integers(m, size=(count, 1)) * is_related[:, 0]
    is_replaced = rng.permuted(np.arange(m) < replaced, axis=1)[..., None] & _varies_by_run(space)
    changed = np.where(is_replaced, np.where(is_related, relatives, strangers), children)
    return np.where(space.allows(changed)[:, None, None], changed, strangers)


def variations(space: Space, rng: np.random.Generator, x: Array, run: int | None, donors: Array) -> Array:
    """Blocks (s, choices, m, factors) that differ from `x` in one run, or for None in a per-block factor.

    A setting moves to another level, to the far end of its range, or anywhere; or a whole run is
    borrowed from the blocks `donors`. Not all are allowed.
    """
    count, m, _ = x.shape
    where = slice(None) if run is None else slice(run, run + 1)
    current, choices = x[:, where.start or 0], []
    far_end = space.from_unit(1 - space.to_unit(current).round())
    anywhere = space.from_unit(rng.random(current.shape))
    for k, factor in enumerate(space.region.factors):
        if factor.per_block == (run is None):
            settings = [far_end[:, k], anywhere[:, k]]
            if factor.values is not None:
                settings = _levels(rng, factor.values, current[:, k])
            for setting in settings:
                choices.append(x.copy())
                choices[-1][:, where, k] = setting[:, None]
    for _ in range(0 if run is None else _BORROWED_RUNS):
        borrowed = donors[rng.integers(len(donors), size=count), rng.integers(m, size=count)]
        choices.append(x.copy())
        choices[-1][:, run] = np.where(_varies_by_run(space), borrowed, current)
    if not choices:
        return np.empty((count, 0, *x.shape[1:]))
    stacked = np.stack(choices, axis=1)
    _mend(space, rng, stacked[:, :, where])
    return stacked


def _mend(space: Space, rng: np.random.Generator, x: Array) -> None:
    """Where a run breaks a constraint, some factor gives way: in a mixture, no setting can move alone."""
    rows = space.region.rows
    for _ in range(_MENDINGS if len(rows) else 0):
        excess, unit = x @ rows[:, :-1].T + rows[:, -1], space.to_unit(x)
        worst, normal = excess.max(axis=-1), rows[excess.argmax(axis=-1), :-1]
        has_room = ((normal > 0) & (unit > 0)) | ((normal < 0) & (unit < 1))
        may_give = has_room & _varies_by_run(space) & (worst > SLACK)[..., None]
        giver = np.where(may_give.any(axis=-1), (may_give * rng.random(x.shape)).argmax(axis=-1), -1)
        for k in np.unique(giver[giver >= 0]):
            factor, gives = space.region.factors[k], giver == k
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
    if count <= _MOST_LEVELS_TRIED + 1:
        return [order[(place + shift) % count] for shift in range(1, count)]
    near, far = (np.ceil(count ** rng.uniform(low, low + 0.5, len(place))).astype(int) for low in (0, 0.5))
    sizes = 1, near, far, count
    return [order.take(place + sign * size, mode="clip") for size in sizes for sign in (1, -1)]


def _varies_by_run(space: Space) -> NDArray[np.bool_]:
    return np.array([not factor.per_block for factor in space.region.factors])
