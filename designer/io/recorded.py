"""What a run sheet records of each run beside its settings: its trials, and any exposure in the offset."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from designer.io.slips import label_slips
from designer.io.tables.cells import quoted, value_of
from designer.io.tables.headers import caseless
from designer.study import Study
from designer.study.building import trials_name, with_recorded
from designer.study.design import Recorded
from designer.study.schema import MAX_TRIALS
from surrogates.errors import InputError
from surrogates.protocol import Array

# In lower case and without spaces or punctuation.
_TRIALS = {f"{start}{of}trials" for start in ("", "n", "no", "num", "number") for of in ("", "of")}


def adopted(blocks: Sequence[Recorded], study: Study, *, is_augmented: bool) -> tuple[Study, list[Recorded]]:
    """The study with the sheet's trials and exposures, and the blocks with any trials as a last factor.

    Other blocks, whether new or those of the best design, need such values too. They have the study's trials
    if it states some and is being added to, and otherwise the sheet's usual ones.
    """
    blocks, cautions = list(blocks), label_slips(blocks, study.block_size)
    trials = _trials(blocks, study, cautions) if study.response.is_bounded else None
    names = [factor.name for factor in study.stated_factors]
    columns = {
        name: [block.runs[:, names.index(name)] for block in blocks] for name in study.unknown_exposures
    }
    if trials is None and not columns:
        return replace(study, cautions=(*cautions, *study.cautions)) if cautions else study, blocks
    heading, keeps_own = trials_name(study.stated_factors), is_augmented and _states_trials(study)
    if trials is not None:
        blocks = [_with_trials(block, own, heading) for block, own in zip(blocks, trials, strict=True)]
        if not keeps_own:
            columns[heading] = trials
    usual = _usual(columns, study.block_size)
    new_trials = study.response.trials_in(study.block_size)
    if trials is not None and not keeps_own:
        usual[heading] = new_trials = tuple(round(each) for each in usual[heading])
    differ = [name for name in usual if any(sorted(own) != sorted(usual[name]) for own in columns[name])]
    if differ or (is_augmented and usual):
        subject = "new blocks are planned with" if is_augmented else "the best design is taken to have"
        values = "; ".join(f"{name} {_in_words(usual[name])}" for name in (usual if is_augmented else differ))
        cautions.append(f"the sheet's runs count with their own {' and '.join(usual)}; {subject} {values}")
    study = with_recorded(study, usual, None if trials is None else new_trials)
    return replace(study, cautions=(*cautions, *study.cautions)), blocks


def as_run(blocks: Sequence[Recorded], study: Study, cautions: list[str]) -> tuple[Study, list[Recorded]]:
    """As `adopted`, for a fit: no other blocks are planned, so the sheet's usual values do not matter."""
    trials = _trials(blocks, study, cautions) if study.response.is_bounded else None
    if trials is None:
        return study, list(blocks)
    return with_recorded(study, {}, study.response.trials_in(study.block_size)), [
        block._replace(runs=np.column_stack([block.runs, own]))
        for block, own in zip(blocks, trials, strict=True)
    ]


def is_trials_heading(heading: str) -> bool:
    return "".join(filter(str.isalnum, caseless(heading))) in _TRIALS


def trials_headings(blocks: Sequence[Recorded], study: Study) -> list[list[str]]:
    """Sets of the sheet's own columns that sum to a run's trials, by their name or by the formula."""
    headings = list(dict.fromkeys(name for block in blocks for cells in block.own for name in cells))
    found = [[name] for name in headings if is_trials_heading(name)]
    by_key = {caseless(name): name for name in headings}
    stated = [by_key.get(caseless(name), "") for name in study.model.formula.left.trial_columns]
    return found + [stated] * (bool(stated) and all(stated) and stated not in found)


def _states_trials(study: Study) -> bool:
    return "trials" in study.given.model.model_fields_set or study.response.trials != 1


def _trials(blocks: Sequence[Recorded], study: Study, cautions: list[str]) -> list[Array] | None:
    """Of each block's runs; None if all have the study's one number."""
    sources, stated, trials, blank = trials_headings(blocks, study), study.response.trials, [], []
    for block in blocks:
        own = [
            next(_agreed(cells, place, sources), 0)
            for cells, place in zip(block.own, block.places, strict=True)
        ]
        gaps = [place for place, each in zip(block.places, own, strict=True) if not each]
        if gaps and sources and not _states_trials(study):
            raise InputError(
                f"{gaps[0]}, column {' + '.join(sources[0])}: the run's trials are missing; fill them in, or "
                "give the planned number as [model] trials"
            )
        if gaps and isinstance(stated, tuple) and len(own) != len(stated):
            raise InputError(
                f"{gaps[0]}: its block has {len(own)} runs, so [model] trials cannot be taken by position; "
                "give each run's in a column trials"
            )
        blank += gaps
        trials.append(np.where(own, own, stated if gaps else 0).astype(float))
    if blank and sources:
        cautions.append(
            f"{blank[0]}: where a run's trials are blank ({len(blank):,} in all), [model] trials is used"
        )
    return None if isinstance(stated, int) and all((each == stated).all() for each in trials) else trials


def _agreed(cells: dict[str, str], place: str, sources: list[list[str]]) -> Iterator[int]:
    """The run's trials, if any source has them."""
    totals = {}
    for headings in sources:
        texts, where = [cells.get(heading, "").strip() for heading in headings], " + ".join(headings)
        if all(text and text.upper() != "NA" for text in texts):
            values = [value_of(text) for text in texts]
            total = sum(filter(None, values))
            if None in values or total % 1 or not 1 <= total <= MAX_TRIALS:
                raise InputError(
                    f"{place}, column {where}: the trials are {quoted(' + '.join(texts))}; give a whole "
                    f"number from 1 to {MAX_TRIALS:,}, or delete a run that has none"
                )
            totals[where] = int(total)
    if len(set(totals.values())) > 1:
        said = " and ".join(f"{total} in {where}" for where, total in totals.items())
        raise InputError(f"{place}: the run's trials are {said}; correct one")
    return iter(totals.values())


def _with_trials(block: Recorded, trials: Array, heading: str) -> Recorded:
    """A new sheet writes that column itself."""
    own = [{name: cell for name, cell in cells.items() if caseless(name) != heading} for cells in block.own]
    return block._replace(runs=np.column_stack([block.runs, trials]), own=own)


def _usual(columns: dict[str, list[Array]], size: int) -> dict[str, tuple[float, ...]]:
    """By position: the values that every block has, or else the mean."""
    usual = {}
    for name, blocks in columns.items():
        is_common = len(blocks[0]) == size and all(sorted(own) == sorted(blocks[0]) for own in blocks)
        mean = float(f"{np.concatenate(blocks).mean():.4g}")
        usual[name] = tuple(blocks[0].tolist()) if is_common else size * (mean,)
    return usual


def _in_words(values: Sequence[float]) -> str:
    if len(set(values)) == 1:
        return f"= {values[0]:g} in every run"
    return f"= {', '.join(f'{value:g}' for value in values)} by position"
