"""Efficiency profiles as an image file. Only this needs matplotlib."""

import io
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from designer.assess.profile import EfficiencyProfile
from designer.report.axes import in_percent, number
from designer.report.drawing import COLOURS, FAINT, FONT_SIZE, GREY, INK
from designer.report.profiles import WHOLE_PRIOR, limits, marks, panels_of, title_of

_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))


def profile_image(profiles: Mapping[str, EfficiencyProfile], format: str) -> bytes:
    """Several designs on the same axes, as the content of a file in that format."""
    each = list(profiles.values())
    names = panels_of(each)
    columns = 2 if len(names) in (1, 2, 4) else 3 if len(names) < 10 else 4
    rows = -(-len(names) // columns)
    figure = Figure((4 * columns, 3 * rows + 0.9), layout="constrained", facecolor="white")
    for i, name in enumerate(names, 1):
        axes = _styled(figure.add_subplot(rows, min(columns, len(names)), i))
        title = textwrap.fill(_draw(axes, each, name), 40)
        axes.set_title(title, loc="left", fontsize=11, color=INK, parse_math=False, usetex=False)
    heading = "Local efficiency at prior draws (dots)"
    if each[0].curves:
        heading += ", and its mean given one parameter (lines)"
    if len(each) > 1:
        lines = figure.axes[0].get_lines()[::2]
        figure.legend(lines, profiles, loc="outside lower center", ncols=2 * columns, frameon=False)
    else:
        figure.supxlabel(textwrap.fill(each[0].summary, 55 * columns), fontsize=9, color=INK)
    figure.suptitle(heading, color=INK)
    figure.savefig(image := io.BytesIO(), format=format, dpi=150)
    return image.getvalue()


def _styled(axes: Axes) -> Axes:
    """Numbers are written without mathtext, whose parser is not safe in threads."""
    axes.set_facecolor("none")
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(GREY)
    axes.tick_params(colors=GREY, labelsize=FONT_SIZE, length=3)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="y", color=FAINT, linewidth=0.8)
    axes.set_axisbelow(True)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
        axis.set_major_formatter(FuncFormatter(lambda value, _: number(value, 10)))
        axis.label.set(color=GREY, fontsize=FONT_SIZE, parse_math=False, usetex=False)
    return axes


def _draw(axes: Axes, profiles: Sequence[EfficiencyProfile], name: str | None) -> str:
    """Returns the panel's title."""
    for i, profile in enumerate(profiles):
        colour = COLOURS[i % len(COLOURS)]
        line: dict[str, Any] = {
            "color": colour,
            "linewidth": 2 if name else 1.2,
            "linestyle": _DASHES[i % len(_DASHES)],
            "zorder": 3,
        }
        x, efficiencies, line_x, line_y = marks(profile, name)
        if len(line_x):
            axes.plot(line_x, line_y, **line)
        axes.plot(x, efficiencies, "o", color=colour, ms=4.5, mew=0, alpha=0.4 if profile.curves else 0.9)
    axes.set_ylim(*limits(profiles))
    axes.locator_params(axis="y", nbins=5)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: in_percent(value)))
    if name is None:
        axes.set_xlabel(WHOLE_PRIOR)
    else:
        axes.locator_params(axis="x", nbins=4 if np.ptp(x) > 0.02 else 2)
    return title_of(profiles[0], name)
