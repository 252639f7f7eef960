"""Carry out a plan: gather the labels already paid for, fit, and record how."""

import platform
import time
from importlib.metadata import version

import numpy as np

from store import Store
from store.record import Labels, Record, Trained
from surrogates.errors import StoreError
from surrogates.runtime import Runtime
from training.labels import Labeller
from training.plan import Plan
from training.rounds import fit_grids, fit_kriging
from training.validation import Validator, fresh_points, summarise


def run(plan: Plan, store: Store, same_domain: list[Record], runtime: Runtime) -> Trained:
    """Train a surrogate, ready to publish. The labels of the stored ones in `same_domain` are reused."""
    began, labeller = time.perf_counter(), Labeller(plan.source, store, runtime)
    earlier: Labels | None = None
    for record in sorted(same_domain, key=lambda record: (record.points, record.id)):
        if record.settings.get("samples") != plan.source.samples:
            continue
        try:
            labels = store.labels(record.id)
        except StoreError as error:
            runtime.warn(str(error))
            continue
        labeller.remember(labels)
        if record.points <= plan.points and record.settings.get("recipe") == "default":
            earlier = labels

    points = fresh_points(plan.domain, plan.validation_points, np.random.default_rng([plan.seed, 3]))
    validator = Validator(labeller.label("Labelling points to test the surrogate", *points), plan.tolerance)
    if plan.fill == "labels":
        fitted, labels = fit_grids(plan, labeller, validator, runtime)
    else:
        fitted, labels = fit_kriging(plan, labeller, validator, earlier, runtime)

    packages = ("blockopt", "numpy", "numba", *(("gpytorch", "torch") if plan.kind == "gp" else ()))
    provenance = {
        **{f"label_{name}": value for name, value in plan.source.precision.items()},
        "labels_computed": labeller.computed,
        "rounds": validator.rounds,
        "seconds": round(time.perf_counter() - began, 3),
        "versions": {"python": platform.python_version()} | {name: version(name) for name in packages},
    }
    accuracy = summarise(validator.latest)
    return Trained(
        fitted, plan.kind, labels, accuracy, validator.latest, plan.seed, plan.settings, provenance
    )
