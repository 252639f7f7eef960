"""A family with one more parameter. A new such parameter is a subclass, and an entry in `EXTENSIONS`."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, Self

from surrogates.errors import InputError
from surrogates.families.summed import Summed
from surrogates.protocol import Array
from surrogates.response import QuadratureFacts, Response, TrainingFacts


@dataclass(frozen=True)
class Extended(Summed):
    """It has the outcomes of `base`, and by default its facts and words."""

    base: Response = field(kw_only=True)

    @classmethod
    @abstractmethod
    def obstacle(cls, base: Response) -> str | None:
        """Why the parameter does not go with a response, and the remedy; None if it does."""

    @classmethod
    def of(cls, base: Response, value: float) -> Self:
        if obstacle := cls.obstacle(base):
            raise InputError(obstacle)
        (parameter,) = cls.own_parameters
        return cls(base.link_function, base.trials, base=base, **{parameter.name: value})

    @property
    def family(self) -> str:  # type: ignore[override]
        return self.base.family

    @property
    def parameters(self) -> dict[str, float]:
        return self.base.parameters | super().parameters

    def changed(self, **values: Any) -> Self:
        own = {each.name: values.pop(each.name) for each in self.own_parameters if each.name in values}
        base = self.base.changed(**values)
        return replace(self, trials=base.trials, base=base, **own)

    @property
    def is_bounded(self) -> bool:
        return self.base.is_bounded

    def log_constant(self, y: Array) -> Array:
        return self.base.log_constant(y)

    @property
    def quadrature_facts(self) -> QuadratureFacts:
        return self.base.quadrature_facts

    @property
    def training_facts(self) -> TrainingFacts | None:
        return self.base.training_facts

    @property
    def observed(self) -> str:
        return self.base.observed

    @property
    def recorded(self) -> str:
        return self.base.recorded

    @property
    def in_r(self) -> tuple[str, str]:
        return self.base.in_r
