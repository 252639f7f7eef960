"""Locally optimal designs: Table 1, Example 3, and Appendix 3's relative errors."""

import csv
import math
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import blockopt
from benchmarks.common import print_table
from surrogates.links.logit import Logit
from tests.studies import local_cases

RHOS = [step / 20 for step in range(2, 15)]
VARIANCES = (1, 2, 5, 10, 20, 50)


def efficiency(case: dict, method: str, rho: float | None = None) -> float:
    """In percent, by the exact check, against the best known criterion."""
    result = blockopt.design(case["study"], method=method, rho=rho, workers=1, warn=str)
    return 100 * math.exp((result.criterion - case["criterion"]) / case["p"])


def efficiencies(case: dict) -> dict[str, list[float]]:
    if case["example"] == "3":
        by_rho = {"adjusted-gee": [efficiency(case, "adjusted-gee", rho) for rho in (0.3, 0.5, 0.6)]}
    else:
        by_rho = {
            method: [efficiency(case, method, rho) for rho in RHOS] for method in ("gee", "adjusted-gee")
        }
    asymptotic = [efficiency(case, "asymptotic")] if case["sigma2"] >= 20 else []
    return by_rho | {"adjusted-mql": [efficiency(case, "adjusted-mql")], "asymptotic": asymptotic}


def span(values: list[float]) -> str:
    return "–".join(f"{value:.1f}" for value in ([min(values), max(values)] if values[1:] else values))


def shown(beta: str) -> str:
    return f"({', '.join(f'{float(value):.3g}' for value in beta.split())})"


def table1(found: dict) -> Iterator[list[str]]:
    with Path(__file__).with_name("table1.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            beta, method = row["beta_marginal"], row["method"]
            cells = [(span(found[beta, v][method]), row[str(v)].replace("-", "–")) for v in VARIANCES]
            yield [
                shown(beta) * (method == "gee"),
                method,
                *(ours and f"{ours} *({theirs})*" for ours, theirs in cells),
            ]


def relative_errors(case: dict) -> np.ndarray:
    """For one block of the exact optimum: each standard deviation over |β|, or over the least nonzero |β|."""
    sigma2 = case["sigma2"]
    beta = np.array(case["beta_marginal"].split(), dtype=float) / Logit().attenuation(sigma2)
    blocks = blockopt.design(case["study"], method="exact").blocks
    f = np.array([[[1, *run.values()] for run in block.runs] for block in blocks])
    each = f.mT @ blockopt.predict(f @ beta, method="exact", sigma2=sigma2) @ f
    variances = np.diag(np.linalg.inv(np.tensordot([block.weight for block in blocks], each, 1)))
    return np.sqrt(variances) / np.where(beta == 0, np.abs(beta[beta != 0]).min(), np.abs(beta))


def appendix3(cases: list[dict], path: Path) -> Iterator[list[str]]:
    errors = np.reshape([relative_errors(case) for case in cases], (-1, len(VARIANCES), 3))
    figure = Figure(figsize=(10, 3), layout="constrained")
    for j, axes in enumerate(figure.subplots(1, 3)):
        axes.semilogx(VARIANCES, errors[..., j].T, marker=".")
        axes.set(xlabel="σ²", title=f"relative error of β{'₀₁₂'[j]}", ylim=(0, None))
    figure.legend([shown(case["beta_marginal"]) for case in cases[:: len(VARIANCES)]], loc="outside right")
    figure.savefig(path, dpi=90)
    for name, ratios in zip(("β₀", "β₁", "β₂"), (errors[:, -1] / errors[:, 0]).T, strict=True):
        yield [name, *(f"{min(r) - 1:+.0%} to {max(r) - 1:+.0%}" for r in (ratios, ratios**2))]


def main(figures: Path) -> None:
    cases = local_cases()
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        keys = [(case["beta_marginal"], case["sigma2"]) for case in cases]
        found = dict(zip(keys, pool.map(efficiencies, cases), strict=True))
    print_table(("marginal β", "method", *(f"σ² = {v}" for v in VARIANCES)), table1(found), "Table 1")
    rows = (
        [
            shown(beta),
            f"{sigma2:g}",
            *(span(found[beta, sigma2][m]) for m in ("adjusted-mql", "adjusted-gee")),
        ]
        for beta, sigma2 in keys[48:]
    )
    print_table(("marginal β", "σ²", "adjusted-mql", "adjusted-gee, ρ = 0.3, 0.5, 0.6"), rows, "Example 3")
    header = ("coefficient", "relative error, from σ² = 1 to 50", "blocks needed")
    print_table(header, appendix3(cases[:48], figures / "relative-errors.png"), "Appendix 3")
