"""Everything known of one design, from which results, run sheets and reports are written."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from designer.assess.check import Check, Score
from designer.assess.estimated_variance import VarianceEstimated
from designer.assess.reference import Reference
from designer.criteria.base import Criterion
from designer.methods.variants import Method
from designer.objective.definition import Objective
from designer.study import Study
from designer.study.design import Design

if TYPE_CHECKING:
    from designer.assess.power.targets import TargetPrecision
    from designer.assess.precision import Precision
    from designer.assess.simulation import Simulation


@dataclass(frozen=True)
class Findings:
    """Plain data. More work on them takes a runtime of its own."""

    study: Study
    check: Check
    design: Design
    method: Method
    reason: str | None  # why `auto` chose the method
    score: Score
    search_value: float | None  # Φ by the method, where it applies to the design
    reference: Reference
    variance_estimated: VarianceEstimated | None = None  # if the criterion takes σ² as known
    precision: "Precision | None" = None
    simulation: "Simulation | None" = None
    targets: "Mapping[str, TargetPrecision]" = field(default_factory=dict)
    guard_cost: float | None = None  # the efficiency given up for a design that can be analysed, if any

    @property
    def objective(self) -> Objective:
        return self.check.objective

    @property
    def criterion(self) -> Criterion:
        return self.objective.criterion

    @property
    def criterion_se(self) -> float | None:
        """Of a Monte Carlo check, or of one on a sample of the prior; on the scale that users read."""
        reported, value, error = self.criterion.reported, self.score.value, self.score.error
        return (
            None
            if self.check.is_exact and not self.check.is_sampled
            else abs(reported(value + error) - reported(value))
        )

    @property
    def efficiency(self) -> float:
        """Against the best weighted design found."""
        return math.exp(self.score.value - self.reference.value)

    @property
    def efficiency_bound(self) -> float:
        return min(self.efficiency * math.exp(-self.reference.gap), 1.0)

    @property
    def efficiency_variance_estimated(self) -> float | None:
        """Once σ² is estimated, against the best weighted design found for that."""
        if self.study.estimates_variance:
            return self.efficiency
        return None if self.variance_estimated is None else self.variance_estimated.efficiency

    @property
    def disagreement(self) -> float:
        """Between the method and the check, as a share of efficiency."""
        return 0.0 if self.search_value is None else math.expm1(abs(self.search_value - self.score.value))
