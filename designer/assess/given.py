"""What to say of a design that the user gives, to be evaluated or augmented."""

from collections.abc import Iterator

import numpy as np

from designer.study import Study
from designer.study.design import Design
from designer.study.messages import listed
from designer.study.region import SLACK, Region
from surrogates.protocol import Array
from surrogates.runtime import Warn


def warn_of_pending(already_run: Design | None, warn: Warn) -> None:
    recorded = already_run.recorded if already_run else ()
    if labels := [block.label for block in recorded if block.is_pending]:
        warn(
            "every block of the sheet to augment is taken as run, though some are marked as not done and "
            f"have no response ({listed(labels)}); delete their rows if they will not be run"
        )


def warn_of_design(study: Study, design: Design, warn: Warn) -> None:
    """Ways in which someone's design differs from those that it is measured against."""
    sizes = sorted({len(block) for block in design.blocks})
    if sizes != [study.block_size]:
        warn(
            f"the design has blocks of {', '.join(map(str, sizes))} runs; its efficiency is per block, "
            f"against the optimum for blocks of {study.block_size}"
        )
    runs = np.concatenate(design.blocks)
    faults = []
    for k, factor in enumerate(study.region.factors):
        settings = runs[:, k]
        if (
            factor.values is not None
            and not np.isclose(settings[:, None], factor.values, 1e-9, 0).any(axis=1).all()
        ):
            faults.append(f"{factor.name} takes a value that is not one of its levels")
        elif settings.min() < factor.low or settings.max() > factor.high:
            faults.append(
                f"{factor.name} runs from {settings.min():g} to {settings.max():g}, outside its range"
            )
        if factor.per_block and any(np.ptp(block[:, k]) > 0 for block in design.blocks):
            faults.append(f"{factor.name} changes within a block")
    faults = faults or list(_broken_rules(study.region, runs))
    faults = faults or sorted({breach for block in design.blocks for breach in study.layout.breaches(block)})
    if faults:
        warn(f"the design lies outside the study's region, and so may beat its optimum: {'; '.join(faults)}")


def _broken_rules(region: Region, runs: Array) -> Iterator[str]:
    for rule, excess in zip(region.rules, region.excess(runs).T, strict=True):
        if excess.max() > SLACK:
            yield f"{rule} is broken, as by the run with {region.describe(runs[excess.argmax()])}"
