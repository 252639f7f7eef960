"""The index: a line on each surrogate, so that a look-up reads one file, and so that HTTP has a listing.

It only points the way. Whatever it suggests is checked against the surrogate itself, and a line never goes
out of date, because the id depends on all that the choice does but the cost.
"""

from typing import Any, NamedTuple, TypeAlias

from store import documents
from store.documents import Bytes
from store.entry import ID
from store.errors import DamageError
from store.record import Record, domain_from_dict, domain_to_dict
from surrogates.domain import Domain

INDEX = "index.json"
# A reader of format 1 would overlook the parameters of a run's distribution. It finds no line for a surrogate
# that has some, so it opens the surrogate itself, and is refused. The line is under this key.
_WITH_PARAMETERS = "with_parameters"


class Summary(NamedTuple):
    """What a look-up needs to know of a surrogate."""

    domain: Domain
    kind: str
    error: float
    cost: float

    @classmethod
    def of(cls, record: Record) -> "Summary":
        return cls(record.domain, record.kind, record.error, record.cost)

    def serves(self, domain: Domain, tolerance: float, kind: str | None) -> bool:
        """Whether it covers the domain within the tolerance, and is of the kind if one is named."""
        return self.error <= tolerance and kind in (None, self.kind) and self.domain.covers(domain)


# By id. None stands for a surrogate that could not be read when the index was written.
Index: TypeAlias = dict[str, Summary | None]


def encode(index: Index) -> bytes:
    lines = {
        id: summary and summary._asdict() | {"domain": domain_to_dict(summary.domain)}
        for id, summary in index.items()
    }
    apart = {id: lines[id] for id, summary in index.items() if summary and summary.domain.response.parameters}
    content = {"surrogates": lines | dict.fromkeys(apart)} | ({_WITH_PARAMETERS: apart} if apart else {})
    return documents.encode(documents.with_checksum(content))


def decode(data: Bytes) -> Index:
    content = documents.verified(documents.decode(data, INDEX), INDEX)
    try:
        lines = content["surrogates"] | content.get(_WITH_PARAMETERS, {})
        return {id: line and _summary(line) for id, line in lines.items() if ID.fullmatch(id)}
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise DamageError(f"{INDEX} is malformed ({error!r})") from error


def _summary(line: dict[str, Any]) -> Summary:
    return Summary(domain_from_dict(line["domain"]), line["kind"], float(line["error"]), float(line["cost"]))
