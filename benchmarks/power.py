"""The power that is printed, against simulation, on ordinary small experiments.

Each design is simulated at its coefficients, and again with the tested ones at 0, for the test's true level.
"""

from typing import Any, NamedTuple

import blockopt
from benchmarks.common import print_table
from benchmarks.experiments import EXTENDED, FIRST, FRESH, Case
from designer.study import Factor, Model
from designer.study.schema import FactorSchema

EXPERIMENTS = 2000  # a power then has a sampling error of about 1 point, and a level of 0.5
TOLERANCE = 0.05


class Outcome(NamedTuple):
    degrees: float
    printed: float
    simulated: float
    level: float
    z_level: float | None
    missing: float  # the share of experiments with no estimate
    is_warned: bool

    @property
    def is_close(self) -> bool:
        return abs(self.printed - self.simulated) <= TOLERANCE


def study_of(case: Case, *, is_null: bool = False) -> dict[str, Any]:
    factors = [Factor.of(name, FactorSchema(**given)) for name, given in case.factors.items()]
    coefficients = {
        name: 0 if is_null and case.tested in (name, name.partition("[")[0]) else value
        for name, value in zip(
            Model.of(case.model["formula"], factors, has_controls=True).names, case.coefficients, strict=True
        )
    }
    has_slopes = isinstance(case.variance, list)
    return {
        "model": case.model,
        "factors": case.factors,
        "prior": {
            "coefficients": coefficients,
            "covariance" if has_slopes else "sigma2": case.variance,
            **case.parameters,
        },
        "design": {"method": "averaged"} if case.parameters else {} if has_slopes else {"method": "exact"},
    }


def outcome_of(case: Case) -> Outcome:
    study, name, quiet = study_of(case), case.tested, {"workers": 1, "warn": lambda _: None}
    if isinstance(case.blocks, int):
        plan = blockopt.design(study, blocks=case.blocks, **quiet)
    else:
        rows = [{"block": number, **run} for number, block in enumerate(case.blocks) for run in block]
        plan = blockopt.evaluate(study, rows, **quiet)
    real, null = (
        blockopt.evaluate(given, plan, simulate=EXPERIMENTS, seed=seed, **quiet).simulation
        for seed, given in enumerate([study, study_of(case, is_null=True)])
    )
    rest = real.separated + real.failed, any("--simulate" in warning for warning in plan.warnings)
    if factor := plan.precision.factors.get(name):
        simulated = real.factors[name].power, null.factors[name].power, None
        return Outcome(factor.degrees_of_freedom, factor.power, *simulated, *rest)
    term = plan.precision.terms[name]
    simulated = real.terms[name].power_t, null.terms[name].power_t, null.terms[name].power
    return Outcome(term.degrees_of_freedom, term.power_t, *simulated, *rest)


def row(case: Case, outcome: Outcome) -> list[str]:
    shares = outcome.printed, outcome.simulated, outcome.level, outcome.z_level, outcome.missing
    return [
        case.name,
        ">999" if outcome.degrees > 999 else f"{outcome.degrees:.3g}",
        *("–" if share is None else f"{share:.1%}" for share in shares),
        "yes" * outcome.is_warned,
    ]


def main() -> None:
    header = "experiment", "df", "printed", "simulated", "level", "z test's level", "no estimate", "warned"
    for title, cases in ("The first set", FIRST), ("The fresh set", FRESH), ("The other models", EXTENDED):
        outcomes = list(map(outcome_of, cases))
        print_table(header, map(row, cases, outcomes), title)
        warned, silent = ([each for each in outcomes if each.is_warned == flag] for flag in (True, False))
        needless, missed = sum(each.is_close for each in warned), sum(not each.is_close for each in silent)
        print(
            f"Of {len(cases)}: {len(warned)} warned of, {needless} needlessly; {missed} far out unwarned.\n"
        )


if __name__ == "__main__":
    main()
