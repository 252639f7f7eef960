"""What `auto` and `surrogate` mean for a study. Costs are nominal, from counts of operations."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from designer.methods.coverage import needed_domain, why_no_surrogate
from designer.methods.variants import (
    FITTED,
    Method,
    SurrogateUse,
    few_blocks,
    method_for,
    needs_joint_method,
    variants_of,
)
from designer.study import Study
from surrogates.domain import Domain
from surrogates.errors import InputError, OutOfReachError, StoreError
from surrogates.methods import AUTO, AVERAGED, EXACT, METHODS, SURROGATE
from surrogates.runtime import Runtime
from training import default_tolerance, ensure_surrogate, generous_domain, serving_cost, training_cost

if TYPE_CHECKING:
    from store import Store
    from store.record import Record

LONGEST_SECONDS = 600.0  # of a search that is advised, or that mends a poor approximation
LONG_WAIT = 40.0  # seconds; estimates are rough, and a wait of a minute should not come unannounced
# Of an exact search, and of a training, that `auto` prefers to `averaged`, whose designs lose a few in 1,000.
# A search mostly ends on fewer draws than are reckoned with; and `averaged` is further off with slopes.
_PREFERRED_SEARCH, _PREFERRED_WITH_SLOPES, _PREFERRED_TRAINING = 20.0, 120.0, 20.0
_DEAREST_Q = 10.0  # seconds; no search could use it, and costs so high are guesses
_BRIEF_SECONDS = 0.5  # opening a store takes as long
_LEAST_SPEED_UP = 10  # under it, the rest of a search hides the gain
_SEARCHES_TO_REPAY = 3  # a surrogate is stored, and studies are seldom run just once
_TYPICAL_DRAWS = 512  # on which the search of a sampled prior ends
_ORDERS = 3  # of its runs, in which a search comes upon one block
_Q_PER_RUN_AND_TERM = 400  # that a typical search computes at each draw


class Choice(NamedTuple):
    """The methods to search with, of which the check picks the best, and why they were chosen."""

    methods: list[Method]
    reason: str | None = None


def exact_search_seconds(study: Study) -> float:
    """Infinite where exact Q is out of reach."""
    try:
        per_q = method_for(EXACT, study).seconds_per_q
    except OutOfReachError:
        return math.inf
    seconds, blocks = (
        search_seconds(study, per_q),
        None if study.prior.uncertain_parameters else few_blocks(study),
    )
    return seconds if blocks is None else min(seconds, _ORDERS * blocks * _typical_draws(study) * per_q)


def _typical_draws(study: Study) -> int:
    return _TYPICAL_DRAWS if study.prior.fixed is None else len(study.prior.fixed)


def search_seconds(study: Study, per_q: float, draws: int | None = None) -> float:
    """The nominal cost of a search for the weighted optimum, given that of one Q."""
    return (
        per_q
        * (draws or _typical_draws(study))
        * _Q_PER_RUN_AND_TERM
        * study.block_size
        * len(study.model.names)
    )


@dataclass(frozen=True)
class Chooser:
    """Turns a method's name into methods to search with. It may train a surrogate on the way."""

    study: Study
    runtime: Runtime
    open_store: Callable[[], "Store"]  # called only if a surrogate is in question: Zarr is slow to import

    def named(self, name: str, surrogate_id: str | None = None) -> Choice:
        """For any name that a study may give, or for one stored surrogate."""
        if self.study.estimates_variance and (surrogate_id is not None or name == SURROGATE):
            raise needs_joint_method(SURROGATE)
        if surrogate_id is not None:
            return Choice([self._given(name, surrogate_id)])
        if name == SURROGATE:
            return Choice([self.surrogate()])
        return self._auto() if name == AUTO else Choice(variants_of(METHODS[name], self.study))

    def surrogate(self, tolerance: float | None = None, widen: float = 1.0) -> Method:
        """A stored surrogate that serves, or else a new one, with room for other studies."""
        needed = replace(self._needed, eta_max=widen * self._needed.eta_max)
        tolerance = tolerance or self._tolerance
        if record := self._store.find(needed, tolerance):
            return self._load(record, trained=False)
        domain = generous_domain(needed)
        if LONG_WAIT < (seconds := training_cost(domain, tolerance) / self.runtime.workers) < math.inf:
            self.runtime.tell(
                f"training a surrogate may take about {in_words(seconds)}, once; to shorten it, set a larger "
                "[design] tolerance"
            )
        record, trained = ensure_surrogate(domain, self._store, self.runtime, tolerance=tolerance)
        return self._load(record, trained)

    def _auto(self) -> Choice:
        """The cheapest route that is accurate enough. docs/methods.md lists the steps."""
        study = self.study
        seconds = exact_search_seconds(study)
        exact = variants_of(EXACT, study) if seconds < math.inf else []
        if exact and exact[0].seconds_per_q > _DEAREST_Q:
            exact = []
        cost = (
            f"an exact calculation takes about {_duration(exact[0].seconds_per_q)} a block"
            if exact
            else "an exact calculation is out of reach"
        )
        if seconds < _BRIEF_SECONDS or (exact and study.response.training_facts is None):
            return Choice(exact, f"{cost}, which is cheap")
        is_plain = study.model.effects.is_lone_intercept and not study.estimates_variance
        is_preferred = seconds < (_PREFERRED_SEARCH if is_plain else _PREFERRED_WITH_SLOPES)
        if few_blocks(study) and is_preferred:
            return Choice(exact, f"{cost}, and the study allows few blocks")
        if study.estimates_variance:
            obstacle = "no surrogate allows for estimating the variances"
        elif lack := why_no_surrogate(study):
            obstacle = f"a surrogate needs {lack}"
        elif study.response.training_facts is None:
            obstacle = "no surrogate serves this response"
        elif exact and exact[0].seconds_per_q < _LEAST_SPEED_UP * serving_cost(generous_domain(self._needed)):
            return Choice(exact, f"{cost}, and a surrogate would save little")
        elif record := self._store.find(self._needed, self._tolerance):
            return Choice(
                [self._load(record, trained=False)], f"{cost}, and a stored surrogate covers the study"
            )
        elif not (obstacle := self._why_not_train(seconds)):
            return Choice([self.surrogate()], f"{cost}, so a surrogate repays its training")
        if is_preferred:
            return Choice(exact, f"{cost}, but {obstacle}")
        return Choice(
            variants_of(AVERAGED, study), f"{cost}{', too much to search with' * bool(exact)}, and {obstacle}"
        )

    def _why_not_train(self, exact_seconds: float) -> str:
        """Empty if a surrogate should be trained."""
        if few_blocks(self.study):
            return "the study allows too few blocks to train a surrogate for"
        seconds = (
            training_cost(generous_domain(self._needed), self._tolerance)
            if exact_seconds < math.inf
            else math.inf
        )
        if seconds >= min(_SEARCHES_TO_REPAY * exact_seconds, _PREFERRED_TRAINING):
            return "training a surrogate would cost more than it saves"
        try:
            self._store.require_writable()
        except (StoreError, InputError):
            return "the store has no surrogate for the study and cannot be written"
        return ""

    def _given(self, name: str, surrogate_id: str) -> Method:
        if name not in (AUTO, SURROGATE):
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
        """Blocks already run may lie outside its domain, or have other trials."""
        is_quick = exact_search_seconds(self.study) < math.inf
        use, rest = (
            SurrogateUse(record.id, trained, record.error),
            method_for(EXACT if is_quick else AVERAGED, self.study),
        )
        fitted = self._store.load(record.id)
        return Method(FITTED, fitted, record.cost, rest.build, surrogate=use, stands_for=rest.information)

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


def in_words(seconds: float) -> str:
    """A long wait, to one significant figure."""
    units = ((2 * 86_400, 86_400, "day"), (5400, 3600, "hour"), (0, 60, "minute"))
    size, unit = next((size, unit) for least, size, unit in units if seconds >= least)
    count = max(1, int(float(f"{seconds / size:.1g}")))
    return f"{count:,} {unit}{'s' * (count > 1)}"
