"""What training hands to a store, and what a store says of each surrogate in it."""

import json
from dataclasses import asdict, dataclass
from typing import Any

from store.display import table_html
from surrogates.domain import Domain
from surrogates.families import response_of
from surrogates.fitted.protocol import Fitted
from surrogates.protocol import Array

LISTED = ("id", "kind", "points", "error", "domain", "created")  # the headings of `listed_row`
_KEYS_OF_EVERY_DOMAIN = ("family", "link", "trials", "block_size", "sigma2", "eta_max")


@dataclass(frozen=True)
class Accuracy:
    """A fit's relative error, √(Σ‖Q̂ − Q‖² / Σ‖Q‖²) in the Frobenius norm, at validation points.

    Attributes:
        whole: The error over the whole domain.
        centre: The error where each |η| is at most a quarter of its bound.
        worst_eta: η at the point with the largest error.
        worst_sigma2: σ² at that point.
        worst_error: ‖Q̂ − Q‖ there, over the root mean square of ‖Q‖ in its region.
        points: The number of validation points, half in each region.
        noise: The relative noise of Monte Carlo labels in the noisier region, or 0 if they are exact. With
            noise, `whole` and `centre` are upper confidence limits, and `worst_error` includes it.
    """

    whole: float
    centre: float
    worst_eta: tuple[float, ...]
    worst_sigma2: float
    worst_error: float
    points: int
    noise: float = 0.0

    @property
    def error(self) -> float:
        return max(self.whole, self.centre)


@dataclass(frozen=True, eq=False)
class Labels:
    """Q, (n, m, m), at η, (n, m), and σ², (n,).

    If Q is by Monte Carlo, `noise`, (n,), is the Frobenius norm of each label's standard errors.
    """

    eta: Array
    sigma2: Array
    q: Array
    noise: Array | None = None

    def __getitem__(self, rows: slice) -> "Labels":
        return Labels(*(array[rows] for array in arrays_of(self).values()))


@dataclass(frozen=True, eq=False)
class Validation:
    """The fresh points, η (n, m) and σ² (n,), with the Frobenius norms ‖Q‖ and ‖Q̂ − Q‖ at each.

    The first half are from the whole domain, and the second from its centre. `noise` is as in `Labels`.
    """

    eta: Array
    sigma2: Array
    norm: Array
    error: Array
    noise: Array | None = None


def arrays_of(part: Labels | Validation) -> dict[str, Array]:
    """Those that it has, by name and in order."""
    return {name: array for name, array in vars(part).items() if array is not None}


@dataclass(frozen=True, eq=False)
class Trained:
    """A fit that is ready to publish.

    `settings` and `provenance` hold JSON values. All but `provenance` goes into the id, so times and
    versions belong there.
    """

    fitted: Fitted
    kind: str
    labels: Labels
    accuracy: Accuracy
    validation: Validation
    seed: int
    settings: dict[str, Any]
    provenance: dict[str, Any]


@dataclass(frozen=True)
class Record:
    """A stored surrogate: what it is valid for, how accurate it is, and how it was made.

    Attributes:
        id: A hash of its content, so that the same training gives the same id.
        domain: What it covers: the `response`, with its `family`, `link`, `trials` and other `parameters`;
            the `block_size`; `sigma2`, as the ends of an interval; and `eta_max`, the bound on |η|.
        kind: "spline", "wendland" or "gp".
        points: The number of labels, which are values of Q, that it was fitted to.
        accuracy: Its relative root mean square error on the `whole` domain and on its `centre`, at so many
            `points` that it was not fitted to; the `worst_error`, at `worst_eta` and `worst_sigma2`; and the
            `noise` of Monte Carlo labels, or 0.
        seed: The seed of its training.
        settings: The other options of its training. The keys may change.
        provenance: Its rounds of fitting, their time, and the versions used. The keys may change.
        cost: Nominal seconds for one Q on one core.
        created: When it was stored, in UTC.
    """

    id: str
    domain: Domain
    kind: str
    points: int
    accuracy: Accuracy
    seed: int
    settings: dict[str, Any]
    provenance: dict[str, Any]
    cost: float
    created: str

    @property
    def error(self) -> float:
        """The larger of the errors on the whole domain and on its centre."""
        return self.accuracy.error

    def to_dict(self) -> dict[str, Any]:
        """The record as JSON values."""
        return asdict(self) | {
            "domain": domain_to_dict(self.domain),
            "accuracy": accuracy_to_dict(self.accuracy),
            "error": self.error,
        }

    def _repr_html_(self) -> str:
        return table_html(facts_of(self).items())


