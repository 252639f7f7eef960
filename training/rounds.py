"""Ever better fits, each with the labels behind it, until a plan's points are spent."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from store.record import Labels
from surrogates.fitted.encoding import Encoding
from surrogates.fitted.protocol import Fitted
from surrogates.runtime import Runtime
from training.grid import Grid, warp_for
from training.labels import Labeller, joined
from training.plan import DEFAULT_TOLERANCE, Plan

_FIRST_POINTS = 500
_GROWTH = 0.5
_MAX_FILLED_NODES = 200_000
_FILL_ROWS = 4096


def rounds(
    plan: Plan, labeller: Labeller, earlier: Labels | None, runtime: Runtime
) -> Iterator[tuple[Fitted, Labels]]:
    """`earlier` labels, from a stored surrogate, give Kriging a start on its way to a tolerance."""
    if plan.fill == "labels":
        for grid in _grids(plan):
            labels = labeller.label(f"Labelling {grid.size:,} points", *grid.points())
            yield grid.interpolate(labels.q), labels
    else:
        for fitted, labels in _kriging_fits(plan, labeller, earlier, runtime):
            yield (_tabulated(plan, fitted, runtime) if plan.fill else fitted), labels


def _grids(plan: Plan) -> Iterator[Grid]:
    """Each halves the step of the last, and so keeps its labels, until the budget forces a smaller change."""
    grid = Grid.first(plan.domain, plan.degree or 3)
    if plan.tolerance is None:
        yield grid.finest(plan.points)
        return
    grid = grid.within(plan.points)
    yield grid
    while (finer := grid.scaled(2).within(plan.points)).cells > 1.1 * grid.cells:
        yield (grid := finer)


def _kriging_fits(
    plan: Plan, labeller: Labeller, earlier: Labels | None, runtime: Runtime
) -> Iterator[tuple[Fitted, Labels]]:
    from training import kriging, sampling  # these load SciPy

    warp = warp_for(plan.domain)
    encoding = Encoding(
        plan.domain, replace(warp, eta_scale=1.4 * warp.eta_scale)
    )  # Kriging does better with less
    choose: kriging.Chooser = kriging.best_wendland
    if plan.recipe == "paper":
        encoding, choose = Encoding(plan.domain, None), kriging.papers_wendland
    elif plan.kind == "gp":
        from training.gp import most_likely_matern as choose

    count = min(_FIRST_POINTS, plan.points) if plan.tolerance else plan.points
    if plan.tolerance and earlier is not None and len(earlier.eta) >= count:
        labels = earlier
    else:
        points = sampling.first_points(encoding, count, np.random.default_rng([plan.seed, 1]))
        labels = labeller.label(f"Labelling {count:,} points", *points)

    def advance(done: int) -> None:
        runtime.progress(f"Fitting {count:,} points", done, count)

    while True:
        count = len(labels.eta)
        advance(0)
        fitted = kriging.fit(encoding, labels, choose, advance)
        yield fitted, labels
        more = min(round(_GROWTH * count), plan.points - count)
        if more == 0:
            return
        points = sampling.further_points(fitted, labels, more, np.random.default_rng([plan.seed, 2, count]))
        labels = joined(labels, labeller.label(f"Labelling {more:,} more points", *points))


def _tabulated(plan: Plan, fitted: Fitted, runtime: Runtime) -> Fitted:
    """A spline through a Kriging fit, on a grid fine enough to add little to its error."""
    degree = plan.degree or 3
    tighter = max(1.0, DEFAULT_TOLERANCE / (plan.tolerance or DEFAULT_TOLERANCE))
    factor = (1.5 if degree == 3 else 8) * tighter ** (1 / (degree + 1))
    grid = Grid.first(plan.domain, degree).scaled(factor).within(_MAX_FILLED_NODES)
    eta, sigma2 = grid.points()
    pieces = (slice(start, start + _FILL_ROWS) for start in range(0, len(eta), _FILL_ROWS))
    return grid.interpolate(
        np.concatenate(list(runtime.split(lambda rows: fitted.q(eta[rows], sigma2[rows]), pieces)))
    )
