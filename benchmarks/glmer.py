"""Large-sample standard errors, and the simulation's fits, against lme4's glmer on the same data sets.

Needs `Rscript` with lme4. glmer has 25 adaptive nodes for a lone intercept; with slopes it offers only
Laplace's approximation.
"""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import best_seconds, duration, print_table
from designer.assess.power.experiment import Experiment
from designer.assess.precision import measure_precision
from designer.assess.simulation.fit import fit
from designer.io.studyfile import load_study
from designer.objective.definition import Objective
from designer.study.design import Design
from surrogates.protocol import Array
from surrogates.runtime import Runtime

LARGE_BLOCKS, LARGE_SETS = 600, 12
SMALL_BLOCKS, SMALL_SETS = 12, 100
_CRITICAL = NormalDist().inv_cdf(0.975)
_CORNERS = [[-1, -1], [1, -1], [-1, 1], [1, 1]]
_EXAMPLE_2 = (  # the best design of 12 blocks
    (8, [[-1, 0.2171], [-1, 1], [1, -1], [1, -0.2174]]),
    (3, [[-1, 0.7383], [-0.1104, 1], [0.1065, -1], [1, -0.7381]]),
    (1, [[-1, 0.3604], [-0.2396, 1], [0.2329, -1], [1, -0.3613]]),
)


class Case(NamedTuple):
    name: str
    model: dict[str, Any]
    beta: tuple[float, float, float]
    variance: dict[str, Any]
    blocks: tuple[tuple[int, Any], ...] = ((12, _CORNERS),)

    def objective(self) -> Objective:
        coefficients = dict(zip(("intercept", "x1", "x2"), self.beta, strict=True))
        study = {
            "model": {"formula": "x1 + x2", "block_size": 4, **self.model},
            "factors": {name: {"range": [-1, 1]} for name in ("x1", "x2")},
            "prior": {"coefficients": coefficients, **self.variance},
        }
        return Objective.of(load_study(study))

    def design(self, blocks: int) -> Design:
        counts = [count * blocks // 12 for count, _ in self.blocks]
        return Design.whole([np.array(runs, float) for _, runs in self.blocks], counts)


CASES = (
    Case("Example 2", {}, (0, 4, 5), {"sigma2": 5}, _EXAMPLE_2),
    Case("probit, 10 trials", {"link": "probit", "trials": 10}, (0, 0.15, 1), {"sigma2": 1}),
    Case(
        "cloglog, 3 trials, blocks of 4 and 3",
        {"link": "cloglog", "trials": 3},
        (-0.5, 0.3, 0.6),
        {"sigma2": 0.3},
        ((6, _CORNERS), (6, _CORNERS[1:])),
    ),
    Case("Poisson", {"family": "poisson"}, (1, 0.15, 0.5), {"sigma2": 0.5}),
    Case(
        "logit, 20 trials, random slope",
        {"formula": "x1 + x2 + (1 + x1 | block)", "trials": 20},
        (0, 0.4, 0.8),
        {"covariance": [[0.6, 0.15], [0.15, 0.3]]},
    ),
)


def glmer(objective: Objective, design: Design, y: Array) -> tuple[Array, Array, Array]:
    """Estimates, standard errors and seconds for each row of responses; NaN where glmer gives an error."""
    model, response = objective.study.model, objective.study.response
    runs = np.vstack([np.insert(block, 0, k, axis=1) for k, block in enumerate(design.every_block())])
    settings = (
        model.r_formula(),
        response.family,
        response.link,
        response.trials,
        25 if model.effects.is_lone_intercept else 1,
    )
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, name) for name in ("runs.csv", "responses.csv", "fits.csv")]
        np.savetxt(files[0], runs, delimiter=",", header="block,x1,x2", comments="")
        np.savetxt(files[1], y, "%d", ",")
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), *files, *map(str, settings)], check=True)
        fits = np.loadtxt(files[2], delimiter=",")
    return fits[:, :3], fits[:, 3:6], fits[:, 6]


