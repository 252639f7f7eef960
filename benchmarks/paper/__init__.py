"""The results of Waite and Woods (2015), beside the paper's own. `table1.csv` holds its Table 1."""

from pathlib import Path

from benchmarks.common import duration, seconds
from benchmarks.paper import bayesian, local, poisson

FIGURES = Path(__file__).parents[2] / "docs" / "figures"


def main() -> None:
    FIGURES.mkdir(exist_ok=True)
    elapsed = sum(seconds(lambda part=part: part.main(FIGURES)) for part in (local, bayesian, poisson))
    print(f"The reproduction took {duration(elapsed)}.\n")
