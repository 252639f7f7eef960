"""Drawing and fitting experiments in batches, within stated limits."""

import math

import numpy as np

from designer.assess.power.experiment import Experiment
from designer.assess.power.hypotheses import hypotheses_of
from designer.assess.power.satterthwaite import run_effect_variance
from designer.assess.simulation.fit import fit
from designer.assess.simulation.inference import p_values
from designer.assess.simulation.likelihood import TOLERANCES
from designer.assess.simulation.summary import Analyses, Simulation, overconfident_terms, summarise
from designer.study import Study
from designer.study.design import Design
from surrogates.errors import InputError, OutOfReachError
from surrogates.runtime import Runtime

MAX_EXPERIMENTS = 100_000
MAX_RUNS = 100_000_000  # over all experiments
MAX_ENTRIES = 20_000_000  # in the matrices of one experiment's blocks
MAX_EFFECTS = max(TOLERANCES)
MAX_COUNT = 1e10
MAX_VARIANCE = {1: 1000.0, 2: 50.0, 3: 5.0}  # of one run's predictor, by the number of random effects
_BATCH = {1: 128, 2: 32, 3: 4}  # experiments in a task, likewise
_BATCH_ENTRIES = 1 << 20


def simulate(study: Study, design: Design, experiments: int, seed: int, runtime: Runtime) -> Simulation:
    """Run a whole design `experiments` times at the prior mean, and fit the mixed model to each."""
    check_experiments(study, experiments)
    entries = _require_small(study, design, experiments)
    experiment = Experiment.at_prior_mean(study, design)
    _require_moderate(experiment)

    hypotheses = hypotheses_of(study.model)

    def of_batch(numbers: range) -> Analyses:
        y = experiment.draw(seed, numbers)
        fits = fit(experiment, y)
        tests = p_values(experiment, y, fits, hypotheses)
        return Analyses(fits.is_separated, fits.estimates, fits.standard_errors, tests)

    at_once = min(_BATCH[len(experiment.root)], math.ceil(_BATCH_ENTRIES / entries))
    numbers = [range(experiments)[first : first + at_once] for first in range(0, experiments, at_once)]
    runtime.progress("Simulating, experiments", 0, experiments)
    batches = []
    for done, batch in zip(numbers, runtime.split(of_batch, numbers), strict=True):
        batches.append(batch)
        runtime.progress("Simulating, experiments", done.stop, experiments)
    simulation = summarise(study, batches, seed)
    if names := overconfident_terms(simulation):
        runtime.warn(
            f"the simulated fits report too small a standard error for {', '.join(names)}, as is usual with "
            "few blocks. The z test then rejects too often even with no effect, so its power is overstated; "
            "rely on the t test, and to see how often each rejects, simulate with that coefficient at 0"
        )
    return simulation


def check_experiments(study: Study, experiments: int) -> None:
    """The refusals that need no design, and so can come before a search."""
    if not np.issubdtype(type(experiments), np.integer) or not 1 <= experiments <= MAX_EXPERIMENTS:
        raise InputError(f"simulate is {experiments!r}; give a whole number from 1 to {MAX_EXPERIMENTS:,}")
    require_few_effects(study)


def require_few_effects(study: Study) -> None:
    effects = len(study.model.effects.names)
    if effects > MAX_EFFECTS:
        raise OutOfReachError(
            f"the formula has {effects} random effects, and a simulation fits at most {MAX_EFFECTS}; "
            "use fewer, or the large-sample standard errors"
        )


def _require_small(study: Study, design: Design, experiments: int) -> int:
    """Returns the number of entries in one experiment's matrices."""
    assert design.counts is not None
    blocks = [(count, len(block)) for count, block in zip(design.counts, design.blocks, strict=True)]
    runs = sum(count * size for count, size in blocks)
    entries = sum(count * (size + len(study.model.names)) ** 2 for count, size in blocks)
    if entries > MAX_ENTRIES:
        raise OutOfReachError(
            f"the sum over blocks of (runs + coefficients)² is {entries:,}, and a simulation takes "
            f"{MAX_ENTRIES:,}; for so large an experiment, use the large-sample standard errors"
        )
    if runs * experiments > MAX_RUNS:
        raise OutOfReachError(
            f"{experiments:,} experiments of {runs:,} runs pass the limit of {MAX_RUNS:,} simulated runs; "
            f"simulate at most {MAX_RUNS // runs:,}"
        )
    return entries


def _require_moderate(experiment: Experiment) -> None:
    if experiment.response.link_function.is_linear:  # its fit has no integrals, and its units are any
        return
    spreads, effects = experiment.spreads(experiment.root), len(experiment.root)
    if spreads.max() ** 2 > MAX_VARIANCE[effects] * (1 + 1e-9):
        raise OutOfReachError(
            f"the random effects give a run the variance {spreads.max() ** 2:.4g}, and a simulation with "
            f"{effects} of them takes up to {MAX_VARIANCE[effects]:g}; check the units of the variances"
        )
    log_count = np.max(experiment.eta + 3 * np.sqrt(spreads**2 + run_effect_variance(experiment.response)))
    if experiment.response.link_function.is_exponential and log_count > math.log(MAX_COUNT):
        raise OutOfReachError(
            f"a simulated Poisson mean may be exp({log_count:.3g}), and a simulation takes up to "
            f"{MAX_COUNT:.0e}; check the units of the coefficients, and the variances"
        )
