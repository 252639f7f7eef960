"""Have a surrogate for a domain: a stored one if any serves, and otherwise a new one."""

from math import inf
from typing import TYPE_CHECKING, Any

from surrogates.domain import Domain
from surrogates.runtime import Runtime
from training.options import Options
from training.plan import Plan, default_tolerance, make_plan

if TYPE_CHECKING:  # a study that takes exact Q never loads the store
    from store import Store
    from store.record import Record


def ensure_surrogate(
    domain: Domain, store: "Store", runtime: Runtime, **chosen: Any
) -> tuple["Record", bool]:
    """The surrogate's record, and whether it was trained just now. `chosen` are fields of `Options`.

    If the budget of points ends before the tolerance is met, the user is warned, and the record has
    the true error. Asking again gives that same surrogate and warning, not the same work.
    """
    options = Options(**chosen)
    tolerance = options.tolerance or default_tolerance(domain)

    def covering() -> "Record | None":
        return store.find(domain, tolerance, options.kind) if options.asks_only_for_accuracy else None

    if record := covering():
        return record, False
    plan = make_plan(domain, options)
    record, trained = _made_before(plan, store), False
    if record is None:
        from training.run import run

        store.require_writable()
        with store.lock(
            f"{plan.kind}: {domain}", lambda: runtime.progress("Waiting for another training", 0, None)
        ):
            record = covering() or _made_before(plan, store)
            if record is None:
                record, trained = store.publish(run(plan, store, _of_domain(domain, store), runtime)), True
    if plan.tolerance is not None and record.error > plan.tolerance:
        runtime.warn(
            f"surrogate {record.id} has an error of {record.error:.2g}, which misses the tolerance of "
            f"{plan.tolerance:g}: training reached its budget of {plan.points:,} points, or the largest "
            "size that can be served; raise max-points, or narrow the domain"
        )
    return record, trained


def _of_domain(domain: Domain, store: "Store") -> list["Record"]:
    return [record for record in store.records() if record.domain == domain]


def _made_before(plan: Plan, store: "Store") -> "Record | None":
    """The most accurate intact surrogate that following this plan could not improve on."""
    ranked = sorted(_of_domain(plan.domain, store), key=lambda record: record.error)
    return next((record for record in ranked if _fulfils(record, plan) and store.is_usable(record.id)), None)


def _fulfils(record: "Record", plan: Plan) -> bool:
    """Whether it was made as the plan asks, and meets its tolerance or missed one on no less a budget."""
    made = record.settings
    if record.kind != plan.kind or any(
        made.get(key) != plan.settings.get(key) for key in ("recipe", "degree", "fill", "baseline")
    ):
        return False
    if plan.tolerance is None:
        return (made, record.seed) == (plan.settings, plan.seed)
    spent_its_budget = record.error > made.get("tolerance", record.error)
    had_as_much = made.get("budget", 0) >= plan.points and made.get("samples", inf) >= (
        plan.source.samples or inf
    )
    return record.error <= plan.tolerance or (spent_its_budget and had_as_much)
