"""Block labels that look mistyped. Blocks may differ in size, so these are warnings and never refusals."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from designer.io.tables.cells import quoted, value_of
from designer.io.tables.headers import listed
from designer.io.tables.labels import plainly_spelt
from designer.study.design import Recorded

_NUMBERED = re.compile(r"(.*?)(\d{1,9})")
_FEW = 2  # odd blocks, or a tenth of all; more are a habit of the sheet
_MOST_WARNINGS = 3


def label_slips(blocks: Sequence[Recorded], block_size: int) -> list[str]:
    """Pass the blocks as they were read, with any runs that have no response."""
    if len(blocks) < 2 or not all(block.label and block.places for block in blocks):
        return []
    found: dict[str, str] = {}
    for block, warning in (*_respelt(blocks), *_strays(blocks, block_size), *_moved(blocks, block_size)):
        found.setdefault(block.label, warning)
    warnings = list(found.values())[:_MOST_WARNINGS]
    if others := list(found)[_MOST_WARNINGS:]:
        warnings[-1] += f". Check also {listed(list(map(quoted, others)))}"
    return warnings


def _respelt(blocks: Sequence[Recorded]) -> Iterator[tuple[Recorded, str]]:
    """The rarer spelling is taken for the slip."""
    first: dict[str, Recorded] = {}
    for block in sorted(blocks, key=lambda each: -len(each.runs)):
        if (other := first.setdefault(plainly_spelt(block.label), block)) is not block:
            yield (
                block,
                f"{block.places[0]}: {quoted(block.label)} and {quoted(other.label)} count as two blocks, "
                "though their labels are nearly the same; if they are one, spell them alike",
            )


def _strays(blocks: Sequence[Recorded], planned: int) -> Iterator[tuple[Recorded, str]]:
    """Small blocks whose labels are out of keeping: words among numbers, or a lone run out of sequence."""
    sizes = sorted(len(block.runs) for block in blocks for _ in block.places)
    usual, few = sizes[len(sizes) // 2], max(_FEW, len(blocks) // 10)
    if len(blocks) < (3 if usual == planned else 4):  # too few to show a pattern
        return
    words = [block for block in blocks if value_of(block.label) is None]
    if len(words) <= few and 2 * len(words) < len(blocks):
        for block in (each for each in words if len(each.runs) < usual):
            yield block, _stray(block, "the other blocks are numbered")
    numbers = {_number(block.label) for block in blocks}
    lone = [block for block in blocks if len(block.runs) == 1]
    if usual > 1 and len(lone) <= few:
        for block in (each for each in lone if not _is_in_sequence(each.label, numbers)):
            yield block, _stray(block, f"a typical block has {usual}")


def _stray(block: Recorded, contrast: str) -> str:
    size = f"{len(block.runs)} run{'s' * (len(block.runs) > 1)}"
    return (
        f"{block.places[0]}: {quoted(block.label)} counts as a block of its own, with {size}, while "
        f"{contrast}; if the label is mistyped, correct it, as it changes the results"
    )


def _number(label: str) -> tuple[str, int] | None:
    match = _NUMBERED.fullmatch(label)
    return (match[1], int(match[2])) if match else None


def _is_in_sequence(label: str, numbers: set[tuple[str, int] | None]) -> bool:
    """As herd 8 is between 7 and 9: it has lost runs, and was not made by a slip."""
    if (number := _number(label)) is None:
        return False
    stem, k = number
    return (stem, k + 1) in numbers and (k == 1 or (stem, k - 1) in numbers)


def _moved(blocks: Sequence[Recorded], size: int) -> Iterator[tuple[Recorded, str]]:
    """Every block is as planned, but for one with a run too many and one with a run too few."""
    excesses = Counter(len(each.runs) - size for each in blocks)
    if len(blocks) < 4 or excesses != {-1: 1, 0: len(blocks) - 2, 1: 1}:
        return
    short, *_, long = sorted(blocks, key=lambda each: len(each.runs))
    middle = sum(map(_row, short.places)) / len(short.places)
    yield (
        long,
        f"{min(long.places, key=lambda place: abs(_row(place) - middle))}: block {quoted(long.label)} has "
        f"{size + 1} runs and block {quoted(short.label)} has {size - 1}, while all the others have {size}; "
        "if this run or another has the wrong label, correct it, as it changes the results",
    )


def _row(place: str) -> int:
    return int(place.rpartition(" ")[2])
