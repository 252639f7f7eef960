"""What a fitted surrogate adds to `Information`: a domain, and a form that can be stored."""

from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import NDArray

from surrogates.domain import Domain
from surrogates.protocol import Information


@dataclass(frozen=True, eq=False)
class Export:
    """A fit as plain data: the name of its equations, their settings as JSON values, and their arrays."""

    form: str
    settings: dict[str, Any]
    arrays: dict[str, NDArray[Any]]


class Fitted(Information, Protocol):
    """Q learnt from labels. It refuses any point outside its domain."""

    @property
    def domain(self) -> Domain:
        """What it is valid for."""

    def export(self) -> Export:
        """All that `restore` needs, beside the domain, to give the same predictions."""
