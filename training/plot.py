"""The validation plot: where a stored surrogate is wrong, and by how much."""

import io
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from store.record import Record, Validation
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
        path.write_bytes(image.getvalue())
    except OSError as error:
        raise BlockoptError(f"cannot write the plot to {path}: {error.strerror}") from error


def validation_figure(record: Record, validation: Validation) -> Figure:
    """The error at each fresh point against its place in the domain, and against the size of Q there."""
    typical = np.sqrt(np.mean(validation.norm**2))
    error = np.maximum(validation.error / typical, _FLOOR)
    panels = {
        "largest |η| in the block": np.abs(validation.eta).max(axis=1),
        "‖Q‖ / root-mean-square ‖Q‖": validation.norm / typical,
    }
    if record.domain.has_sigma2_input:
        panels["σ²"] = validation.sigma2
    figure = Figure(figsize=(4.5 * len(panels), 4.2), layout="constrained")
    for axes, (name, values) in zip(
        figure.subplots(1, len(panels), sharey=True), panels.items(), strict=True
    ):
        _scatter(axes, values, error, record.error)
        axes.set_xlabel(name)
    first = figure.axes[0]
    first.set_ylabel("‖Q̂ − Q‖ / root-mean-square ‖Q‖")
    figure.legend(*first.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(f"Surrogate {record.id} ({record.kind})\n{record.domain}", fontsize=11, parse_math=False)
    return figure


def _scatter(axes: Axes, values: Array, error: Array, stated: float) -> None:
    worst = error.argmax()
    axes.scatter(
        values, error, s=5, alpha=0.4, linewidths=0, rasterized=True, label=f"{len(error):,} fresh points"
    )
    axes.scatter(values[worst], error[worst], s=60, facecolors="none", edgecolors="C3", label="largest error")
    axes.axhline(
        max(stated, _FLOOR), color="0.2", linestyle="--", linewidth=1, label=f"stored error, {stated:.1e}"
    )
    axes.set_yscale("log")
    # Far out, Q and its error both vanish; those points would squeeze the rest into a line.
    axes.set_ylim(max(error.min() / 2, error[worst] * 1e-6), max(error[worst], stated) * 2)
    axes.spines[["top", "right"]].set_visible(False)
