"""Plots of the response that the prior expects along each factor, with the others held."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from designer.assess.implied import Expected, expected_responses
from designer.assess.wording import expected_in_words
from designer.report.axes import Axis, along, in_percent, is_logarithmic, linear, padded, rows
from designer.report.blocks import setting_in_words
from designer.report.drawing import COLOURS, INK, MIDDLING, SYMBOLS, WIDE, Chart, Key, Plot
from designer.study import Draws, Factor, Study
from designer.study.design import Design
from surrogates.protocol import Array

MOST_PANELS, MOST_LEVELS = 9, 24
_POINTS = 32  # on a curve
_MOST_CURVES = 4  # in a panel: one for each level of a categorical factor
_MOST_BASES = 30  # runs of the design that are tried as the settings to hold
_LONGEST_LABEL = 18
_FLAT = 1e-3  # a change in the response, as a share of its distance from 0; or for a linear link, its spread


class _Trace(NamedTuple):
    """Runs that differ in one factor, and what the prior expects of them."""

    runs: Array
    expected: Sequence[Expected]

    @property
    def columns(self) -> Array:
        """The means, and the ends of their bands."""
        return np.array([(each.mean, each.low, each.high) for each in self.expected]).T


class Responses(NamedTuple):
    """The plots, and the factors that have none: by the reason."""

    plots: list[Plot]
    flat: list[str]
    left_out: list[str]


def response_plots(study: Study, design: Design | None, draws: Draws) -> Responses:
    """With bands over these `draws` of the prior, and any design's settings. Only allowed runs are shown."""
    blocks = (
        design.blocks if design else study.region.anywhere.sample(np.random.default_rng(0), _MOST_BASES, 1)
    )
    factors, runs = study.region.factors, np.unique(np.concatenate(blocks), axis=0)
    marked = runs if design else runs[:0]
    used = [k for k, factor in enumerate(factors) if study.model.has_in_terms(k) and factor.low < factor.high]
    few = [k for k in used if 0 < len(factors[k].levels or ()) <= _MOST_CURVES]
    group = next((k for k in few if factors[k].positions is None), None)
    panels: dict[int, list[_Trace]] = {}
    flat, left_out = [], []
    for k in used:
        is_wanted = len(panels) < MOST_PANELS and len(factors[k].levels or ()) <= MOST_LEVELS
        traces = _traces(study, draws, runs, k, None if factors[k].levels else group) if is_wanted else []
        if not traces:
            left_out.append(factors[k].name)
        elif all(_is_flat(study, trace) for trace in traces):
            flat.append(factors[k].name)
        else:
            panels[k] = traces
    if not panels:
        return Responses([], flat, left_out)
    scale = _scale(study, np.hstack([trace.columns for traces in panels.values() for trace in traces]))
    width = WIDE if len(panels) in (1, 2, 4) else MIDDLING
    plots = [
        _levels_plot(study, k, traces[0], scale, width)
        if factors[k].levels
        else _curves_plot(study, k, group, traces, marked[:, k], scale, width)
        for k, traces in panels.items()
    ]
    return Responses(plots, flat, left_out)


def extremes_in_words(study: Study, expected: Sequence[Expected]) -> list[str]:
    """The least and the greatest mean; or one alone, if they read the same."""
    means = [each.mean for each in expected]
    return list(dict.fromkeys(_mean_in_words(study, mean) for mean in (min(means), max(means))))


def _mean_in_words(study: Study, mean: float) -> str:
    return expected_in_words(Expected(mean, mean, mean), study)


