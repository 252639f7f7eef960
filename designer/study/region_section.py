"""From [factors], and the rules on single runs in [design], to a `Region`."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from designer.study.candidates import CandidateList
from designer.study.constraints import Exclusion, linear_rows
from designer.study.factors import Factor
from designer.study.files import StudyFiles
from designer.study.layout.sequences import sequences_of
from designer.study.messages import at, quoted
from designer.study.region import Region
from designer.study.schema import StudySchema
from surrogates.errors import InputError
from surrogates.protocol import Array

_PLACES_IN_TIME = ("period", "time", "visit")
_CANDIDATES = "[design] candidates"


def read_factors(given: StudySchema) -> list[Factor]:
    factors = []
    for name, factor in given.factors.items():
        with at(f"[factors] {name[:100]}"):
            if factor.by_position is not None:
                require_one_each(factor.by_position, "by_position", given.model.block_size)
            factors.append(Factor.of(name, factor))
    return factors


def require_one_each(entries: Sequence[object], key: str, block_size: int) -> None:
    if len(entries) != block_size:
        raise InputError(
            f"{key} has {len(entries)} entries, and block_size is {block_size}; give one for each run of a "
            "block"
        )


def hints_on(given: StudySchema, factors: Sequence[Factor]) -> list[str]:
    """A factor whose name is that of a place in time is seldom free to be chosen."""
    ruled = {*given.design.sequences, *(f.name for f in factors if f.is_monotone or f.min_gap or f.per_block)}
    return [
        f"[factors] {factor.name} is chosen freely, so a block may have one setting twice, or none, and run "
        f"sheets shuffle it; if run k of every block is the kth {factor.name}, write "
        f"{factor.name} = {{ by_position = [...] }}"
        for factor in factors
        if factor.name.casefold() in _PLACES_IN_TIME
        and factor.positions is None
        and factor.name not in ruled
        and given.model.block_size > 1
    ]


def read_candidates(
    given: StudySchema, factors: Sequence[Factor], files: StudyFiles | None, warn: Callable[[str], None]
) -> CandidateList | None:
    if (listed := given.design.candidates) is None:
        return None
    with at(_CANDIDATES):
        if not isinstance(listed, str):
            return CandidateList.of({f"entry {n}": run for n, run in enumerate(listed, 1)}, factors)
        if files is None:
            raise InputError("a study sent to the service can name no file; give the runs as a list")
        return CandidateList.of(files.candidates(listed, factors, warn), factors)


def narrowed_factors(
    given: StudySchema, factors: list[Factor], candidates: CandidateList | None
) -> list[Factor]:
    """A numeric factor with sequences or candidates takes only the settings that they have."""
    narrowed = factors if candidates is None else candidates.narrowed(factors)
    for k, sequences in sequences_of(given.design, narrowed, given.model.block_size).items():
        if narrowed[k].levels is None:
            narrowed = [*narrowed[:k], replace(narrowed[k], values=np.unique(sequences)), *narrowed[k + 1 :]]
    return narrowed


def read_region(given: StudySchema, factors: Sequence[Factor], candidates: CandidateList | None) -> Region:
    """With the constraints and exclusions of [design]."""
    exclusions: list[Exclusion] = []
    rows: list[Array] = []
    rules: list[str] = []
    for text in given.design.constraints:
        with at(place := f"[design] constraints, {quoted(text)}"):
            rows.extend(linear_rows(text, factors))
        rules += (len(rows) - len(rules)) * [place]
    for number, combination in enumerate(given.design.disallow, 1):
        rules.append(place := f"[design] disallow, entry {number}")
        with at(place):
            exclusions.append(new := Exclusion.of(combination, factors))
            if touched := [i for i, old in enumerate(exclusions, 1) if new.touches(old)]:
                raise InputError(
                    f"it and entry {touched[0]} meet at the end of an interval, so runs on the seam would be "
                    "allowed; make the two overlap, or leave a gap"
                )
    rules += [_CANDIDATES] * (candidates is not None)
    region = Region(
        tuple(factors), np.reshape(rows, (-1, len(factors) + 1)), tuple(exclusions), tuple(rules), candidates
    )
    region.sample(np.random.default_rng(0), 1, len(region.positions))  # refuses an empty region
    return region
