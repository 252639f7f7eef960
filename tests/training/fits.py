"""Small domains, real fits to them, and their error measured apart from the code under test."""

import tempfile
from functools import cache

import numpy as np

from store import Store
from surrogates.domain import Domain
from surrogates.exact import exact_information
from surrogates.families import response_of
from surrogates.runtime import Runtime
from training.options import Options
from training.plan import make_plan
from training.run import run


def domain(block_size=2, sigma2=5, eta_max=10, link="logit", trials=1, family=None, **parameters):
    low, high = sigma2 if isinstance(sigma2, tuple) else (sigma2, sigma2)
    response = response_of(family, link, trials, **parameters)
    return Domain(response, block_size, (float(low), float(high)), float(eta_max))


@cache
def trained(domain, **options):
    """A training that is not published. Tests share it, so they must not change it."""
    with tempfile.TemporaryDirectory() as folder:
        return run(make_plan(domain, Options(**options)), Store(folder), [], Runtime())


def true_errors(fitted, rows=2000):
    """On the whole domain, and on its centre."""
    domain, rng, errors = fitted.domain, np.random.default_rng(2015), []
    for limit in (domain.eta_max, domain.eta_max / 4):
        eta, sigma2 = rng.uniform(-limit, limit, (rows, domain.block_size)), rng.uniform(*domain.sigma2, rows)
        exact = exact_information(domain.response).q(eta, sigma2)
        errors.append(np.linalg.norm(fitted.q(eta, sigma2) - exact) / np.linalg.norm(exact))
    return errors
