"""Train surrogates of Q. Private: the public names are in `blockopt`.

A label is Q, (m, m), at one point (η, σ²), from a `source`. `ensure` looks in the store first. Failing that,
`plan` settles the options, and `run` goes through `rounds`: choose points (`grid`, `sampling`), label them
(`labels`), fit (`grid`, `kriging`, `gp`), and measure the error at other points (`validation`).
"""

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