def listed_row(record: Record) -> tuple[str, ...]:
    """A surrogate's line in a listing of its store."""
    figures = f"{record.points:,}", f"{record.error:.1e}"
    return record.id, record.kind, *figures, str(record.domain), record.created[:10]


def facts_of(record: Record) -> dict[str, str]:
    """All that is known of a surrogate, in words, by heading."""
    accuracy, is_noisy = record.accuracy, record.accuracy.noise > 0
    worst = ", ".join(f"{eta:.4g}" for eta in accuracy.worst_eta)
    return {
        "Surrogate": record.id,
        "Domain": str(record.domain),
        "Kind": f"{record.kind}, from {labels_in_words(record)}",
        "Error": f"{'at most ' * is_noisy}{accuracy.whole:.2e} on the whole domain and "
        f"{accuracy.centre:.2e} on its centre, "
        f"from {accuracy.points:,} fresh points",
        "Worst point": f"{accuracy.worst_error:.2e} at η = ({worst}), σ² = {accuracy.worst_sigma2:.4g}"
        + is_noisy * ", with its label's noise",
        "Created": record.created,
        "Seed": str(record.seed),
        "Settings": _pairs(record.settings),
        "Provenance": _pairs(record.provenance),
    }


def _pairs(values: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {json.dumps(value)}" for name, value in values.items()) or "none"


def labels_in_words(record: Record) -> str:
    """How many labels it has, and how they were computed."""
    if (samples := record.settings.get("samples")) is None:
        return f"{record.points:,} exact labels"
    return f"{record.points:,} Monte Carlo labels ({samples} samples each, noise {record.accuracy.noise:.1e})"


def domain_to_dict(domain: Domain) -> dict[str, Any]:
    return domain.response.identity() | {
        "block_size": int(domain.block_size),
        "sigma2": [float(end) for end in domain.sigma2],
        "eta_max": float(domain.eta_max),
    }


def parameters_in(domain: dict[str, Any]) -> dict[str, Any]:
    """Those of a run's distribution, among the values from `domain_to_dict`."""
    return {key: value for key, value in domain.items() if key not in _KEYS_OF_EVERY_DOMAIN}


def domain_from_dict(values: dict[str, Any]) -> Domain:
    low, high = values["sigma2"]
    # Every other key goes to the response, which refuses one that it does not know.
    response = response_of(values["family"], values["link"], values["trials"], **parameters_in(values))
    return Domain(response, int(values["block_size"]), (float(low), float(high)), float(values["eta_max"]))


def accuracy_to_dict(accuracy: Accuracy) -> dict[str, Any]:
    values = asdict(accuracy_from_dict(asdict(accuracy)))  # so that 5 and 5.0 give one id
    if not accuracy.noise:
        del values["noise"]  # as in format 1, so that the same training keeps its id
    return values | {"worst_eta": list(values["worst_eta"])}


def accuracy_from_dict(values: dict[str, Any]) -> Accuracy:
    return Accuracy(
        whole=float(values["whole"]),
        centre=float(values["centre"]),
        worst_eta=tuple(map(float, values["worst_eta"])),
        worst_sigma2=float(values["worst_sigma2"]),
        worst_error=float(values["worst_error"]),
        points=int(values["points"]),
        noise=float(values.get("noise", 0)),
    )
