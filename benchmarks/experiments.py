"""Ordinary small experiments, on which the power is checked. Each set was listed before it was run."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

ARM = {"levels": ["control", "treated"], "per_block": True}
PAIRED = {"levels": ["control", "treated"]}
CODED = {"range": [-1, 1]}
WHOLE_PLOT = {"levels": [-1, 1], "per_block": True}


class Case(NamedTuple):
    """`coefficients` are in the model's order. `tested` is a coefficient, or a term that has several."""

    name: str
    tested: str
    blocks: int | list[list[dict[str, Any]]]  # a number to search for, or else the runs of each
    model: dict[str, Any]
    factors: dict[str, Any]
    coefficients: tuple[float, ...]
    variance: float | list[list[float]]
    parameters: Mapping[str, float] = MappingProxyType({})


def clusters(control: list[int], treated: list[int]) -> list[list[dict[str, Any]]]:
    """Blocks of these sizes, in each arm."""
    arms = {"control": control, "treated": treated}
    return [size * [{"arm": arm}] for arm, sizes in arms.items() for size in sizes]


def model(formula: str, block_size: int, **rest: Any) -> dict[str, Any]:
    return {"formula": formula, "block_size": block_size, **rest}


def levels(names: str, **rest: Any) -> dict[str, Any]:
    return {"levels": list(names), **rest}


def repeated(count: int, **settings: list[Any]) -> list[list[dict[str, Any]]]:
    """Equal blocks, with these settings run by run."""
    return count * [[dict(zip(settings, run, strict=True)) for run in zip(*settings.values(), strict=True)]]


