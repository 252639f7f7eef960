"""Plots of efficiency profiles, for the report and as an image."""

import io
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from designer.assess.profile import EfficiencyProfile
from designer.report.drawing import COLOURS, INK, Plot, finished, in_percent, panel, styled, width_for

MOST_PANELS = 11
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))


def profile_plots(profile: EfficiencyProfile) -> list[Plot]:
    if len(profile.efficiencies) == 1:
        return []
    names = _panels([profile])
    return [finished(axes := panel(width_for(len(names))), _draw(axes, [profile], name)) for name in names]


def profile_image(profiles: Mapping[str, EfficiencyProfile], format: str) -> bytes:
    """Several designs on the same axes, as the content of a file in that format."""
    each = list(profiles.values())
    names = _panels(each)
    columns = 2 if len(names) in (1, 2, 4) else 3 if len(names) < 10 else 4
    rows = -(-len(names) // columns)
    figure = Figure((4 * columns, 3 * rows + 0.9), layout="constrained", facecolor="white")
    for i, name in enumerate(names, 1):
        axes = styled(figure.add_subplot(rows, min(columns, len(names)), i))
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


def _panels(profiles: Sequence[EfficiencyProfile]) -> list[str | None]:
    """None for the distribution over the prior; then the parameters, or of many, those that matter most."""
    names = list(profiles[0].parameters)
    if profiles[0].curves:
        swing = {name: max(np.ptp(each.curves[name].efficiencies) for each in profiles) for name in names}
        names.sort(key=lambda name: -swing[name])
    return [None, *(name for name in profiles[0].parameters if name in names[:MOST_PANELS])]


def _draw(axes: Axes, profiles: Sequence[EfficiencyProfile], name: str | None) -> str:
    """Returns the panel's title."""
    for i, profile in enumerate(profiles):
        colour, efficiencies = COLOURS[i % len(COLOURS)], np.array(profile.efficiencies)
        line: dict[str, Any] = {
            "color": colour,
            "linewidth": 2 if name else 1.2,
            "linestyle": _DASHES[i % len(_DASHES)],
            "zorder": 3,
        }
        if name is None:
            order = efficiencies.argsort()
            efficiencies, weights = efficiencies[order], np.array(profile.weights)[order]
            edges = 100 * np.append(0, weights.cumsum())
            axes.step(edges, np.append(efficiencies[0], efficiencies), **line)
            x = edges[1:] - 50 * weights
        else:
            x = np.array(profile.parameters[name])
            if curve := profile.curves.get(name):
                axes.plot(curve.values, curve.efficiencies, **line)
        axes.plot(x, efficiencies, "o", color=colour, ms=4.5, mew=0, alpha=0.4 if profile.curves else 0.9)
    every = np.array([profile.efficiencies for profile in profiles])
    low, high = min(every.min(), 0.95), max(every.max(), 1.0)
    axes.set_ylim(low - 0.06 * (high - low), high + 0.04 * (high - low))
    axes.locator_params(axis="y", nbins=5)
    in_percent(axes)
    if name is None:
        axes.set_xlabel("% of the prior, worst first")
        return "Over the whole prior"
    axes.locator_params(axis="x", nbins=4 if np.ptp(x) > 0.02 else 2)
    curve = profiles[0].curves.get(name)
    is_dependent = curve is not None and not curve.is_independent
    return f"Given {'σ²' if name == 'sigma2' else name}{', with what varies with it' * is_dependent}"
