"""What to say of a design that the user gives, to be evaluated or augmented."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from designer.objective.estimability import require_defined
from designer.study import Factor, Study
from designer.study.design import Recorded
from designer.study.messages import listed
from designer.study.region import SLACK, Region
from surrogates.errors import InputError
from surrogates.protocol import Array

# In widths of a range. An earlier experiment may lie a few away, and a lost decimal mark goes much further.
_FAR = 10
_TICKS = 33  # across a range, to find how far a term varies there
_MOST_CELLS = 6  # that a message names
_LEVEL_ROUNDING = 1e-9


def cautions_on(blocks: Sequence[Recorded], study: Study, *, is_augmented: bool) -> list[str]:
    """How the blocks differ from those that the study allows. Settings far outside its ranges are refused."""
    runs = np.concatenate([block.runs for block in blocks])
    places = [place for block in blocks for place in block.places]
    require_near(study, runs, places)
    require_defined(study, [runs])
    cautions = list(_of_pending(blocks) if is_augmented else _of_sizes(blocks, study))
    if faults := list(_faults(blocks, study, runs, places)):
        outcome = "the sheet to augment" if is_augmented else "the design"
        cautions.insert(
            0, f"{outcome} lies outside the study's region, and so may beat its optimum: {'; '.join(faults)}"
        )
    return cautions


def require_near(study: Study, runs: Array, places: Sequence[str]) -> None:
    """Refuse settings so far outside the study's ranges that they are likely to be misread."""
    factors = study.region.factors
    is_far = np.column_stack([_is_far(study, runs, k) for k in range(len(factors))])
    if is_far.any():
        ranges = ", ".join(
            f"{f.name} {f.low:g} to {f.high:g}" for f, far in zip(factors, is_far.T, strict=True) if far.any()
        )
        raise InputError(
            f"{_cells(is_far, runs, places, factors)}: far outside the study's region ({ranges}); check the "
            "units, and that no spreadsheet has taken a decimal mark for a thousands separator. If these "
            "settings are right, widen [factors] to hold them, and limit new runs with [design] constraints"
        )


def _is_far(study: Study, runs: Array, k: int) -> NDArray[np.bool_]:
    """Far in the factor's units and in some term too: under log(dose), 1,000 is near a range of 1 to 10."""
    factors = study.region.factors
    factor = factors[k]
    is_far = _is_beyond(runs[:, k], factor.low, factor.high) & (not factor.is_recorded)
    if is_far.any():
        low, high = np.transpose([(each.low, each.high) for each in factors])
        # With the other factors inside their ranges, and not at 0, where they would hide an interaction.
        others = np.where(
            [each.levels is not None for each in factors], runs[is_far], low + (high - low) / np.e
        )
        others, which = np.unique(others, axis=0, return_inverse=True)
        given, inside = others[which], others[:, None].repeat(len(ticks := factor.ticks(_TICKS)), axis=1)
        given[:, k], inside[..., k] = runs[is_far, k], ticks
        with np.errstate(all="ignore"):
            terms, usual = study.model.matrix(given), study.model.matrix(inside)
            is_far[is_far] = _is_beyond(terms, usual.min(axis=1)[which], usual.max(axis=1)[which]).any(axis=1)
    return is_far


def _is_beyond(values: Array, low: Array | float, high: Array | float) -> NDArray[np.bool_]:
    return np.maximum(low - values, values - high) > _FAR * (high - low)


def _cells(is_named: NDArray[np.bool_], runs: Array, places: Sequence[str], factors: Sequence[Factor]) -> str:
    """The first few, with the file named once."""
    found = np.argwhere(is_named)
    source = places[found[0, 0]].rpartition(", ")[0] + ", "
    cells = [
        f"{places[run].removeprefix(source)}, column {factors[k].name} is {runs[run, k]:.10g}"
        for run, k in found[:_MOST_CELLS]
    ]
    more = f"; and {len(found) - len(cells):,} more cells" if len(found) > len(cells) else ""
    return source + "; ".join(cells) + more


def _faults(blocks: Sequence[Recorded], study: Study, runs: Array, places: Sequence[str]) -> Iterator[str]:
    faults = setting_faults(blocks, study, runs, places) or list(_broken_rules(study.region, runs, places))
    yield from faults or sorted({breach for block in blocks for breach in study.layout.breaches(block.runs)})


def setting_faults(blocks: Sequence[Recorded], study: Study, runs: Array, places: Sequence[str]) -> list[str]:
    """How the blocks, whose runs and places these are, depart from [factors]."""
    factors, faults = study.region.factors, []
    for k, factor in enumerate(factors):
        if factor.is_recorded:
            continue
        settings = runs[:, k]
        if factor.values is None:
            is_outside = (settings < factor.low) | (settings > factor.high)
            fault = f"runs from {settings.min():g} to {settings.max():g}, outside its range"
        else:
            is_outside = np.isclose(settings[:, None], factor.values, _LEVEL_ROUNDING, 0).sum(axis=1) == 0
            fault = "takes a value that is not one of its levels"
        if is_outside.any():
            cells = _cells(is_outside[:, None], settings[:, None], places, [factor])
            faults.append(f"{factor.name} {fault} ({cells})")
        if factor.per_block and (mixed := [block for block in blocks if np.ptp(block.runs[:, k]) > 0]):
            faults.append(f"{factor.name} changes within a block (that of {mixed[0].places[0]})")
    return faults


def _broken_rules(region: Region, runs: Array, places: Sequence[str]) -> Iterator[str]:
    for rule, excess in zip(region.rules, region.excess(runs).T, strict=True):
        if excess[worst := int(excess.argmax())] > SLACK:
            yield f"{rule} is broken, as by the run with {region.describe(runs[worst])} ({places[worst]})"


def _of_pending(blocks: Sequence[Recorded]) -> Iterator[str]:
    if labels := [block.label for block in blocks if block.is_pending]:
        yield (
            "every block of the sheet to augment is taken as run, though some are marked as not done and "
            f"have no response ({listed(labels)}); delete their rows if they will not be run"
        )


def _of_sizes(blocks: Sequence[Recorded], study: Study) -> Iterator[str]:
    sizes = sorted({len(block.runs) for block in blocks})
    if sizes != [study.block_size]:
        runs = "run" if sizes == [1] else "runs"
        yield (
            f"the design has blocks of {', '.join(map(str, sizes))} {runs}; its efficiency is per block, "
            f"against the optimum for blocks of {study.block_size}"
        )
