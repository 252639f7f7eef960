"""What `auto` and `surrogate` mean for a study. Costs are nominal, from counts of operations."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from designer.methods.coverage import needed_domain
from designer.methods.variants import Method, SurrogateUse, variants_of
from designer.study import Study
from surrogates.domain import Domain
from surrogates.errors import InputError, OutOfReachError, StoreError
from surrogates.exact import exact_information
from surrogates.runtime import Runtime
from training import default_tolerance, ensure_surrogate, generous_domain, serving_cost, training_cost

if TYPE_CHECKING:
    from store import Store
    from store.record import Record

LONGEST_SECONDS = 600.0  # of a search or a training that `auto` will start
_BRIEF_SECONDS = 0.5
_LEAST_SPEED_UP = 10  # under it, the rest of a search hides the gain
_SEARCHES_TO_REPAY = 3  # a surrogate is stored, and studies are seldom run just once
_TYPICAL_DRAWS = 512


class Choice(NamedTuple):
    """The methods to search with, of which the check picks the best, and why they were chosen."""

    methods: list[Method]
    reason: str | None = None


def exact_search_seconds(study: Study) -> float:
    """Infinite where exact Q is out of reach."""
    if study.model.random_columns is not None:
        return math.inf
    try:
        return search_seconds(study, variants_of("exact", study)[0].seconds_per_q)
    except OutOfReachError:
        return math.inf


def search_seconds(study: Study, per_q: float) -> float:
    draws = _TYPICAL_DRAWS if study.prior.fixed is None else len(study.prior.fixed)
    return per_q * draws * 400 * study.block_size * len(study.model.names)


@dataclass(frozen=True)
class Chooser:
    study: Study
    runtime: Runtime
    open_store: Callable[[], "Store"]  # called only if a surrogate is in question: Zarr is slow to import

    def named(self, name: str, surrogate_id: str | None = None) -> Choice:
        if surrogate_id is not None:
            return Choice([self._given(name, surrogate_id)])
        if name == "surrogate":
            return Choice([self.surrogate()])
        return self._auto() if name == "auto" else Choice(variants_of(name, self.study))

    def surrogate(self, tolerance: float | None = None, widen: float = 1.0) -> Method:
        """A stored surrogate that serves, or else a new one, with room for other studies."""
        needed = replace(self._needed, eta_max=widen * self._needed.eta_max)
        tolerance = tolerance or self._tolerance
        if record := self._store.find(needed, tolerance):
            return self._load(record, trained=False)
        record, trained = ensure_surrogate(
            generous_domain(needed), self._store, self.runtime, tolerance=tolerance
        )
        return self._load(record, trained)

    def _auto(self) -> Choice:
        study = self.study
        if study.model.random_columns is not None:
            return Choice(
                variants_of("mql", study), "only marginal quasi-likelihood searches with random slopes"
            )
        exact_seconds = exact_search_seconds(study)
        if exact_seconds == math.inf:
            return self._closed_form("exact Q is out of reach")
        exact = variants_of("exact", study)
        cost = f"exact Q costs about {_duration(exact[0].seconds_per_q)} a block"
        if study.response.family == "poisson" or exact_seconds < _BRIEF_SECONDS:
            return Choice(exact, f"{cost}, which is cheap")
        domain = generous_domain(self._needed)
        if exact[0].seconds_per_q < _LEAST_SPEED_UP * serving_cost(domain):
            return Choice(exact, f"{cost}, and a surrogate would save little")
        if record := self._store.find(self._needed, self._tolerance):
            return Choice(
                [self._load(record, trained=False)], f"{cost}, and a stored surrogate covers the study"
            )
        obstacle = "training a surrogate would cost more than it saves"
        if training_cost(domain, self._tolerance) < min(_SEARCHES_TO_REPAY * exact_seconds, LONGEST_SECONDS):
            try:
                self._store.require_writable()
            except (StoreError, InputError):
                obstacle = "the store has no surrogate for the study and cannot be written"
            else:
                return Choice([self.surrogate()], f"{cost}, so a surrogate repays its training")
        if exact_seconds < LONGEST_SECONDS:
            return Choice(exact, f"{cost}, but {obstacle}")
        return self._closed_form(f"{cost}, too much to search with, and {obstacle}")

    def _closed_form(self, cause: str) -> Choice:
        names = ("adjusted-mql", "mql") if self.study.response.is_symmetric else ("mql",)
        methods = [method for name in names for method in variants_of(name, self.study)]
        return Choice(methods, f"{cause}; this is the closed form whose design checked best")

    def _given(self, name: str, surrogate_id: str) -> Method:
        if name not in ("auto", "surrogate"):
            raise InputError(f"a surrogate was given with the method {name}; leave one of them out")
        self._store.require_existing()
        record = self._store.record(surrogate_id)
        if not record.domain.covers(self._needed):
            raise InputError(
                f"surrogate {record.id} ({record.domain}) does not cover the study ({self._needed}); "
                "leave it out to have one found or trained"
            )
        return self._load(record, trained=False)

    def _load(self, record: "Record", trained: bool) -> Method:
        use, exact = SurrogateUse(record.id, trained, record.error), exact_information(self.study.response)
        return Method("surrogate", self._store.load(record.id), record.cost, surrogate=use, stands_for=exact)

    @cached_property
    def _needed(self) -> Domain:
        return needed_domain(self.study)

    @cached_property
    def _store(self) -> "Store":
        return self.open_store()

    @property
    def _tolerance(self) -> float:
        return self.study.options.tolerance or default_tolerance(self._needed)


def _duration(seconds: float) -> str:
    scale, unit = (1.0, "s") if seconds >= 1 else (1e-3, "ms") if seconds >= 1e-3 else (1e-6, "µs")
    return f"{float(f'{seconds / scale:.2g}'):g} {unit}"
