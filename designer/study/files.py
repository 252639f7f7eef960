"""The files that a study may name. This folder reads none, so their reader is passed in."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

from designer.study.factors import Factor
from designer.study.model import Model
from designer.study.prior import Estimates, GivenDraws
from designer.study.schema import PriorSchema


class StudyFiles(Protocol):
    """Each name is relative to the study."""

    def prior(self, given: PriorSchema, model: Model, warn: Callable[[str], None]) -> GivenDraws | Estimates:
        """From those that [prior] names."""

    def candidates(
        self, name: str, factors: Sequence[Factor], warn: Callable[[str], None]
    ) -> Mapping[str, Mapping[str, Any]]:
        """Each run, by its place in the file, as a study would give it."""