def listed(values: Iterable[float]) -> str:
    return ", ".join(f"{value:#.3g}" for value in values)


def large_row(case: Case) -> list[str]:
    objective, design = case.objective(), case.design(LARGE_BLOCKS)
    y = Experiment.at_prior_mean(objective.study, design).draw(0, range(LARGE_SETS))
    ours = np.array(
        [term.standard_error for term in measure_precision(objective, design, Runtime()).terms.values()]
    )
    theirs = glmer(objective, design, y)[1]
    gap, noise = theirs.mean(0) / ours - 1, theirs.std(0, ddof=1) / ours / np.sqrt(LARGE_SETS)
    worst, scale = np.abs(gap).argmax(), np.sqrt(LARGE_BLOCKS)
    return [
        case.name,
        listed(scale * ours),
        listed(scale * theirs.mean(0)),
        f"{gap[worst]:+.1%} ± {noise[worst]:.1%}",
    ]


def small_rows(case: Case) -> tuple[list[str], list[str]]:
    """A row on the agreement of the fits, and one on power and time."""
    objective, design = case.objective(), case.design(SMALL_BLOCKS)
    experiment = Experiment.at_prior_mean(objective.study, design)
    y = experiment.draw(0, range(SMALL_SETS))
    ours, elapsed = fit(experiment, y), best_seconds(lambda: fit(experiment, y), 3)
    estimates, errors, times = glmer(objective, design, y)
    both = ours.is_usable & np.isfinite(errors).all(1)
    apart = (np.abs(estimates - ours.estimates) / ours.standard_errors)[both].max(1)
    unlike = np.abs(errors / ours.standard_errors - 1)[both].max(1)
    agreement = [
        case.name,
        f"{ours.is_separated.sum()} / {(~ours.is_usable & ~ours.is_separated).sum()} / {both.sum()}",
        *(
            " / ".join(f"{value:.0e}" for value in np.quantile(gaps, [0.5, 0.95, 1]))
            for gaps in (apart, unlike)
        ),
    ]
    we_reject = np.abs(ours.estimates[:, 1]) > _CRITICAL * ours.standard_errors[:, 1]
    they_reject = np.abs(estimates[:, 1]) > _CRITICAL * errors[:, 1]
    powers = (
        measure_precision(objective, design, Runtime()).terms["x1"].power,
        we_reject.mean(),
        (they_reject & ours.is_usable).mean(),
        they_reject.mean(),
    )
    timing = duration(elapsed / SMALL_SETS), duration(times.mean()), f"{times.sum() / elapsed:,.0f}×"
    return agreement, [case.name, *(f"{power:.1%}" for power in powers), *timing]


def main() -> None:
    if shutil.which("Rscript") is None:
        sys.exit("This benchmark needs Rscript with lme4; on Debian, install r-cran-lme4.")
    with threadpool_limits(1):
        print_table(
            ("study", "large-sample", "glmer's mean", "largest gap ± its standard error"),
            map(large_row, CASES),
            f"Standard errors per block, over {LARGE_SETS} data sets of {LARGE_BLOCKS} blocks",
        )
        agreement, power = zip(*map(small_rows, CASES), strict=True)
    print_table(
        (
            "study",
            "separated / failed / compared",
            "gap in estimates, in standard errors",
            "relative gap in standard errors",
        ),
        agreement,
        f"The same {SMALL_SETS} data sets of {SMALL_BLOCKS} blocks; gaps: median / 95th percentile / largest",
    )
    print_table(
        (
            "study",
            "large-sample",
            "ours",
            "glmer, usable sets",
            "glmer, all sets",
            "our fit",
            "glmer's",
            "ratio",
        ),
        power,
        "Power for x1 on those data sets, and time per fit on one core",
    )


if __name__ == "__main__":
    main()
