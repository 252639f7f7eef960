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
        count: How often it is run, if the design has a whole number of blocks.
        already_run: Whether it was given as `augment`.
        expected: Each run's mean response per trial, with a band for 95% of the prior.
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


@dataclass(frozen=True)
class Result:
    """A design, and what the check says of it.

    Attributes:
        method: That of the search.
        reason: Why "auto" chose it.
        rho: The working correlation, for a GEE method.
        surrogate: The one that the search used, if any.
        blocks: The different blocks, with their shares.
        criterion_name: Such as "D".
        criterion: Its value for one block, by the check.
        criterion_se: The Monte Carlo error of that value, if it has one.
        checked_by: "exact" or "monte-carlo".
        search_criterion: The criterion by `method`.
        efficiency: Against the best weighted design found.
        efficiency_bound: The least efficiency against any design.
        bound_basis: "proved" if every block was tried for that, "searched" if exact Q looked for better
            ones, and "estimated" if an approximation or Monte Carlo had a part.
        efficiency_variance_estimated: The efficiency once σ² is estimated, against the best design found for
            that; None where it is too dear to compute.
        verdict: All that, in plain words.
        precision: Standard errors and power, for a whole number of blocks.
        simulation: What the simulated experiments showed, if any were asked for.
        targets: The study's targets, with their standard errors and intervals.
        prior: The mean and standard deviation of each coefficient and variance, as used.
        warnings: What the reader should know.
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
        """At the prior mean, with σ² estimated."""
        if self.precision is None:
            return None
        return {name: term.standard_error for name, term in self.precision.terms.items()}

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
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
        """A row for each run, in an order that is randomised by the study's seed."""
        from designer.io.runsheet import run_sheet_rows

        return run_sheet_rows(*self._sheet())

    def profile(
        self,
        *,
        draws: int | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: Progress | None = None,
    ) -> "Profile":
        """The design's local efficiency over the prior.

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
        """Save `to_dict`, which `evaluate` reads back.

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
