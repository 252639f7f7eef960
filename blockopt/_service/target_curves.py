"""Each target against the number of blocks: its power, or the half-width of its interval."""

import numpy as np

from designer.assess.findings import Findings
from designer.assess.power.information import DesignInformation
from designer.assess.power.targets import target_by_size
from designer.report.axes import in_percent, linear, number
from designer.report.drawing import COLOURS, GREY, WIDE, Chart, Key, Plot

_MOST_PLOTS = 6
_POINTS = 24  # on a curve
_FURTHEST = 10  # times the blocks planned
_HEADROOM = 2.5  # an interval from very few blocks may be endless, and would flatten the rest


def target_plots(findings: Findings, information: DesignInformation) -> list[Plot]:
    """Those with an aim come first. `information` is the design's, at the prior mean."""
    study = findings.study
    names = sorted(
        findings.targets, key=lambda name: not study.targets[name].has_aim(study.prior.mean().beta)
    )
    return list(filter(None, (_plot(name, findings, information) for name in names[:_MOST_PLOTS])))


def _plot(name: str, findings: Findings, information: DesignInformation) -> Plot | None:
    study, planned = findings.study, sum(findings.design.counts or ())
    target, needed = study.targets[name], findings.targets[name].blocks_needed or 0
    if not (marked := planned or needed):
        return None
    furthest = max(2 * marked, 1.5 * min(needed, _FURTHEST * marked), 4)
    sizes = np.unique([*(np.linspace(1, furthest**0.5, _POINTS) ** 2).round().astype(int), marked])
    powers, half_widths = np.transpose(target_by_size(target, information, findings.design, sizes.tolist()))
    across, link = linear(0, sizes[-1], "number of blocks", steps=6), study.response.link_function
    if target.margin is None and target.has_aim(study.prior.mean().beta):
        values, aim, up = powers, study.options.power, linear(0, 1, "", in_percent)
        title, keys = f"The chance of detecting {name}", [Key(f"the aim, {in_percent(aim)}", GREY, "╌")]
    else:
        if not len(finite := half_widths[np.isfinite(half_widths) & (sizes >= marked)]):
            return None
        scale = f"on the {link.name} scale" if target.is_difference and not link.is_linear else ""
        values, aim = half_widths, target.margin or 0
        up = linear(0, max(_HEADROOM * finite[0], 1.2 * aim), scale)
        title = f"Half the width of the interval for {name}"
        keys = [Key(f"the aim, ±{number(aim)}", GREY, "╌")] * bool(aim)
    chart, is_shown = Chart(WIDE, 250, across, up), values <= up.limits[1]
    if aim:
        chart.rule(y=aim)
    chart.line(sizes[is_shown], values[is_shown], COLOURS[0])
    if planned:
        chart.rule(x=planned, dashes="1 3")
        chart.dots(planned, values[is_shown & (sizes == planned)], 0, 7)
        keys.append(Key("as planned", GREY, "┊"))
    return chart.finished(title, keys)
