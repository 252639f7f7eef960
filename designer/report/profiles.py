"""What the plots of an efficiency profile show, and those plots for the report."""

from collections.abc import Sequence

import numpy as np

from designer.assess.profile import EfficiencyProfile
from designer.report.axes import in_percent, linear, padded
from designer.report.drawing import COLOURS, Chart, Plot, width_for
from surrogates.protocol import Array

MOST_PANELS = 11
WHOLE_PRIOR = "% of the prior, worst first"
_FLAT = 0.005  # a range of efficiencies that is within the tolerance of the local optima


def profile_plots(profile: EfficiencyProfile) -> list[Plot]:
    """Without those that would be flat."""
    if np.ptp(profile.efficiencies) < _FLAT:
        return []
    names = [
        name
        for name in panels_of([profile])
        if name not in profile.curves or np.ptp(profile.curves[name or ""].efficiencies) >= _FLAT
    ]
    plots, up = [], linear(*limits([profile]), "", in_percent)
    for name in names:
        x, efficiencies, line_x, line_y = marks(profile, name)
        across = linear(*padded(np.append(x, line_x)), WHOLE_PRIOR * (name is None), steps=4)
        chart = Chart(width_for(len(names)), 200, across, up)
        chart.dots(x, efficiencies, size=4.5, colour=COLOURS[5 if profile.curves else 0])
        if len(line_x):
            chart.line(line_x, line_y, COLOURS[0], 2 if name else 1.2)
        plots.append(chart.finished(title_of(profile, name)))
    return plots


def panels_of(profiles: Sequence[EfficiencyProfile]) -> list[str | None]:
    """None for the distribution over the prior; then the parameters, or of many, those that matter most."""
    names = list(profiles[0].parameters)
    if profiles[0].curves:
        swing = {name: max(np.ptp(each.curves[name].efficiencies) for each in profiles) for name in names}
        names.sort(key=lambda name: -swing[name])
    return [None, *(name for name in profiles[0].parameters if name in names[:MOST_PANELS])]


def marks(profile: EfficiencyProfile, name: str | None) -> tuple[Array, Array, Array, Array]:
    """Of one panel: the x and y of its dots, and of its line, which may be empty."""
    efficiencies = np.array(profile.efficiencies)
    if name is None:
        order = efficiencies.argsort()
        efficiencies, weights = efficiencies[order], np.array(profile.weights)[order]
        edges = 100 * np.append(0, weights.cumsum())
        return edges[1:] - 50 * weights, efficiencies, edges.repeat(2)[1:-1], efficiencies.repeat(2)
    curve = profile.curves.get(name)
    line = np.array([curve.values, curve.efficiencies]) if curve else np.empty((2, 0))
    return np.array(profile.parameters[name]), efficiencies, line[0], line[1]


def limits(profiles: Sequence[EfficiencyProfile]) -> tuple[float, float]:
    """Of the axis of efficiency."""
    return padded([0.95, 1.0, *(each for profile in profiles for each in profile.efficiencies)])


def title_of(profile: EfficiencyProfile, name: str | None) -> str:
    if name is None:
        return "Over the whole prior"
    is_dependent = name in profile.curves and not profile.curves[name].is_independent
    given = "the block variance" if name == "sigma2" else name
    return f"Given {given}{', with what varies with it' * is_dependent}"
