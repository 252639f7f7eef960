"""Example 2: its table, and its figure of efficiency profiles and support blocks."""

import tempfile
from pathlib import Path

from matplotlib.figure import Figure

import blockopt
from benchmarks.common import duration, print_table
from tests.studies import shipped

# Weights, efficiency and processor seconds.
PAPER = {
    "enumeration": ("0.744, 0.256", "100.00", "1.65e7"),
    "surrogate": ("0.749, 0.251", "99.96", "5.19e6"),
    "adjusted-mql": ("0.748, 0.252", "99.79", "1.80e5"),
    "adjusted-gee": ("0.466, 0.534", "97.94", "2.20e5"),
}


def draw(comparison: blockopt.Comparison, path: Path) -> None:
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    axes = figure.subplot_mosaic(
        [["curves", "curves", *list(PAPER)[:2]], ["curves", "curves", *list(PAPER)[2:]]]
    )
    for (name, profile), style in zip(
        comparison.profiles(draws=50).items(), ("-", "--", ":", "-."), strict=True
    ):
        curve = profile.curves["x2"]
        (line,) = axes["curves"].plot(curve.values, curve.efficiencies, style, label=name)
        for block, marker in zip(comparison.results[name].blocks, "ox^sv+", strict=False):
            axes[name].plot(
                *zip(*(run.values() for run in block.runs), strict=True), marker, color=line.get_color()
            )
        axes[name].set(title=name, xlabel="x1", ylabel="x2", xticks=(-1, 0, 1), yticks=(-1, 0, 1))
    axes["curves"].set(xlabel="β₂", ylabel="E[local efficiency | β₂]")
    axes["curves"].legend()
    figure.savefig(path, dpi=90)


def main(figures: Path) -> None:
    with tempfile.TemporaryDirectory() as store:
        comparison = blockopt.compare(shipped("example2"), list(PAPER), rho=0.6, store=store, workers=1)
        draw(comparison, figures / "example2.png")
    rows = (
        [
            name,
            f"{', '.join(f'{block.weight:.3f}' for block in result.blocks)} *({PAPER[name][0]})*",
            f"{100 * result.efficiency:.2f} *({PAPER[name][1]})*",
            f"{duration(comparison.seconds[name])} *({PAPER[name][2]} s)*",
        ]
        for name, result in comparison.results.items()
    )
    print_table(("method", "weights", "efficiency", "processor time"), rows, "Example 2")
