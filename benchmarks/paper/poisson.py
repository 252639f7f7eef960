"""The Poisson designs (1, 1), (−1, 1), (1, t), and their efficiency as a function of t."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import blockopt
from benchmarks.common import print_table
from tests.studies import poisson

PAPER = {0.01: -0.083, 0.025: -0.091, 0.05: -0.095, 0.1: -0.096}
METHODS = ("mql", "quasi-likelihood", "exact")


def log_det(t: np.ndarray, sigma2: float, method: str) -> np.ndarray:
    f = np.array([[[1, 1, 1], [1, -1, 1], [1, 1, value]] for value in t])
    return np.linalg.slogdet(
        f.mT @ blockopt.predict(f @ [3, 1, 2], method=method, family="poisson", sigma2=sigma2) @ f
    ).logabsdet


def main(figures: Path) -> None:
    figure, t, rows = Figure(figsize=(10, 2.8), layout="constrained"), np.linspace(-0.5, 0.3, 81), []
    for (sigma2, theirs), axes in zip(PAPER.items(), figure.subplots(1, 4, sharey=True), strict=True):
        results = [blockopt.design(poisson(sigma2), method=method) for method in METHODS]
        curve, sampled = (
            np.exp((log_det(at, sigma2, method) - results[-1].criterion) / 3)
            for at, method in ((t, "exact"), (t[::5], "monte-carlo"))
        )
        axes.plot(t, curve, t[::5], sampled, ".")
        axes.set(title=f"σ² = {sigma2}", xlabel="t")
        found = [f"{result.blocks[0].runs[1]['x2']:.4f}" for result in results]
        rows.append([sigma2, theirs, *found, f"{curve[(t > -0.151) & (t < 0.001)].min():.2%}"])
    figure.axes[0].set(ylabel="efficiency")
    figure.legend(["exact", "Monte Carlo"], loc="outside right")
    figure.savefig(figures / "poisson.png", dpi=90)
    print_table(("σ²", "the paper's t", *METHODS, "least efficiency for t in [−0.15, 0]"), rows, "Poisson")
