"""Carry out a plan: fit round after round, until fresh points confirm the tolerance."""

import platform
import time
from importlib.metadata import version

import numpy as np

from store import Store
from store.record import Labels, Record, Trained
from surrogates.errors import StoreError
from surrogates.exact import DEFAULT_ACCURACY
from surrogates.runtime import Runtime
from training.labels import Labeller
from training.plan import Plan, validation_points
from training.rounds import rounds
from training.validation import confirmed_error, fresh_points, summarise, validate


def run(plan: Plan, store: Store, kin: list[Record], runtime: Runtime) -> Trained:
    """`kin` are the stored surrogates of the same domain, whose labels need not be computed again."""
    began, domain = time.perf_counter(), plan.domain
    labeller = Labeller(
        domain, store.checkpoint(f"{domain.response}, blocks of {domain.block_size}"), runtime
    )
    earlier: Labels | None = None
    for record in sorted(kin, key=lambda record: (record.points, record.id)):
        try:
            labels = store.labels(record.id)
        except StoreError as error:
            runtime.warn(str(error))
            continue
        labeller.remember(labels)
        if record.points <= plan.points and record.settings.get("recipe") == "default":
            earlier = labels

    points = fresh_points(domain, validation_points(domain), np.random.default_rng([plan.seed, 3]))
    fresh = labeller.label("Labelling validation points", *points)
    history = []
    for fitted, labels in rounds(plan, labeller, earlier, runtime):
        validation = validate(fitted, fresh)
        accuracy = summarise(validation)
        history.append({"points": len(labels.eta), "error": accuracy.error})
        if plan.tolerance is None or confirmed_error(validation) <= plan.tolerance:
            break

    packages = ("blockopt", "numpy", "numba", *(("gpytorch", "torch") if plan.kind == "gp" else ()))
    provenance = {
        "label_accuracy": DEFAULT_ACCURACY,
        "labels_computed": labeller.computed,
        "rounds": history,
        "seconds": round(time.perf_counter() - began, 3),
        "versions": {"python": platform.python_version()} | {name: version(name) for name in packages},
    }
    return Trained(fitted, plan.kind, labels, accuracy, validation, plan.seed, plan.settings, provenance)
