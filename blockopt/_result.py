"""What `design`, `evaluate` and `compare` return."""

import json
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from blockopt._runtime import open_runtime
from designer.assess.findings import Findings
from designer.assess.implied import Belief, Expected, beliefs, expected_responses
from designer.assess.verdict import verdict
from designer.io import require_writable, write_atomically
from designer.methods.variants import SurrogateUse
from surrogates.errors import InputError
from surrogates.runtime import Progress

if TYPE_CHECKING:
    from pandas import DataFrame

    from blockopt._profile import Profile
    from designer.assess.power.targets import TargetPrecision
    from designer.assess.precision import Precision
    from designer.assess.simulation import Simulation
    from designer.study import Study
    from designer.study.design import Recorded
    from surrogates.protocol import Array

RESULT_SUFFIXES, RUNS_SUFFIXES, REPORT_SUFFIXES = (".json",), (".csv", ".xlsx"), (".html", ".htm")
NEEDS_WHOLE_BLOCKS = "needs a whole number of blocks; give --blocks, or [design] blocks"


@dataclass(frozen=True)
class Block:
    """One kind of block in a design.

    Attributes:
        runs: Each run's settings, by factor and in the factors' own units.
        weight: Its share of the experiment.
        count: How often it is run, if the design has a whole number of blocks; else None.
        already_run: Whether it was given as `augment`.
        expected: Each run's `mean` response per trial, with `low` and `high` for 95% of the prior.
    """

    runs: tuple[dict[str, float | str], ...]
    weight: float
    count: int | None = None
    already_run: bool = False
    expected: tuple[Expected, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """As plain JSON values."""
        count = {} if self.count is None else {"count": self.count}
        done = {"already_run": True} if self.already_run else {}
        runs = {"runs": [dict(run) for run in self.runs], "expected": list(map(asdict, self.expected))}
        return {"weight": self.weight, **count, **done, **runs}

    def _repr_html_(self) -> str:
        from store.display import table_html

        rows = ([number, *run.values()] for number, run in enumerate(self.runs, 1))
        share = f"Weight {self.weight:.1%}" if self.count is None else f"Count {self.count:,}"
        return table_html(rows, ["run", *self.runs[0]], share + ", already run" * self.already_run)


@dataclass(frozen=True)
class Result:
    """A design, how good it is, and what it should be able to detect. `design` and `evaluate` return one.

    In a notebook it shows as tables and plots. A design has either a whole number of blocks, or else weights,
    which give each kind of block its share of an experiment of any size.

    Attributes:
        blocks: The different kinds of block, each with its runs and its count or weight.
        verdict: How good the design is, in plain words.
        warnings: What to know before relying on the figures.
        efficiency: Against the best weighted design found. At 0.5, the same precision takes twice the
            blocks.
        efficiency_bound: The least that the efficiency can be, against any design at all.
        bound_basis: How sure that is: "proved" if every possible block was tried, "searched" if an exact
            search looked for better ones, and "estimated" if an approximation or Monte Carlo had a part.
        efficiency_variance_estimated: The efficiency when the block variance must be estimated too, against
            the best design found for that. None where it would take too long.
        precision: Each term's standard error and power. None for a weighted design.
        targets: Each of the study's [targets], by name, with its standard error, interval and power.
        simulation: What the simulated experiments showed. None unless `simulate` was given.
        prior: The `mean` and `sd` of each coefficient and variance, by name, as they were used.
        method: How the search computed a block's information, such as "exact".
        reason: Why "auto" chose that method; None if you chose it.
        rho: The working correlation, for a GEE method.
        surrogate: If the search used one: its `id`, its `error`, and whether this call `trained` it.
        criterion_name: What the design was chosen or judged by, such as "D".
        criterion: That criterion's value for one block, as computed by `checked_by`.
        criterion_se: The Monte Carlo error of that value, if it has one.
        checked_by: What scored the design after the search: "exact" or "monte-carlo".
        search_criterion: The criterion as `method` computes it.
    """

    method: str
    reason: str | None
    rho: float | None
    surrogate: SurrogateUse | None
    blocks: tuple[Block, ...]
    criterion_name: str
    criterion: float
    criterion_se: float | None
    checked_by: str
    search_criterion: float | None
    efficiency: float
    efficiency_bound: float | None
    verdict: str
    precision: "Precision | None"
    simulation: "Simulation | None"
    warnings: tuple[str, ...]
    _findings: Findings = field(repr=False, compare=False)
    bound_basis: str | None = None
    efficiency_variance_estimated: float | None = None
    targets: "dict[str, TargetPrecision]" = field(default_factory=dict)
    prior: dict[str, Belief] = field(default_factory=dict)

    @property
    def standard_errors(self) -> dict[str, float] | None:
        """Of each coefficient, by name, at the prior mean and with the block variance estimated.

        None for a weighted design.
        """
        if self.precision is None:
            return None
        return {name: term.standard_error for name, term in self.precision.terms.items()}

    def to_dict(self) -> dict[str, Any]:
        """The result as plain JSON values, as `blockopt design --json` prints it."""
        optional = {
            "rho": self.rho,
            "criterion_se": self.criterion_se,
            "standard_errors": self.standard_errors,
            "targets": {name: _listed(asdict(each)) for name, each in self.targets.items()} or None,
            "precision": self.precision and asdict(self.precision),
            "simulation": self.simulation and asdict(self.simulation),
        }
        return {
            "method": self.method,
            "reason": self.reason,
            "blocks": [block.to_dict() for block in self.blocks],
            "criterion_name": self.criterion_name,
            "criterion": self.criterion,
            "checked_by": self.checked_by,
            "search_criterion": self.search_criterion,
            "efficiency": self.efficiency,
            "efficiency_bound": self.efficiency_bound,
            "bound_basis": self.bound_basis,
            "efficiency_variance_estimated": self.efficiency_variance_estimated,
            "surrogate": self.surrogate and asdict(self.surrogate),
            **{key: value for key, value in optional.items() if value is not None},
            "prior": {name: asdict(each) for name, each in self.prior.items()},
            "verdict": self.verdict,
            "warnings": list(self.warnings),
        }

    def run_sheet(self) -> list[dict[str, Any]]:
        """The run sheet: a dictionary for each run, in an order that is randomised by the study's seed.

        Each has "block", "run", a setting for each factor, and a "response" to fill in. It needs a whole
        number of blocks.
        """
        from designer.io.runsheet import run_sheet_rows

        return run_sheet_rows(*self._sheet())

    def to_frame(self, table: str = "runs") -> "DataFrame":
        """One of the result's tables, as a data frame. It needs pandas.

        A figure that does not apply is NaN, and so is the end of an interval that has none.

        Args:
            table: "runs" is the run sheet, which `evaluate`, `fit` and `augment` take back. "blocks" has the
                runs of each kind of block once, with its count or weight and the responses to expect.
                "terms" has each coefficient's standard error and power: `power_t` is by the t test, as
                reports give it, and `power` by the z test. The others are "joint_tests", "targets",
                "simulation" and "prior". A weighted design has only "blocks", "targets" and "prior".
        """
        from blockopt import _frames

        return _frames.of_result(self, table)

    def profile(
        self,
        *,
        draws: int | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: Progress | None = None,
    ) -> "Profile":
        """Find how the design fares if the guesses are off.

        At each of some draws from the prior, it is set against the best design for that draw alone.

        Args:
            draws: How many prior draws to take, from 10 to 512. By default 16 to 64: as many as are quick.
            workers: Threads to use; by default, one for each core.
            scheduler: The address of a Dask scheduler, to spread the work over its cluster.
            progress: Called with a step, the amount done, and the total or None. Raise from it to cancel.
        """
        from blockopt._profile import Profile
        from designer.assess.profile import profile_designs

        with open_runtime(workers, scheduler, progress) as runtime:
            return Profile(**vars(profile_designs([self._findings], draws, runtime)[0]))

    def write_json(self, path: str | os.PathLike[str]) -> None:
        """Save the result as JSON, which `evaluate` reads back.

        Args:
            path: A .json file.
        """
        require_writable(Path(path), RESULT_SUFFIXES)
        write_atomically(Path(path), f"{json.dumps(self.to_dict(), indent=2, allow_nan=False)}\n".encode())

    def write_runs(self, path: str | os.PathLike[str]) -> None:
        """Save the run sheet. It replaces no file but a sheet that is still blank.

        Args:
            path: A .csv or .xlsx file.
        """
        from designer.io.runsheet import require_no_records, run_sheet_bytes

        require_writable(Path(path), RUNS_SUFFIXES)
        require_no_records(Path(path))
        write_atomically(Path(path), run_sheet_bytes(*self._sheet(), Path(path).suffix))

    def write_report(
        self,
        path: str | os.PathLike[str],
        *,
        profile: "Profile | None" = None,
        workers: int | None = None,
        progress: Progress | None = None,
    ) -> None:
        """Save a report, as one self-contained page.

        Args:
            path: An .html file.
            profile: This result's `profile`, if it is at hand, so that it is not computed again.
            workers: Threads to use; by default, one for each core.
            progress: Called with a step, the amount done, and the total or None. Raise from it to cancel.
        """
        require_writable(Path(path), REPORT_SUFFIXES)
        from designer.report.page import report_html

        profile, warnings = profile or self.profile(workers=workers, progress=progress), list(self.warnings)
        with open_runtime(workers, progress=progress, warn=warnings.append) as runtime:
            page = report_html(self._findings, profile, warnings, runtime)
        write_atomically(Path(path), page.encode())

    def _repr_html_(self) -> str:
        from blockopt import _notebook

        return _notebook.of_result(self)

    def _sheet(self) -> "tuple[Study, list[Array], int, Sequence[Recorded]]":
        from designer.io.runsheet import numbered

        study, design = self._findings.study, self._findings.design
        if design.counts is None:
            raise InputError(f"a run sheet {NEEDS_WHOLE_BLOCKS}")
        old = self._findings.objective.already_run
        done = (old.recorded or numbered(old.every_block())) if old else ()
        return study, design.every_block()[len(done) :], study.options.seed, done


def result_of(findings: Findings, warnings: Sequence[str]) -> Result:
    """The public face of some findings, in the factors' own units."""
    study, design, method = findings.study, findings.design, findings.method
    reported = findings.criterion.reported
    expected = iter(expected_responses(study, np.concatenate(design.blocks)))
    blocks = tuple(
        Block(
            tuple(
                {f.name: f.label(x) for f, x in zip(study.region.factors, run, strict=True)} for run in block
            ),
            float(design.weights[i]),
            None if design.counts is None else design.counts[i],
            i < design.already_run,
            tuple(next(expected) for _ in block),
        )
        for i, block in enumerate(design.blocks)
    )
    return Result(
        method=method.name,
        reason=findings.reason,
        rho=method.rho,
        surrogate=method.surrogate,
        blocks=blocks,
        criterion_name=findings.criterion.name,
        criterion=reported(findings.score.value),
        criterion_se=findings.criterion_se,
        checked_by=findings.check.name,
        search_criterion=None if findings.search_value is None else reported(findings.search_value),
        efficiency=findings.efficiency,
        efficiency_bound=findings.efficiency_bound,
        bound_basis=findings.reference.basis,
        efficiency_variance_estimated=findings.efficiency_variance_estimated,
        verdict=verdict(findings),
        precision=findings.precision,
        simulation=findings.simulation,
        warnings=tuple(warnings),
        _findings=findings,
        targets=dict(findings.targets),
        prior=beliefs(study),
    )


def _listed(value: Any) -> Any:
    """With lists for tuples, as JSON gives them back."""
    if isinstance(value, dict):
        return {key: _listed(item) for key, item in value.items()}
    return list(value) if isinstance(value, tuple) else value
