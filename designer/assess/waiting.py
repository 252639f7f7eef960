"""Telling the user of a long wait before it starts, and how to shorten it."""

from collections.abc import Iterator, Sequence

from designer.assess.check import Check
from designer.assess.reference import bounding_seconds
from designer.methods.choice import LONG_WAIT, in_words
from designer.methods.variants import Method
from designer.objective.samples import SAMPLE_SIZES
from designer.search.duration import expected_seconds
from surrogates.methods import AUTO, AVERAGED
from surrogates.runtime import Runtime

_LARGE_BLOCK = 32  # from about here, the size of Q rules the cost
_DEAR_Q = 1e-5  # nominal seconds; `auto` would look for something quicker


def tell_of_wait(check: Check, methods: Sequence[Method], runtime: Runtime) -> None:
    """For a search with each of the methods, and the check of their designs."""
    study = check.objective.study
    weighted, whole = map(
        sum, zip(*(expected_seconds(check.objective, each) for each in methods), strict=True)
    )
    blocks_checked = (len(methods) + 1) * len(study.model.names)
    seconds = weighted + whole + blocks_checked * check.information.seconds_per_block(study.block_size)
    seconds += bounding_seconds(check.objective, methods)
    if seconds / runtime.workers > LONG_WAIT:
        *others, last = _remedies(check, methods, is_mostly_whole=whole > seconds / 2)
        remedies = f"{', '.join(others)}, or {last}" if others else last
        runtime.tell(
            f"this search may take about {in_words(seconds / runtime.workers)} on {runtime.workers} "
            f"core{'s' * (runtime.workers > 1)}; to shorten it, {remedies}"
        )


def _remedies(check: Check, methods: Sequence[Method], *, is_mostly_whole: bool) -> Iterator[str]:
    study, fixed = check.objective.study, check.objective.study.prior.fixed
    if is_mostly_whole:
        yield "give --starts 4"
    if fixed is None or len(fixed) > SAMPLE_SIZES[0]:
        yield f"set [prior] draws = {SAMPLE_SIZES[0]}"
    if len(methods) > 1 and all(method.rho is not None for method in methods):
        yield "give --rho"
    if max(method.seconds_per_q for method in methods) > _DEAR_Q:
        if study.estimates_variance:
            yield "leave out [design] variance"
        elif study.options.method != AUTO:
            yield f"use the method {AUTO}"
        elif methods[0].kind.aims_at_exact:
            yield f"use the approximate method {AVERAGED.name}"
    if study.block_size >= _LARGE_BLOCK and study.response.is_bounded:
        yield "state alike runs as the [model] trials of one run, in a smaller block_size"
    else:
        yield "use smaller blocks or fewer terms"
