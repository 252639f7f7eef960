"""The validation plot: where a stored surrogate is wrong, and by how much."""

import io
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from store.record import Accuracy, Record, Validation
from surrogates.drafts import write_whole
from surrogates.errors import BlockoptError, InputError
from surrogates.protocol import Array

_FORMATS = ("png", "svg", "pdf")
_FLOOR = 1e-16  # so that an error of zero has a place on a log scale


def write_validation_plot(record: Record, validation: Validation, path: Path) -> None:
    format = path.suffix.lower().removeprefix(".")
    if format not in _FORMATS:
        raise InputError(f"the plot file is {path}; give a name that ends in .png, .svg or .pdf")
    if not path.parent.is_dir():
        raise InputError(f"the plot file is {path}, but there is no folder {path.parent}; make it first")
    image = io.BytesIO()
    validation_figure(record, validation).savefig(image, format=format, dpi=150)
    try:
        write_whole(path, image.getvalue())
    except OSError as error:
        raise BlockoptError(
            f"cannot write the plot to {path}: {error.strerror}; give another path"
        ) from error


def validation_figure(record: Record, validation: Validation) -> Figure:
    """The error at each fresh point against its place in the domain, and against the size of Q there."""
    norm = validation.norm.reshape(2, -1)
    typical = np.sqrt(np.mean(norm**2, axis=1, keepdims=True))
    error = np.maximum(validation.error.reshape(2, -1) / typical, _FLOOR)
    panels = {"largest |η| in the block": np.abs(validation.eta).max(axis=1), "‖Q‖": validation.norm}
    if record.domain.has_sigma2_input:
        panels["σ²"] = validation.sigma2
    figure = Figure(figsize=(4.5 * len(panels), 4.4), layout="constrained")
    figure.subplots(1, len(panels), sharey=True)
    for axes, (name, values) in zip(figure.axes, panels.items(), strict=True):
        _scatter(axes, values.reshape(2, -1), error, record.accuracy)
        axes.set_xlabel(name)
    first = figure.axes[0]
    first.set_ylabel(
        "‖Q̂ − Q‖ / the region's RMS ‖Q‖" + (validation.noise is not None) * ", with the labels' noise"
    )
    figure.legend(loc="outside lower center", ncols=3, frameon=False, handles=first.get_lines())
    figure.suptitle(f"Surrogate {record.id} ({record.kind})\n{record.domain}", fontsize=11, parse_math=False)
    return figure


def _scatter(axes: Axes, values: Array, error: Array, accuracy: Accuracy) -> None:
    regions = {"whole domain": accuracy.whole, "centre": accuracy.centre}
    for row, (region, stated) in enumerate(regions.items()):
        colour = f"C{row}"
        axes.scatter(values[row], error[row], s=5, color=colour, alpha=0.35, linewidths=0, rasterized=True)
        line = axes.axhline(max(stated, _FLOOR), color=colour, label=f"{region}: error {stated:.1e}")
        line.set_path_effects([withStroke(linewidth=3.5, foreground="white")])
    worst = error.argmax()
    label = f"worst point: {error.flat[worst]:.1e}"
    axes.plot(values.flat[worst], error.flat[worst], "o", color="black", fillstyle="none", label=label)
    axes.set_yscale("log")
    # Far out, Q and its error both vanish; those points would squeeze the rest into a line.
    axes.set_ylim(max(error.min() / 2, error.max() * 1e-5), error.max() * 2)
    axes.spines[["top", "right"]].set_visible(False)
