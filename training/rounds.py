"""Fit round after round, until fresh points confirm the tolerance or the plan's points are spent."""

from dataclasses import replace

import numpy as np

from store.record import Labels
from surrogates.fitted.encoding import Encoding
from surrogates.fitted.protocol import Fitted
from surrogates.runtime import Runtime
from training.grid import Grid, warp_for
from training.labels import Labeller, joined
from training.plan import DEFAULT_TOLERANCE, FIRST_KRIGING_POINTS, Plan, first_grid
from training.validation import Validator

_GROWTH = 0.5  # of Kriging's labels in each round
_KRIGING_WARP = 1.4  # times a spline's scale of η: a milder warp suits Kriging. Chosen by trial
# A grid filled from Kriging costs no labels, so it has this many times the first grid's cells, by degree.
_FILL_REFINEMENT = {3: 1.5, 1: 8}
_MAX_FILLED_NODES = 200_000
_FILL_ROWS = 4096  # that one thread predicts at a time
# Kriging's error gathers in corners that a sample often misses, so its standard error flatters it.
_KRIGING_MARGIN = 1.2


def fit_grids(
    plan: Plan, labeller: Labeller, validator: Validator, runtime: Runtime
) -> tuple[Fitted, Labels]:
    """A spline through exact labels. The error of each grid says how fine the next must be."""
    grid = first_grid(plan.domain, plan.degree or 3, plan.tolerance)
    grid = grid.within(plan.points) if plan.tolerance else grid.finest(plan.points)
    if runtime.threads is not None:
        runtime.threads.submit(_compile, grid)  # takes about as long as costly labels do
    while True:
        labels = labeller.label(f"Labelling {grid.size:,} points to train a surrogate", *grid.points())
        fitted = grid.interpolate(labels.q)
        error_ratio = validator.error_ratio(fitted, labels)
        if error_ratio <= 1 or (finer := grid.refined(error_ratio).within(plan.points)).cells <= grid.cells:
            return fitted, labels
        grid = finer


def fit_kriging(
    plan: Plan, labeller: Labeller, validator: Validator, earlier: Labels | None, runtime: Runtime
) -> tuple[Fitted, Labels]:
    """Kriging, or a spline through it. `earlier` labels, from a stored surrogate, give it a start."""
    from threadpoolctl import threadpool_limits

    from training import kriging, sampling  # these load SciPy

    warp = warp_for(plan.domain)
    warp, is_papers = replace(warp, eta_scale=_KRIGING_WARP * warp.eta_scale), plan.recipe == "paper"
    choose: kriging.Chooser = kriging.papers_wendland if is_papers else kriging.best_wendland
    if plan.kind == "gp":
        from training.gp import most_likely_matern as choose

    if plan.tolerance and earlier is not None:
        labels = earlier
    else:
        count = min(FIRST_KRIGING_POINTS, plan.points) if plan.tolerance else plan.points
        first = sampling.papers_points if is_papers else sampling.first_points
        points = first(warp, count, np.random.default_rng([plan.seed, 1]))
        labels = labeller.label(f"Labelling {count:,} points to train a surrogate", *points)

    with threadpool_limits(1):  # `runtime` shares out the work, so that results do not depend on the cores
        encoding = Encoding(plan.domain, None) if is_papers else kriging.best_correction(warp, labels)
        while True:
            fit, nugget = kriging.fit(encoding, labels, choose, runtime)
            fitted = _tabulated(plan, fit, runtime) if plan.fill else fit
            count = len(labels.eta)
            more = min(round(_GROWTH * max(count, FIRST_KRIGING_POINTS)), plan.points - count)
            if _KRIGING_MARGIN * validator.error_ratio(fitted, labels) <= 1 or more == 0:
                return fitted, labels
            rng = np.random.default_rng([plan.seed, 2, count])
            points = sampling.further_points(fit, nugget, labels, more, rng, runtime)
            labels = joined(
                labels, labeller.label(f"Labelling {more:,} more points to train a surrogate", *points)
            )


def _compile(grid: Grid) -> None:
    """Have the look-up kernel ready for splines like this grid's."""
    coarsest, m = grid.scaled(0), grid.warp.domain.block_size
    coarsest.interpolate(np.zeros((coarsest.size, m, m))).q(*coarsest.points())


def _tabulated(plan: Plan, fitted: Fitted, runtime: Runtime) -> Fitted:
    """A spline through a Kriging fit, on a grid fine enough to add little to its error."""
    degree = plan.degree or 3
    tighter = max(1.0, DEFAULT_TOLERANCE / (plan.tolerance or DEFAULT_TOLERANCE))
    factor = _FILL_REFINEMENT[degree] * tighter ** (1 / (degree + 1))
    grid = Grid.first(plan.domain, degree).scaled(factor).within(_MAX_FILLED_NODES)
    eta, sigma2 = grid.points()
    pieces = (slice(start, start + _FILL_ROWS) for start in range(0, len(eta), _FILL_ROWS))
    return grid.interpolate(
        np.concatenate(list(runtime.split(lambda rows: fitted.q(eta[rows], sigma2[rows]), pieces)))
    )
