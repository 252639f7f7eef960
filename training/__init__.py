"""Sample, label, fit, validate, publish. Private: the public names are in `blockopt`."""

from training.costs import serving_cost, training_cost
from training.ensure import ensure_surrogate
from training.plan import default_tolerance
from training.widening import generous_domain

__all__ = [
    "default_tolerance",
    "ensure_surrogate",
    "generous_domain",
    "serving_cost",
    "training_cost",
]