SPREAD, MEASURED = {"family": "negative-binomial"}, {"family": "gaussian"}
DOSE, TWICE = {"range": [0, 16]}, 2 * ["control", "treated"]
COUNT = {"family": "poisson"}
TREATED = "arm[treated]"
# fmt: off
FIRST = (
    Case("cluster trial, 6 clusters of 100", TREATED, 6,
         model("arm", 1, trials=100), {"arm": ARM}, (-0.8, 0.95), 0.04),
    Case("cluster trial, 20 clusters of 30", TREATED, 20,
         model("arm", 1, trials=30), {"arm": ARM}, (-1, 0.8), 0.25),
    Case("cluster trial, 10 clusters of 10 to 80", TREATED, clusters([1, 2, 3, 5, 8], [1, 2, 4, 4, 7]),
         model("arm", 4, trials=10), {"arm": ARM}, (-0.5, 1.1), 0.2),
    Case("cluster trial of counts, 8 wards", TREATED, 8,
         model("arm", 4, **COUNT), {"arm": ARM}, (1.5, -0.8), 0.1),
    Case("split plot, 4 blocks: whole plots", "t", 4,
         model("t + x", 4, trials=10), {"t": WHOLE_PLOT, "x": CODED}, (0, 0.8, 1), 0.5),
    Case("split plot, 12 blocks: whole plots", "t", 12,
         model("t * x", 4, trials=5), {"t": WHOLE_PLOT, "x": CODED}, (0, 0.7, 0.5, 0.3), 0.5),
    Case("split plot, 8 blocks: interaction", "t:x", 8,
         model("t * x", 4, trials=5), {"t": WHOLE_PLOT, "x": CODED}, (0, 0.7, 0.5, 0.45), 0.5),
    Case("probit bioassay, 4 batches", "prep[B]", 4,
         model("x + prep", 4, trials=8, link="probit"), {"x": CODED, "prep": levels("AB")},
         (-0.3, 1.5, 0.6), 0.2),
    Case("germination, 6 weeks", "water[B]", 6,
         model("hours + water", 4, trials=10), {"hours": {"range": [0, 48]}, "water": levels("AB")},
         (-1, 0.1, 0.5), 0.5),
    Case("counts, 5 blocks", "x", 5,
         model("x + z", 4, **COUNT), {"x": CODED, "z": CODED}, (1.2, 0.3, 0.2), 0.3),
    Case("rare counts, 10 blocks", TREATED, 10,
         model("arm", 4, **COUNT), {"arm": PAIRED}, (-0.2, -1.2), 0.3),
    Case("matched pairs, 60", TREATED, 60,
         model("arm", 2), {"arm": PAIRED}, (-0.5, 1.1), 1),
    Case("matched pairs, 20", TREATED, 20,
         model("arm", 2), {"arm": PAIRED}, (-1, 2), 2),
    Case("4 varieties in 5 complete blocks", "variety", 5,
         model("variety", 4, trials=20), {"variety": levels("ABCD")}, (-0.3, 0.3, 0.6, 0.9), 0.3),
    Case("5 varieties in 10 blocks of 2", "variety", 10,
         model("variety", 2, **COUNT), {"variety": levels("ABCDE")}, (2.3, 0.2, 0.4, 0.5, 0.7), 0.1),
    Case("3 diets in 12 pens", "diet", 12,
         model("diet", 1, trials=25), {"diet": levels("ABC", per_block=True)}, (-0.7, 0.7, 1.4), 0.2),
    Case("random slope, 10 blocks", "x", 10,
         model("x + (1 + x | block)", 4, trials=5), {"x": {"levels": [-1, 1]}},
         (0, 0.6), [[0.5, 0.1], [0.1, 0.25]]),
    Case("Example 2, 12 blocks", "x1", 12,
         model("x1 + x2", 4), {"x1": CODED, "x2": CODED}, (0, 4, 5), 5),
)
# These were first run once the tests and the warnings were settled.
FRESH = (
    Case("cluster trial, 5 against 9 clusters of 20 to 60", TREATED,
         clusters([1, 1, 2, 3, 3], [1, 1, 1, 2, 2, 2, 3, 3, 3]),
         model("arm", 2, trials=20), {"arm": ARM}, (-1.4, 0.8), 0.1),
    Case("cluster trial, 30 households of 4", TREATED, 30,
         model("arm", 4), {"arm": ARM}, (-0.7, 1.5), 1),
    Case("stepped wedge, 6 clusters", TREATED,
         [[{"period": t, "arm": ("control", "treated")[t > b % 3]} for t in range(4)] for b in range(6)],
         model("period + arm", 4, trials=20), {"period": {"range": [0, 3]}, "arm": PAIRED},
         (-0.5, 0.1, 0.8), 0.1),
    Case("split plot of counts, 6 fields", "t", 6,
         model("t + x", 3, **COUNT), {"t": WHOLE_PLOT, "x": CODED}, (2, 0.4, 0.3), 0.08),
    Case("cloglog dilution assay, 5 plates", "prep[B]", 5,
         model("x + prep", 4, trials=4, link="cloglog"), {"x": CODED, "prep": levels("AB")},
         (-0.7, 1, 0.9), 0.15),
    Case("crossover, 40 patients, 4 visits", TREATED, 40,
         model("arm", 4), {"arm": PAIRED}, (-0.6, 1.1), 2),
    Case("counts in 5 very different litters", TREATED, 5,
         model("arm", 4, **COUNT), {"arm": PAIRED}, (1, 0.5), 1.5),
    Case("3 tanks of each of 3 feeds, counts", "feed", 9,
         model("feed", 2, **COUNT), {"feed": levels("ABC", per_block=True)}, (2, 0.5, 1), 0.06),
    Case("random treatment effect, 8 centres", TREATED, 8,
         model("arm + (1 + arm | block)", 2, trials=30), {"arm": PAIRED}, (-0.5, 0.8), [[0.3, 0], [0, 0.2]]),
)
# With offsets, unequal trials, and a response's own parameters.
EXTENDED = (
    Case("run effect: seeds, 4 blocks of 8 dishes", "gen[B]:extract[B]",
         repeated(4, gen=list("AABBAABB"), extract=list("ABABABAB")),
         model("gen * extract", 8, trials=40), {"gen": levels("AB"), "extract": levels("AB")},
         (-0.451, -0.097, 0.527, 0.81), 0.1, {"run_sigma2": 0.055}),
    Case("run effect: 6 pairs", TREATED, repeated(6, arm=TWICE[:2]),
         model("arm", 2, trials=30), {"arm": PAIRED}, (-0.5, 1.1), 0.3, {"run_sigma2": 0.2}),
    Case("run effect: 10 clusters, 3 periods", TREATED, clusters(5 * [3], 5 * [3]),
         model("arm", 3, trials=20), {"arm": ARM}, (-1, 1), 0.15, {"run_sigma2": 0.1}),
    Case("run effect: counts, 6 blocks", TREATED, repeated(6, arm=TWICE),
         model("arm", 4, **COUNT), {"arm": PAIRED}, (1.5, 0.65), 0.2, {"run_sigma2": 0.2}),
    Case("run effect of 0, 5 blocks", TREATED, repeated(5, arm=TWICE),
         model("arm", 4, trials=15), {"arm": PAIRED}, (-0.3, 0.6), 0.2, {"run_sigma2": 0}),
    Case("negative binomial: 6 blocks", TREATED, repeated(6, arm=TWICE),
         model("arm", 4, **SPREAD), {"arm": PAIRED}, (2, -0.75), 0.2, {"theta": 3}),
    Case("negative binomial: 12 wards", TREATED, clusters(6 * [4], 6 * [4]),
         model("arm", 4, **SPREAD), {"arm": ARM}, (1.5, -0.9), 0.1, {"theta": 2}),
    Case("negative binomial: sparse, 15 blocks", TREATED, repeated(15, arm=TWICE),
         model("arm", 4, **SPREAD), {"arm": PAIRED}, (0.3, -1), 0.2, {"theta": 1}),
    Case("negative binomial: 24 plots, no blocks", TREATED, clusters(12 * [1], 12 * [1]),
         model("arm", 1, **SPREAD), {"arm": ARM}, (2.5, -0.8), 0, {"theta": 2}),
    Case("natural response: 4 batches with controls", "prep[B]",
         repeated(4, dose=[0, 2, 4, 8, 2, 4, 8], prep=list("AAAABBB")),
         model("log(dose) + prep", 7, trials=15, link="probit"), {"dose": DOSE, "prep": levels("AB")},
         (-2, 1.3, 0.5), 0.1, {"natural_response": 0.15}),
    Case("natural response: no controls", "log(dose)", repeated(6, dose=[0.5, 2, 6, 16]),
         model("log(dose)", 4, trials=10), {"dose": DOSE}, (-1.5, 0.8), 0.1, {"natural_response": 0.2}),
    Case("natural response: steep, 3 batches", "log(dose)", repeated(3, dose=[0, 2, 4, 8]),
         model("log(dose)", 4, trials=8, link="probit"), {"dose": DOSE},
         (-3.5, 2.5), 0.1, {"natural_response": 0.24}),
    Case("Gaussian: 10 clusters of 2 to 8", TREATED, clusters([2, 3, 4, 6, 8], [2, 2, 5, 7, 8]),
         model("arm", 4, **MEASURED), {"arm": ARM}, (120, -12), 25, {"residual_variance": 100}),
    Case("Gaussian: 4 varieties in 6 blocks of 2", "variety",
         [[{"variety": a}, {"variety": b}] for a, b in ("AB", "AC", "AD", "BC", "BD", "CD")],
         model("variety", 2, **MEASURED), {"variety": levels("ABCD")}, (10, 1, 2.5, 4), 2,
         {"residual_variance": 1}),
    Case("Gaussian: random slope, 8 blocks", "x", repeated(8, x=[-1, -0.3, 0.3, 1]),
         model("x + (1 + x | block)", 4, **MEASURED), {"x": CODED}, (5, 0.8), [[1, 0.2], [0.2, 0.3]],
         {"residual_variance": 0.5}),
    Case("exposures, 10 people", TREATED, repeated(10, arm=TWICE[:2], days=[90, 365]),
         model("arm + offset(log(days))", 2, **COUNT), {"arm": PAIRED, "days": {"levels": [90, 365]}},
         (-4, 0.55), 0.3),
    Case("trials by position, 8 herds", TREATED, repeated(8, arm=TWICE),
         model("arm", 4, trials=[5, 10, 20, 40]), {"arm": PAIRED}, (-1.4, -0.6), 0.4),
)
# fmt: on
