"""Everything known of one judged design, from which results, run sheets and reports are written."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from designer.assess.check import Check, Score
from designer.assess.reference import Reference
from designer.methods.variants import Method
from designer.objective.frame import Frame
from designer.study.design import Design
from surrogates.runtime import Runtime

if TYPE_CHECKING:
    from designer.assess.precision import Precision
    from designer.assess.simulation import Simulation


@dataclass(frozen=True)
class Findings:
    check: Check
    design: Design
    method: Method
    reason: str | None  # why `auto` chose the method
    score: Score
    search_value: float | None  # Φ by the method, where it applies to the design
    reference: Reference
    precision: "Precision | None" = None
    simulation: "Simulation | None" = None

    @property
    def frame(self) -> Frame:
        return self.check.frame

    def on(self, runtime: Runtime) -> "Findings":
        """For more work, or none, after the runtime that made them has closed."""
        check, reference = self.check, self.reference
        information = replace(check.information, runtime=runtime)
        check = replace(check, frame=replace(check.frame, runtime=runtime), information=information)
        if sensitivity := reference.sensitivity:
            sensitivity = replace(sensitivity, problem=sensitivity.problem.on(runtime))
        return replace(self, check=check, reference=reference._replace(sensitivity=sensitivity))

    @property
    def criterion_se(self) -> float | None:
        """Of a Monte Carlo check, on the scale that users read."""
        reported, (value, error) = self.frame.criterion.reported, self.score
        return None if self.check.is_exact else abs(reported(value + error) - reported(value))

    @property
    def efficiency(self) -> float:
        """Against the best weighted design found."""
        return math.exp(self.score.value - self.reference.value)

    @property
    def efficiency_bound(self) -> float | None:
        gap = self.reference.gap
        return None if gap is None else min(self.efficiency * math.exp(-gap), 1.0)

    @property
    def disagreement(self) -> float:
        """Between the method and the check, as a share of efficiency."""
        return 0.0 if self.search_value is None else math.expm1(abs(self.search_value - self.score.value))
