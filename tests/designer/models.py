"""Studies whose responses have parameters of their own, and designs for them."""

import numpy as np

from designer.study import Factor, Model
from designer.study.design import Design
from designer.study.schema import FactorSchema
from tests.studies import coded

ARMS = {"arm": {"levels": ["control", "treated"], "per_block": True}}
SPLIT_PLOT = Design.whole([np.array([[t, x] for x in (-1, -1, 1, 1)], float) for t in (-1, 1)], [3, 3])


def study_with(formula, beta, sigma2, block_size, factors, prior, **model):
    """`beta` is in the model's order."""
    built = [Factor.of(name, FactorSchema(**given)) for name, given in factors.items()]
    coefficients = dict(zip(Model.of(formula, built, has_controls=True).names, beta, strict=True))
    return coded(formula, coefficients, sigma2, block_size, factors=factors, prior=prior, **model)


def split_plot(unit=1, sigma2=2):
    """Gaussian, with a residual deviation of one `unit`."""
    factors = {"t": {"levels": [-1, 1], "per_block": True}, "x": {"range": [-1, 1]}}
    beta, prior = (100 * unit, unit, 0.5 * unit), {"residual_variance": unit**2}
    return study_with("t + x", beta, sigma2 * unit**2, 4, factors, prior, family="gaussian")


def assay(natural_response=0.2, trials=10, link="probit"):
    factors, prior = {"dose": {"range": [0, 10]}}, {"natural_response": natural_response}
    return study_with("log(dose)", (-1.5, 1.5), 0.2, 4, factors, prior, link=link, trials=trials)


def doses(block, count):
    return Design.whole([np.array(block, float)[:, None]], [count])
