"""Large blocks of a few different runs, such as a cluster of 200 people in two arms.

The total of alike runs is sufficient for them. So they tell as much as one run with all their trials, or with
all their exposure, and the information of the block is that of a much smaller one.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from designer.objective.information import BlockInformation
from designer.study import Study
from surrogates.protocol import Array
from surrogates.response import Response
from surrogates.runtime import Runtime

_SMALLEST_BLOCK, _LEAST_RUNS_EACH = 16, 4  # in a smaller one, sorting the runs costs more than it saves
# Blocks share a call of Q only if their runs repeat alike. With more kinds than two, few do.
_SMALLEST_WITH_MANY_KINDS, _SECONDS_PER_CALL = 64, 2e-4


@dataclass(frozen=True)
class Pooled:
    """In the place of a method, with its `cost` and no Q of its own. `Objective.information` knows its use.

    `build` makes the method for each response of pooled runs.
    """

    build: Callable[[Response], Any]
    response: Response
    kinds: int  # of runs, at most, in a block

    def cost(self, block_size: int, sigma2: float) -> float:
        """Of a dear block: its kinds are about equally many, and have no common divisor."""
        kinds = min(self.kinds, block_size)
        counts = np.full(kinds, block_size // kinds) + (np.arange(kinds) == 0) * (kinds > 1)
        return self.build(_pooled(self.response, counts)[0]).cost(kinds, sigma2)


def pooled_kinds(study: Study) -> int | None:
    """The most different runs that a block can have, if its alike ones can be pooled and that pays."""
    kinds = math.prod(
        math.inf if factor.values is None or factor.positions is not None else len(factor.values)
        for factor in study.region.factors
        if not factor.per_block
    )
    pays = study.block_size >= max(
        _SMALLEST_BLOCK if kinds <= 2 else _SMALLEST_WITH_MANY_KINDS, _LEAST_RUNS_EACH * kinds
    )
    is_plain = study.model.effects.is_lone_intercept and not study.prior.uncertain_parameters
    return (
        int(kinds)
        if pays and is_plain and study.trials_column is None and study.response.pooled((2,))
        else None
    )


def pooling(
    study: Study, build: Callable[[Response], Any], blocks: Sequence[Array] = ()
) -> Callable[[Response], Any]:
    """`build`, made to pool alike runs if that suits the study's blocks, and any others that are given."""
    kinds = pooled_kinds(study)
    return partial(Pooled, build, kinds=kinds) if kinds and can_pool(study, blocks) else build


def can_pool(study: Study, blocks: Sequence[Array]) -> bool:
    """Whether anyone's blocks have as few different runs as the study's own."""
    kinds = pooled_kinds(study) or 0
    return all(len(np.unique(block, axis=0)) <= kinds for block in blocks)


def pooled_block(response: Response, block: Array) -> tuple[Response, Array, Array | float]:
    """The response, the runs and the gain in η of a block that tells as much. It is smaller if that pays."""
    if len(block) >= _SMALLEST_BLOCK:
        runs, counts = np.unique(block, axis=0, return_counts=True)
        if _LEAST_RUNS_EACH * len(runs) <= len(block) and (pooled := response.pooled(tuple(counts.tolist()))):
            return pooled[0], runs, pooled[1]
    return response, block, 0.0


class _Part(NamedTuple):
    """The blocks whose runs repeat alike."""

    information: BlockInformation
    designs: NDArray[np.intp]  # where each is
    blocks: NDArray[np.intp]
    x: Array  # (blocks, 1, kinds, factors)
    counts: NDArray[np.intp]  # of each kind
    order: NDArray[np.intp]  # (blocks, m) their runs, by kinds


class PooledInformation(BlockInformation):
    """Its `method` is `Pooled`."""

    is_pooled = True

    def total(self, x: Array, weights: Array, runtime: Runtime) -> Array:
        size = len(self.basis) + self.variances
        total = np.zeros((len(x), len(self.draws), size, size))
        for part in self._parts(x):
            each = part.information.total(part.x, weights[part.designs, part.blocks, None], runtime)
            np.add.at(total, part.designs, each)
        return total

    def sensitivity(self, x: Array, derivative: Array, runtime: Runtime) -> Array:
        values = np.empty(x.shape[:2])
        for part in self._parts(x):
            own = derivative if len(derivative) == 1 else derivative[part.designs]
            values[part.designs, part.blocks] = part.information.sensitivity(part.x, own, runtime)[:, 0]
        return values

    def sensitivity_and_gradient(self, x: Array, derivative: Array, runtime: Runtime) -> tuple[Array, Array]:
        """Alike runs share their gradient equally."""
        values, gradient = np.empty(x.shape[:2]), np.empty(x.shape)
        for part in self._parts(x):
            own = derivative if len(derivative) == 1 else derivative[part.designs]
            value, by_kind = part.information.sensitivity_and_gradient(part.x, own, runtime)
            values[part.designs, part.blocks] = value[:, 0]
            by_run = (by_kind[:, 0] / part.counts[:, None]).repeat(part.counts, axis=1)
            gradient[part.designs[:, None], part.blocks[:, None], part.order] = by_run
        return values, gradient

    def seconds_per_block(self, m: int) -> float:
        kinds = self.method.kinds
        return super().seconds_per_block(min(m, kinds)) + _SECONDS_PER_CALL * (kinds > 2)

    def _parts(self, x: Array) -> Iterator[_Part]:
        flat = x.reshape(-1, *x.shape[2:])
        order = np.lexsort(np.moveaxis(flat, -1, 0))
        runs = np.take_along_axis(flat, order[..., None], axis=1)
        is_first = np.insert((runs[:, 1:] != runs[:, :-1]).any(axis=2), 0, True, axis=1)
        members: dict[bytes, list[int]] = {}
        for number, pattern in enumerate(is_first):
            members.setdefault(pattern.tobytes(), []).append(number)
        shared: dict[str, Any] = {field.name: getattr(self, field.name) for field in fields(self)}
        for chosen in members.values():
            firsts = np.flatnonzero(is_first[chosen[0]])
            counts = np.diff(firsts, append=x.shape[2])
            response, shift = _pooled(self.method.response, counts)
            information = replace(BlockInformation(**shared), method=self.method.build(response), shift=shift)
            designs, blocks = np.divmod(chosen, x.shape[1])
            yield _Part(information, designs, blocks, runs[chosen][:, None, firsts], counts, order[chosen])


def _pooled(response: Response, counts: NDArray[np.intp]) -> tuple[Response, Array]:
    pooled = response.pooled(tuple(counts.tolist()))
    assert pooled is not None
    return pooled
