"""The optimality criteria. A new one is a file here, and an entry in `CRITERIA`."""

from collections.abc import Mapping

from designer.criteria.base import Criterion
from designer.criteria.determinant import Determinant
from designer.criteria.log_variance import PredictionVariance, TargetVariance
from designer.criteria.subset import SubsetDeterminant
from designer.criteria.trace import Trace

CRITERIA: Mapping[str, type[Criterion]] = {
    each.name: each for each in (Determinant, Trace, SubsetDeterminant, TargetVariance, PredictionVariance)
}