def _traces(study: Study, draws: Draws, runs: Array, k: int, group: int | None) -> list[_Trace]:
    """The others are held in the middle, or at a run of the design if that leaves factor k more room."""
    region, settings = study.region, _settings(study, k)
    bases = np.vstack([list(map(_middle, region.factors)), runs[:: 1 + len(runs) // _MOST_BASES]])
    levels = np.zeros(1) if group is None else region.factors[group].ticks(0)
    x = np.tile(bases[:, None, None], (1, len(levels), len(settings), 1))
    x[..., k] = settings
    if group is not None:
        x[..., group] = levels[:, None]
    is_allowed = region.allows(x.reshape(-1, x.shape[-1])).reshape(x.shape[:-1])
    best = is_allowed.sum(axis=(1, 2)).argmax()
    lines = [line[mask] for line, mask in zip(x[best], is_allowed[best], strict=True) if mask.sum() > 1]
    traces = (_Trace(line, expected_responses(study, line, draws)) for line in lines)
    return [trace for trace in traces if np.isfinite(trace.columns).all()]


def _settings(study: Study, k: int) -> Array:
    factor = study.region.factors[k]
    if factor.levels:
        return factor.ticks(0)
    if is_logarithmic(factor.low, factor.high):
        settings = np.geomspace(factor.low, factor.high, _POINTS)
    else:  # a dose under a logarithm acts most near 0
        power = 3 if k in study.model.controls else 1
        settings = factor.low + (factor.high - factor.low) * np.linspace(0, 1, _POINTS) ** power
    if factor.values is None:
        return settings
    if len(factor.values) <= _POINTS:
        return np.sort(factor.values)
    return np.unique(factor.values[np.abs(factor.values - settings[:, None]).argmin(axis=1)])


def _middle(factor: Factor) -> float:
    """The reference level, the first position's setting, or a round setting near the middle."""
    if factor.levels:
        return 0.0
    if factor.positions is not None:
        return float(factor.positions[0])
    low, high = factor.low, factor.high
    middle = (low * high) ** 0.5 if is_logarithmic(low, high) else (low + high) / 2
    if factor.values is not None:
        return float(factor.values[np.abs(factor.values - middle).argmin()])
    return rounded if low < (rounded := float(f"{middle:.3g}")) < high else middle


def _is_flat(study: Study, trace: _Trace) -> bool:
    """Even a slope that is small beside the response's level may be large beside its noise."""
    means, response = trace.columns[0], study.response
    if response.link_function.is_linear:
        return bool(np.ptp(means) <= _FLAT * float(response.trial_variance(np.zeros(()))) ** 0.5)
    return bool(np.ptp(means) <= _FLAT * np.abs(means[:, None] - response.link_function.mean_range).min())


def _scale(study: Study, values: Array) -> Axis:
    """One for all the panels, so that their effects can be compared by eye."""
    low, high = padded(values)
    if study.response.is_bounded:
        return linear(0, 1 if high > 0.6 else 1.1 * high, "expected share", in_percent)
    if study.response.link_function.is_linear:
        return linear(low, high, "expected response")
    return linear(0, 1.1 * high, "expected count")


def _curves_plot(
    study: Study, k: int, group: int | None, traces: list[_Trace], used: Array, scale: Axis, width: int
) -> Plot:
    factors, keys = study.region.factors, []
    chart = Chart(width, 230, across := along(factors[k], used), scale)
    for trace in traces:
        (mean, low, high), settings = trace.columns, trace.runs[:, k]
        kind = 0 if group is None else int(trace.runs[0, group])
        if (low < high).any():
            chart.band(settings, low, high, COLOURS[kind])
        chart.line(settings, mean, COLOURS[kind], 2)
        if group is not None:
            chart.dots(settings[[0, -1]], mean[[0, -1]], kind)
            keys.append(Key(_held(factors[group], kind), COLOURS[kind], SYMBOLS[kind]))
    # Settings closer than a pixel or two would be drawn over each other.
    _, distinct = np.unique((across.shares(used) * 150).round(), return_index=True)
    if len(used):
        chart.dots(used[distinct], scale.limits[0], size=5, colour=INK)
        keys.append(Key("a setting in the design", INK))
    return chart.finished(_title(study, traces[0], k, group), keys)


def _levels_plot(study: Study, k: int, trace: _Trace, scale: Axis, width: int) -> Plot:
    names = [setting_in_words(study.region.factors[k], setting) for setting in trace.runs[:, k]]
    labels = [name if len(name) <= _LONGEST_LABEL else f"{name[:8]}…{name[-9:]}" for name in names]
    chart = Chart(width, 46 + len(labels) * (46 if len(labels) < 5 else 30), scale, rows(labels))
    for row, each in enumerate(trace.expected):
        if row % 2 == 0:
            chart.stripe(row)
        chart.line([each.low, each.high], row + 0.2, COLOURS[5], 3)
        chart.dots(each.mean, row + 0.2, size=8)
        chart.label(each.mean, row + 0.2, _mean_in_words(study, each.mean))
    return chart.finished(_title(study, trace, k, None))


def _title(study: Study, trace: _Trace, k: int, group: int | None) -> str:
    held = [
        _held(factor, trace.runs[0, j])
        for j, factor in enumerate(study.region.factors)
        if j not in (k, group) and study.model.uses(j)
    ]
    return f"By {study.region.factors[k].name}" + f", at {', '.join(held)}" * bool(held)


def _held(factor: Factor, setting: float) -> str:
    return f"{factor.name} = {setting_in_words(factor, setting)}"
