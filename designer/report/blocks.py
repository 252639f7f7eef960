"""A design's blocks, as tables and as plots."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from designer.report.drawing import (
    COLOURS,
    MARKERS,
    MIDDLING,
    SYMBOLS,
    Key,
    Plot,
    finished,
    number,
    panel,
    width_for,
)
from designer.study import Factor, Region
from designer.study.design import Design
from designer.study.scale import LOGARITHMIC_RATIO
from surrogates.protocol import Array

MOST_RUNS_LISTED = 1000
MOST_BLOCKS_PLOTTED = 30
_MOST_LEVELS_NAMED = 8
_CHARACTER_WIDTH = 6.5  # in pixels, at the plots' font size
_STRIPE = "#f2f4f7"


class Listed(NamedTuple):
    """One block, as its table on the page."""

    number: int
    share: str
    already_run: bool
    rows: list[list[str]]


def listed_blocks(region: Region, design: Design) -> list[Listed]:
    """The first blocks, as many as a page can bear."""
    room = np.searchsorted(np.cumsum([len(block) for block in design.blocks]), MOST_RUNS_LISTED, "right")
    factors = region.factors
    return [
        Listed(
            i + 1,
            f"weight {100 * design.weights[i]:.3g}%" if design.counts is None else _times(design.counts[i]),
            i < design.already_run,
            [list(map(_setting, factors, run)) for run in block],
        )
        for i, block in enumerate(design.blocks[: max(int(room), 1)])
    ]


def characters_across(region: Region, listed: list[Listed]) -> int:
    """Of the widest table of a block, so that all can be as wide."""
    rows = [
        [factor.name for factor in region.factors],
        *(row for each in listed for row in each.rows),
    ]
    return sum(max(map(len, column)) + 2 for column in zip(*rows, strict=True))


def plotted_blocks(design: Design) -> list[int]:
    """New blocks before those already run, heavy before light, and else at random: they may be sorted."""
    shuffled = np.random.default_rng(0).permutation(len(design.blocks)).tolist()
    order = sorted(shuffled, key=lambda i: (i < design.already_run, -design.weights[i]))
    return sorted(order[:MOST_BLOCKS_PLOTTED])


def setting_plots(region: Region, design: Design) -> tuple[list[Plot], list[Key]]:
    """A panel for each factor. A run lies at the same height in all of them."""
    factors, chosen = region.factors, plotted_blocks(design)
    blocks = [design.blocks[i] for i in chosen]
    runs, sizes = np.concatenate(blocks), list(map(len, blocks))
    heights = np.concatenate([row + 0.8 * ((np.arange(m) + 0.5) / m - 0.5) for row, m in enumerate(sizes)])
    is_run = np.repeat(np.array(chosen) < design.already_run, sizes)
    kinds, keys = _kinds(factors, runs)
    row_height = np.clip(8 + 5 * max(sizes), 16, 64).clip(170 / len(chosen), max(620 / len(chosen), 16))
    size = np.clip(1.3 * row_height / max(sizes), 3.5, 7.5)
    shown = _plotted_factors(factors)
    width = width_for(len(shown) + _has_map(factors))

    plots = []
    for k, factor in shown.items():
        axes = panel(width, 46 + round(row_height * len(chosen)))
        axes.grid(False, axis="y")
        axes.barh(range(0, len(chosen), 2), 1, 1, color=_STRIPE, transform=axes.get_yaxis_transform())
        for kind, hollow in sorted({*zip(kinds.tolist(), is_run.tolist(), strict=True)}):
            own = (kinds == kind) & (is_run == hollow)
            _dots(axes, runs[own, k], heights[own], kind, size, hollow)
        axes.set_yticks(range(len(chosen)), [str(i + 1) for i in chosen])
        axes.set(ylim=(len(chosen) - 0.5, -0.5), ylabel="block")
        _scale(axes, "x", region, k, runs[:, k])
        plots.append(finished(axes, factor.name + (" (one setting a block)" if factor.per_block else "")))
    return plots, keys + [Key("already run", COLOURS[0], "○")] * bool(is_run.any())


def map_plot(region: Region, design: Design) -> list[Plot]:
    """With two numeric factors, the one against the other, as Waite and Woods draw their designs."""
    factors = region.factors
    if not _has_map(factors):
        return []
    axes, is_few = panel(MIDDLING, 250), len(design.blocks) <= len(COLOURS)
    chosen, shown = plotted_blocks(design), _plotted_factors(factors)
    for i in chosen:
        # Later blocks are smaller, so that a shared run shows them all.
        size = 10 - 4 * i / max(len(chosen) - 1, 1) if is_few else 5.5
        x, y = design.blocks[i][:, list(shown)].T
        _dots(axes, x, y, i * is_few, size, i < design.already_run)
    for k, side in zip(shown, "xy", strict=True):
        _scale(axes, side, region, k, np.concatenate(design.blocks)[:, k])
    keys = [Key(f"block {i + 1}", COLOURS[i], SYMBOLS[i]) for i in chosen if is_few]
    return [finished(axes, " against ".join(factor.name for factor in reversed(shown.values())), keys)]


def _has_map(factors: tuple[Factor, ...]) -> bool:
    shown = _plotted_factors(factors).values()
    return len(shown) == 2 and not any(factor.levels for factor in shown)


def _plotted_factors(factors: tuple[Factor, ...]) -> dict[int, Factor]:
    """By their columns. What is only recorded, or never varies, is left to the tables."""
    return {
        k: factor for k, factor in enumerate(factors) if not factor.is_recorded and factor.low < factor.high
    }


def _kinds(factors: tuple[Factor, ...], runs: Array) -> tuple[Array, list[Key]]:
    """Runs take their colour from the first categorical factor that has few enough levels."""
    for k, factor in enumerate(factors):
        if factor.levels and len(factor.levels) <= len(COLOURS) and len(_plotted_factors(factors)) > 1:
            labels = (f"{factor.name} = {level}" for level in factor.levels)
            return runs[:, k].astype(int), list(map(Key, labels, COLOURS, SYMBOLS))
    return np.zeros(len(runs), int), []


def _dots(axes: Axes, x: Array, y: Array, kind: int, size: float, hollow: bool) -> None:
    face, edge = ("white", COLOURS[kind]) if hollow else (COLOURS[kind], "white")
    axes.plot(x, y, MARKERS[kind], ms=size, mfc=face, mec=edge, mew=1 if hollow else 0.4, clip_on=False)


def _scale(axes: Axes, side: str, region: Region, k: int, settings: Array) -> None:
    """The factor's whole range, and more if someone's design goes beyond it."""
    factor, axis = region.factors[k], axes.xaxis if side == "x" else axes.yaxis
    low, high = min(factor.low, settings.min()), max(factor.high, settings.max())
    limits, note = (low - 0.06 * (high - low), high + 0.06 * (high - low)), ""
    if factor.levels is not None:
        limits = (-0.5, high + 0.5)
    elif low > 0 and high >= LOGARITHMIC_RATIO * low:
        limits, note = (low * (low / high) ** 0.06, high * (high / low) ** 0.06), "log scale"
        axes.set(**{f"{side}scale": "log"})
        axis.set_major_locator(LogLocator(numticks=6))
        axis.set_minor_locator(NullLocator())
        axis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))

    if labels := _level_labels(factor, bool(note), axes.bbox.width / _CHARACTER_WIDTH):
        axis.set_ticks(factor.ticks(0), labels, parse_math=False, usetex=False)
    elif factor.levels is not None:
        axis.set_major_locator(MaxNLocator(5, integer=True))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value + 1:g}"))
        note = "level's number"
    axes.set(**{f"{side}lim": limits, f"{side}label": note})


def _level_labels(factor: Factor, is_logarithmic: bool, characters: float) -> list[str] | None:
    """None if they would collide, or be cut until they look alike."""
    if factor.values is None or len(factor.values) > _MOST_LEVELS_NAMED:
        return None
    if factor.levels is None:
        labels = [number(value, 10) for value in factor.values]
        places = np.sort(np.log(factor.values) if is_logarithmic else factor.values)
        return (
            labels if characters * np.diff(places).min() / np.ptp(places) >= max(map(len, labels)) else None
        )
    room = max(int(characters / len(factor.levels)) - 1, 2)
    labels = [level if len(level) <= room else f"{level[: room - 1]}…" for level in factor.levels]
    return labels if len(set(labels)) == len(labels) else None


def _setting(factor: Factor, setting: float) -> str:
    return factor.levels[int(setting)] if factor.levels else number(setting, 10)


def _times(count: int) -> str:
    return {1: "once", 2: "twice"}.get(count, f"{count:,} times")
