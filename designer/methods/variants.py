"""A named method, made ready for one study."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from designer.objective.pooling import pooled_kinds, pooling
from designer.study import Study
from designer.study.layout.listing import count_blocks
from surrogates.approximate.correlations import CORRELATIONS
from surrogates.errors import InputError
from surrogates.methods import EXACT, SURROGATE, MethodKind, Settings, methods_that
from surrogates.protocol import Information
from surrogates.remembered import Remembered
from surrogates.response import Response

_SEARCH_SAMPLES = 256  # common random numbers let so few rank designs well
_SECONDS_PER_SORTED_ROW = 3e-7  # nominal, where draws differ in their response
_FEW_BLOCKS, _SECONDS_TO_RECALL = 1000, 1e-5  # a cheaper Q is as quick to compute again
_MOST_ENTRIES_KEPT = 1 << 16  # of Q, at each draw
_RHO_GRID = tuple(step / 20 for step in range(2, 15))  # the paper's 0.1, 0.15, ..., 0.7

FITTED = replace(EXACT, name=SURROGATE, can_be_joint=False)  # a surrogate stands for exact Q


@dataclass(frozen=True)
class SurrogateUse:
    """The surrogate that a search used, whether it was trained for it, and its measured error."""

    id: str
    trained: bool
    error: float


@dataclass(frozen=True)
class Method:
    """A way to compute Q for a study's blocks, with its nominal cost."""

    kind: MethodKind
    information: Any  # an `Information`, or with random slopes a `SlopeInformation`
    seconds_per_q: float
    build: Callable[[Response], Any]  # the same method, for a response other than the study's own
    rho: float | None = None
    surrogate: SurrogateUse | None = None
    stands_for: Information | None = None  # serves the blocks outside a surrogate's domain
    is_for_search: bool = True  # then a few values of an uncertain parameter stand for all

    @property
    def name(self) -> str:
        return self.kind.name


def variants_of(kind: MethodKind, study: Study) -> list[Method]:
    """The one method of that kind; or, where ρ is to be tuned, one for each value to try."""
    options = study.options
    if not kind.takes_correlation or options.rho is not None:
        return [method_for(kind, study, options.rho if kind.takes_correlation else None)]
    limit = CORRELATIONS[options.correlation].rho_limits(study.block_size)[1]
    return [method_for(kind, study, rho) for rho in _RHO_GRID if rho < limit]


def method_for(
    kind: MethodKind, study: Study, rho: float | None = None, accuracy: float | None = None
) -> Method:
    """Refuses a method that cannot serve the study. `accuracy` is of an exact route, for a rough search."""
    seed = study.options.seed + 1  # the check's numbers have seed 0
    if study.estimates_variance and not kind.can_be_joint:
        raise needs_joint_method(kind.name)
    options, effects = study.options, study.model.effects
    settings = Settings(
        accuracy or effects.search_accuracy,
        rho,
        options.correlation,
        _SEARCH_SAMPLES,
        seed,
        is_for_search=True,
        is_joint=study.estimates_variance,
        largest_variance=effects.largest_variance(study.widest_spread),
    )
    build: Callable[[Response], Any] = partial(effects.method, kind, settings=settings)
    if kind.aims_at_exact or kind.is_near_exact:
        build = pooling(study, build)
    information = build(study.response)
    seconds = information.cost(study.block_size, study.widest_spread)
    if study.prior.uncertain_parameters:
        seconds += _SECONDS_PER_SORTED_ROW
    elif kind.aims_at_exact and seconds > _SECONDS_TO_RECALL and few_blocks(study):
        information = Remembered(information)
    return Method(kind, information, seconds, build, rho)


def few_blocks(study: Study) -> int | None:
    """How many blocks the study allows, if they are so few and small that each one's Q can be kept."""
    most = min(_FEW_BLOCKS, _MOST_ENTRIES_KEPT // study.block_size**2)
    return None if study.layout.relaxed or pooled_kinds(study) else count_blocks(study.layout, most)


def needs_joint_method(name: str) -> InputError:
    return InputError(
        f"the method {name} gives no information on the block variance, which [design] variance = "
        f'"estimated" needs; use auto, or the methods {methods_that(lambda each: each.can_be_joint)}'
    )
