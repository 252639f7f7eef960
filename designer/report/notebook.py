"""The report's tables and plots, as a piece of HTML that can lie in a notebook's page."""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from designer.assess.findings import Findings
from designer.assess.implied import Belief, Expected, prior_draws
from designer.assess.power_table import rows_of
from designer.assess.precision import estimation_in_words
from designer.assess.verdict import verdict
from designer.report import assumptions, blocks, drawing, enough, estimates
from designer.report.axes import linear, padded, rows
from designer.report.drawing import COLOURS, WIDE, Chart, Plot
from designer.report.page import templates
from designer.report.responses import extremes_in_words, response_plots
from designer.study.targets.base import Interval

_THEMED = {
    drawing.INK: "currentColor",
    drawing.GREY: "var(--soft)",
    drawing.FAINT: "var(--faint)",
    drawing.STRIPE: "var(--wash)",
    drawing.PAPER: "transparent",
    COLOURS[0]: "#3282c8",  # the report's blue is too dark for a dark page
}
# Headings would join the notebook's table of contents, and ids would be shared by every cell. Users' text is
# escaped by then, so it holds no tag.
_EMBEDDING = (
    (r"<h\d[^>]*>", '<p class="heading">'),
    (r"</h\d>", "</p>"),
    (r"<section id=[^>]*>", "<section>"),
)
_ROW_HEIGHT, _AXIS_HEIGHT = 20, 46  # in pixels
_MOST_ROWS_SHOWN = 60  # of blocks, before they are folded away; and of pairs
_MOST_ROWS_PLOTTED, _LONGEST_LABEL = 30, 24


def rendered(name: str, warnings: Sequence[str] = (), **context: object) -> str:
    """The template notebook/NAME.html. It has no script, loads nothing, and styles nothing else."""
    html = (
        templates().get_template(f"notebook/{name}.html").render(context, warnings=warnings, colours=_THEMED)
    )
    for tag, embedded in _EMBEDDING:
        html = re.sub(tag, embedded, html)
    return html


def design_html(
    findings: Findings, expected: Sequence[Expected], prior: Mapping[str, Belief], warnings: Sequence[str]
) -> str:
    """As much of the report as needs no more of a block's information, which can be slow to compute."""
    study, design, precision, simulation = (
        findings.study,
        findings.design,
        findings.precision,
        findings.simulation,
    )
    targets = estimates.target_estimates(findings)
    has_terms = precision is not None and not any(target.aim for target in targets)
    return rendered(
        "result",
        warnings,
        most_rows=_MOST_ROWS_SHOWN,
        study=study,
        design=design,
        verdict=verdict(findings),
        precision=precision,
        aims={"alpha": study.options.alpha, "target_power": study.options.power},
        enough=precision and enough.answer(findings, precision, targets),
        targets=targets,
        terms=estimates.term_estimates(study, precision, is_whole=True) if precision and has_terms else [],
        listing=blocks.listing(study, design, expected),
        plotted=len(blocks.plotted_blocks(design)),
        block_plots=blocks.block_plots(study.region, design),
        responses=response_plots(study, design, prior_draws(study)),
        extremes=extremes_in_words(study, expected),
        has_bands=any(each.low < each.high for each in expected),
        guesses=assumptions.guesses(study),
        assumptions=list(assumptions.sentences(study, assumptions.rounded(dict(prior)))),
        estimation=precision and estimation_in_words(precision),
        power_rows=precision and rows_of(precision),
        simulation=simulation,
        simulated=simulation
        and {name: term.power_t for name, term in simulation.terms.items()}
        | {f"{name} (joint)": term.power for name, term in simulation.factors.items()},
    )


def dot_plot(
    title: str,
    values: Mapping[str, float],
    *,
    reaching: Sequence[float] = (),
    mark: float | None = None,
    intervals: Mapping[str, Interval] | None = None,
    label: Callable[[float], str] | None = None,
) -> Plot:
    """A row for each value, with any interval through it, and a dashed line at `mark`.

    The axis is long enough for the numbers in `reaching`, so that a slight difference looks slight.
    """
    names = list(values)[:_MOST_ROWS_PLOTTED]
    spans = {row: (intervals or {}).get(name, (None, None)) for row, name in enumerate(names)}
    bounded = {row: [low, high] for row, (low, high) in spans.items() if low is not None and high is not None}
    shown = [values[name] for name in names]
    across = linear(
        *padded(np.concatenate([shown, reaching, [] if mark is None else [mark], *bounded.values()])),
        "",
        label,
    )
    labels = [name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}…" for name in names]
    chart = Chart(WIDE, _AXIS_HEIGHT + _ROW_HEIGHT * len(names), across, rows(labels))
    for row in range(0, len(names), 2):
        chart.stripe(row)
    if mark is not None:
        chart.rule(x=mark)
    for row, ends in bounded.items():
        chart.line(ends, [row, row], COLOURS[0])
    chart.dots(shown, range(len(names)), size=7)
    return chart.finished(title + f": the first {len(names)} of {len(values)}" * (len(names) < len(values)))
