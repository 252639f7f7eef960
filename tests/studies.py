"""The studies that tests and benchmarks share. Their best known values are listed in data/README.md."""

import csv
import tomllib
from itertools import combinations
from pathlib import Path

import blockopt

DATA = Path(__file__).with_name("data")
SHIPPED = Path(blockopt.__file__).with_name("_studies")

EXAMPLE2_OPTIMUM, BIOASSAY_OPTIMUM = -6.613510, 3.381268
EXAMPLE2_WHOLE = {3: -6.615372, 6: -6.614342, 12: -6.613513}
POISSON_T = {0.01: -0.0829, 0.025: -0.0913, 0.05: -0.0945, 0.1: -0.0962}


def coded(formula, coefficients, sigma2, block_size=4, *, factors=None, design=None, prior=None, **model):
    """A study whose factors, by default those with a main effect, range over [−1, 1]."""
    mains = [name for name in coefficients if name.isidentifier() and name != "intercept"]
    return {
        "model": {"formula": formula, "block_size": block_size, **model},
        "factors": {name: {"range": [-1, 1]} for name in mains} | (factors or {}),
        "prior": {"sigma2": sigma2, "coefficients": coefficients, **(prior or {})},
        "design": design or {},
    }


def two_factors(beta, sigma2, block_size=4, **rest):
    return coded(
        "x1 + x2", dict(zip(("intercept", "x1", "x2"), beta, strict=True)), sigma2, block_size, **rest
    )


def shipped(name, **design):
    study = tomllib.loads((SHIPPED / f"{name}.toml").read_text(encoding="utf-8"))
    if "file" in study["prior"]:
        study["prior"]["file"] = str(SHIPPED / study["prior"]["file"])
    return study | {"design": study.get("design", {}) | design}


def local_cases():
    """The rows of Examples 1 and 3, each with its "study" and its number of terms, "p"."""
    with (DATA / "local_optima.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        beta = [float(value) for value in row["beta_marginal"].split()]
        terms = ["intercept", "x1", "x2", "x3", "x4", "x1:x2", "x1:x3", "x1:x4"][: len(beta)]
        coefficients, sigma2 = dict(zip(terms, beta, strict=True)), float(row["sigma2"])
        study = coded(" + ".join(terms[1:]), coefficients, sigma2, prior={"scale": "marginal"})
        row.update(study=study, p=len(beta), sigma2=sigma2, criterion=float(row["criterion"]))
    return rows


def poisson(sigma2, **design):
    return two_factors((3, 1, 2), sigma2, 3, family="poisson", design=design)


def four_factors(**design):
    ranges = {"intercept": (-3, 3), "x1": (4, 10), "x2": (5, 11), "x3": (-6, 0), "x4": (-2.5, 3.5)}
    coefficients = {name: {"uniform": ends} for name, ends in ranges.items()}
    return coded("x1 + x2 + x3 + x4", coefficients, 0, 1, design={"blocks": 16} | design)


def eight_factors():
    """20 terms, blocks of 8 and 200 draws."""
    mains = [f"x{i}" for i in range(1, 9)]
    others = ["x1:x2", "x1:x3", "x1:x4", "x2:x3", "x2:x4", "x3:x4", "x5:x6", "x7:x8", "x1^2", "x2^2", "x3^2"]
    coefficients = {name: {"uniform": [0.5, 1.5]} for name in mains}
    coefficients |= {name: {"uniform": [-0.5, 0.5]} for name in ("intercept", *others)}
    return coded(" + ".join(mains + others), coefficients, 1, 8, prior={"draws": 200})


def treatments(count, block_size, blocks):
    """Equally good treatments in incomplete blocks, for which a balanced design is optimal."""
    levels = [f"T{i}" for i in range(count)]
    coefficients = dict.fromkeys(["intercept", *(f"t[{level}]" for level in levels[1:])], 0)
    return coded(
        "t",
        coefficients,
        4,
        block_size,
        factors={"t": {"levels": levels}},
        design={"blocks": blocks} if blocks else {},
    )


def quadratic_on_levels():
    """Five factors at three levels and 21 terms, in 12 blocks of 4."""
    mains = [f"x{i}" for i in range(1, 6)]
    terms = [*mains, *map(":".join, combinations(mains, 2)), *(f"{name}^2" for name in mains)]
    factors, coefficients = {name: {"levels": [-1, 0, 1]} for name in mains}, dict.fromkeys(terms, 0)
    return coded(
        " + ".join(terms), {"intercept": 0} | coefficients, 4, factors=factors, design={"blocks": 12}
    )


def _unblocked(terms, beta, levels, runs):
    factors = {name: {"levels": levels} for name in terms if name.isidentifier()}
    coefficients = dict(zip(["intercept", *terms], beta, strict=True))
    return coded(" + ".join(terms), coefficients, 0, 1, factors=factors, design={"blocks": runs})


def seven_factors():
    """Main effects at five levels, in 16 runs with no blocks."""
    beta = [1.77, 0.05, 1.9, -1.68, 0.43, -0.49, 1.21, -1.3]
    return _unblocked([f"x{i}" for i in range(1, 8)], beta, [-1, -0.5, 0, 0.5, 1], 16)


def interactions():
    """Seven factors at two levels, with all 21 interactions of two, in 40 runs with no blocks."""
    mains = [f"x{i}" for i in range(1, 8)]
    beta = [
        0.5, 1.59, 1.1, -1.1, -0.8, 1.49, -1.98, 1.28, 0.59, -0.06, -0.39, -0.44, -0.49, -0.11, 0.01,
        0.11, 0.99, 0.59, 0.24, 0.98, -0.57, -0.68, 0.23, -0.91, -0.93, 0.03, -0.07, 0.83, 0.26,
    ]  # fmt: skip
    return _unblocked([*mains, *map(":".join, combinations(mains, 2))], beta, [-1, 1], 40)


def clusters(size, *, per_block=True, **model):
    """Twenty clusters of `size` people in two arms, with whole clusters in an arm or not."""
    factors, coefficients = {"arm": {"levels": [0, 1], "per_block": per_block}}, {"intercept": -1, "arm": 0.5}
    return coded("arm", coefficients, 0.2, size, factors=factors, design={"blocks": 20}, **model)


def measured_quadratic(per_block):
    """`quadratic_on_levels` for a measurement, with so many of its factors set per block."""
    study = quadratic_on_levels()
    study["model"]["family"], study["prior"] = (
        "gaussian",
        study["prior"] | {"sigma2": 1, "residual_variance": 1},
    )
    for factor in list(study["factors"].values())[:per_block]:
        factor["per_block"] = True
    return study
