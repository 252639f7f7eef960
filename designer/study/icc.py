"""From an intraclass correlation, on the response's own scale, to the block variance σ².

It is the correlation of two trials in different runs of one block. Except for a Gaussian response, that
depends on their mean, which is taken as the prior mean's average over the region.
"""

from dataclasses import replace

import numpy as np

from designer.study.averages import region_runs
from designer.study.distributions import Distribution
from designer.study.means import mean_responses, predictors_of
from designer.study.model import Model
from designer.study.prior import Prior
from designer.study.region import Region
from surrogates.errors import InputError
from surrogates.response import Response

_LARGEST_VARIANCE = 100.0  # tried; for counts, less is enough for any correlation that can be reached
_LARGEST_FOR_COUNTS = 9.0
_Z = np.linspace(-12, 12, 801)
_MOST_RUNS = 256


def variance_for(
    icc: Distribution, prior: Prior, response: Response, model: Model, region: Region
) -> Distribution:
    """`prior` has all but its variance, and `response` the parameters of its mean."""
    from scipy.optimize import brentq

    if not 0 <= icc.support[0] <= icc.support[1] < 1:
        end = min(icc.support) if icc.support[0] < 0 else icc.support[1]
        raise InputError(f"it {'is' if icc.is_known else 'reaches'} {end:.3g}; give 0 or more, and below 1")
    link, masses = response.link_function, np.exp(-(_Z**2) / 2) / np.exp(-(_Z**2) / 2).sum()
    if link.is_linear:
        return icc.mapped(lambda share: float(response.trial_variance(np.zeros(()))) * share / (1 - share))
    runs = region_runs(region)
    runs = runs[np.random.default_rng(0).permutation(len(runs))[:_MOST_RUNS]]

    def correlation(sigma2: float) -> float:
        draw = replace(prior, variance=Distribution.of(sigma2)).mean()
        mean = (
            mean_responses(link, model, runs, draw)
            .mean(keepdims=True)
            .clip(1e-12, link.mean_range[1] - 1e-12)
        )
        nu = predictors_of(link, mean, np.ones((1, 1)), draw).item() + sigma2**0.5 * _Z
        between = masses @ (response.mean(nu) - masses @ response.mean(nu)) ** 2
        return float(between / (between + masses @ response.trial_variance(nu)))

    most = correlation(largest := _LARGEST_FOR_COUNTS if link.is_exponential else _LARGEST_VARIANCE)
    if icc.support[1] >= most:
        raise InputError(
            f"{icc.support[1]:.3g} is more than a block effect can give this response, which is about "
            f"{most:.2f}; give less, or give sigma2"
        )

    def variance(share: float) -> float:
        if share <= correlation(0.0):  # which is 0 only up to rounding
            return 0.0
        return float(brentq(lambda each: correlation(each) - share, 0, largest, rtol=1e-9))

    return icc.mapped(variance)
