"""A design's blocks, as tables and as plots."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np

from designer.assess.implied import Expected
from designer.assess.wording import MOST_ALIKE_LISTED, expected_in_words
from designer.report.axes import along, number, rows
from designer.report.drawing import COLOURS, MIDDLING, SYMBOLS, Chart, Key, Plot, width_for
from designer.study import Factor, Region, Study
from designer.study.design import Design
from surrogates.protocol import Array

MOST_ROWS_LISTED = 1000
MOST_BLOCKS_PLOTTED = 30
_MOST_BLOCKS_AT_A_GLANCE = 2


class Listed(NamedTuple):
    """One block, as its table on the page."""

    number: int
    share: str
    already_run: bool
    rows: list[list[str]]


class Listing(NamedTuple):
    """The first blocks, as many as a page can bear, under one header."""

    header: list[str]
    blocks: list[Listed]
    is_ordered: bool
    is_counted: bool  # whether a row may stand for several alike runs

    @property
    def characters_across(self) -> int:
        """Of the widest table, so that all can be as wide."""
        every = [self.header, *(row for block in self.blocks for row in block.rows)]
        return sum(max(map(len, column)) + 2 for column in zip(*every, strict=True))


def listing(study: Study, design: Design, expected: Sequence[Expected]) -> Listing:
    """`expected` is for each run of each block in turn. Its column is left out if all are the same."""
    factors = study.region.factors
    is_ordered = study.layout.is_ordered or any(
        factor.positions is not None and not factor.is_recorded and factor.low < factor.high
        for factor in factors
    )
    has_expected, responses = (
        len({expected_in_words(each, study) for each in {*expected}}) > 1,
        iter(expected),
    )
    runs = [list(zip(map(tuple, x.tolist()), islice(responses, len(x)), strict=True)) for x in design.blocks]
    tallies = [
        [(run, len(list(alike))) for run, alike in groupby(block)]
        if is_ordered
        else [*Counter(block).items()]
        for block in runs
    ]
    is_counted = max(count for tally in tallies for _, count in tally) > MOST_ALIKE_LISTED
    tallies = tallies if is_counted else [[(run, 1) for run in block] for block in runs]
    room = np.searchsorted(np.cumsum(list(map(len, tallies))), MOST_ROWS_LISTED, "right")
    blocks = []
    for i, tally in enumerate(tallies[: max(int(room), 1)]):
        cells = [
            [f"{count:,} ×"] * is_counted
            + list(map(setting_in_words, factors, run))
            + [expected_in_words(response, study)] * has_expected
            for (run, response), count in tally
        ]
        share = (
            f"weight {100 * design.weights[i]:.3g}%" if design.counts is None else _times(design.counts[i])
        )
        blocks.append(Listed(i + 1, share, i < design.already_run, cells))
    header = ["runs"] * is_counted + [factor.name for factor in factors] + ["expected"] * has_expected
    return Listing(header, blocks, is_ordered, is_counted)


def plotted_blocks(design: Design) -> list[int]:
    """New blocks before those already run, heavy before light, and else at random: they may be sorted."""
    shuffled = np.random.default_rng(0).permutation(len(design.blocks)).tolist()
    order = sorted(shuffled, key=lambda i: (i < design.already_run, -design.weights[i]))
    return sorted(order[:MOST_BLOCKS_PLOTTED])


def block_plots(region: Region, design: Design) -> list[Plot]:
    """Of the numeric factors, where that shows more than a glance at the tables would."""
    shown, count = _plotted_factors(region, design), len(design.blocks)
    has_map = len(shown) == 2
    has_panels = bool(shown) and count > (len(COLOURS) if has_map else _MOST_BLOCKS_AT_A_GLANCE)
    plots = [_map_plot(shown, design)] if has_map else []
    return plots + (_setting_plots(region.factors, shown, design) if has_panels else [])


def _setting_plots(factors: tuple[Factor, ...], shown: dict[int, Factor], design: Design) -> list[Plot]:
    """A panel for each factor. A run lies at the same height in all of them."""
    chosen = plotted_blocks(design)
    blocks = [design.blocks[i] for i in chosen]
    runs, sizes = np.concatenate(blocks), list(map(len, blocks))
    heights = np.concatenate([row + 0.8 * ((np.arange(m) + 0.5) / m - 0.5) for row, m in enumerate(sizes)])
    is_run = np.repeat(np.array(chosen) < design.already_run, sizes)
    kinds, keys = _kinds(factors, runs)
    keys += [Key("already run", COLOURS[0], "○")] * bool(is_run.any())
    row_height = np.clip(8 + 5 * max(sizes), 16, 64).clip(170 / len(chosen), max(620 / len(chosen), 16))
    size = np.clip(1.3 * row_height / max(sizes), 3.5, 7.5)
    width, height = width_for(len(shown) + (len(shown) == 2)), 46 + round(row_height * len(chosen))

    plots = []
    for k, factor in shown.items():
        chart = Chart(width, height, along(factor, runs[:, k]), rows([str(i + 1) for i in chosen], "block"))
        for row in range(0, len(chosen), 2):
            chart.stripe(row)
        for kind, hollow in sorted({*zip(kinds.tolist(), is_run.tolist(), strict=True)}):
            own = (kinds == kind) & (is_run == hollow)
            chart.dots(runs[own, k], heights[own], kind, size, hollow)
        plots.append(chart.finished(factor.name + " (one setting a block)" * factor.per_block, keys))
    return plots


def _map_plot(shown: dict[int, Factor], design: Design) -> Plot:
    """With two numeric factors, the one against the other, as Waite and Woods draw their designs."""
    runs, chosen, is_few = (
        np.concatenate(design.blocks),
        plotted_blocks(design),
        len(design.blocks) <= len(COLOURS),
    )
    chart = Chart(MIDDLING, 250, *(along(factor, runs[:, k]) for k, factor in shown.items()))
    for i in chosen:
        # Later blocks are smaller, so that a shared run shows them all.
        size = 10 - 4 * i / max(len(chosen) - 1, 1) if is_few else 5.5
        x, y = design.blocks[i][:, list(shown)].T
        chart.dots(x, y, i * is_few, size, i < design.already_run)
    keys = [Key(f"block {i + 1}", COLOURS[i], SYMBOLS[i]) for i in chosen if is_few and len(chosen) > 1]
    keys += [Key("already run", COLOURS[0], "○")] * any(i < design.already_run for i in chosen)
    return chart.finished(" against ".join(factor.name for factor in reversed(shown.values())), keys)


def _plotted_factors(region: Region, design: Design) -> dict[int, Factor]:
    """By their columns. Categories, and what is not chosen or never varies, are left to the tables."""
    spans = np.ptp(np.concatenate(design.blocks), axis=0)
    return {
        k: factor
        for k, factor in enumerate(region.factors)
        if factor.levels is None and factor.positions is None and not factor.is_recorded and spans[k] > 0
    }


def _kinds(factors: tuple[Factor, ...], runs: Array) -> tuple[Array, list[Key]]:
    """Runs take their colour from the first categorical factor that has few enough levels."""
    for k, factor in enumerate(factors):
        if factor.levels and len(factor.levels) <= len(COLOURS):
            labels = (f"{factor.name} = {level}" for level in factor.levels)
            return runs[:, k].astype(int), list(map(Key, labels, COLOURS, SYMBOLS))
    return np.zeros(len(runs), int), []


def setting_in_words(factor: Factor, setting: float) -> str:
    return factor.levels[int(setting)] if factor.levels else number(setting, 10)


def _times(count: int) -> str:
    return {1: "once", 2: "twice"}.get(count, f"{count:,} times")
