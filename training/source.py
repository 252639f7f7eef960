"""Where labels come from: exact Q if that is affordable, and otherwise Monte Carlo."""

import hashlib
import json
import math
from dataclasses import dataclass

import numpy as np

from store.record import Labels
from surrogates.domain import Domain
from surrogates.errors import OutOfReachError
from surrogates.exact import exact_information
from surrogates.protocol import Array

LABEL_ACCURACY = 1e-6  # a bound; the actual error of exact labels is nearer 1e-8

_AFFORDABLE_SECONDS = 0.02  # nominal, for an exact label: a typical training then takes a minute or two
_REPLICATES = 4  # few, since quasi-random numbers gain from long runs; the noise is pooled over many labels
_LEAST_SAMPLES, _MOST_SAMPLES = 1 << 9, 1 << 16
_SECONDS_PER_SIMULATION = 3e-3  # to scramble a label's own quasi-random numbers
# The relative noise of one sample with one trial a run. It falls about as the root of the trials, up to some
# number of them; a count is like a few. These are empirical, and set the cost: the noise itself is measured.
_NOISE_OF_ONE_SAMPLE, _MOST_TRIALS, _TRIALS_OF_A_COUNT = 0.25, 20, 6
_LEAST_CONFIRMED = 0.5  # of the noise: validation cannot tell a smaller error from none


@dataclass(frozen=True)
class Source:
    """Labels for a domain: each from so many simulated outcomes, or exact if `samples` is None."""

    domain: Domain
    samples: int | None = None

    @classmethod
    def for_tolerance(cls, domain: Domain, tolerance: float) -> "Source":
        """Monte Carlo has noise about as large as the tolerance, and the fit averages that away."""
        noise = _noise_of_one_sample(domain)
        wanted = max(1 << max(round(2 * math.log2(noise / tolerance)), 0), _LEAST_SAMPLES)
        exact, simulated = cls(domain), cls(domain, min(wanted, _MOST_SAMPLES))
        try:
            seconds = exact.cost
        except OutOfReachError:
            seconds = math.inf
        if seconds <= _AFFORDABLE_SECONDS or seconds <= simulated.cost * max(wanted / _MOST_SAMPLES, 1):
            return exact
        if tolerance < (least := _LEAST_CONFIRMED * noise / math.sqrt(_MOST_SAMPLES)):
            raise OutOfReachError(
                f"the tolerance is {tolerance:g}, but exact Q is too dear for labels ({domain}), and Monte "
                f"Carlo cannot confirm so small an error; give {1.1 * least:.1e} or more"
            )
        return simulated

    @property
    def cost(self) -> float:
        """Nominal seconds for one label, at the domain's largest σ²."""
        response, m, sigma2 = self.domain.response, self.domain.block_size, self.domain.sigma2[1]
        if self.samples is None:
            return exact_information(response, LABEL_ACCURACY).cost(m, sigma2)
        from surrogates.approximate.monte_carlo import MonteCarlo

        return _SECONDS_PER_SIMULATION + MonteCarlo(response, self.samples, 0).cost(m, sigma2)

    @property
    def precision(self) -> dict[str, float]:
        """As JSON values."""
        return {"accuracy": LABEL_ACCURACY} if self.samples is None else {"samples": self.samples}

    @property
    def key(self) -> str:
        """All that a label depends on, beside its η and σ². A response's words may leave some of that out."""
        key = self.domain.response.identity() | {"block_size": self.domain.block_size} | self.precision
        return json.dumps(key, sort_keys=True)

    def labels(self, points: tuple[Array, Array]) -> Labels:
        """At η, (n, m), and σ², (n,). A label does not depend on the others."""
        if self.samples is None:
            return Labels(*points, exact_information(self.domain.response, LABEL_ACCURACY).q(*points))
        from surrogates.approximate.monte_carlo import MonteCarlo

        q, noise = [], []
        for eta, sigma2 in zip(*points, strict=True):
            # With a seed in common, labels would share their error. No fit could average it away, and
            # validation would not see it.
            seed = int.from_bytes(hashlib.sha256(eta.tobytes() + sigma2.tobytes()).digest()[:8])
            method = MonteCarlo(self.domain.response, self.samples, seed)
            estimates = method.replicates(eta[None], sigma2, _REPLICATES)[:, 0]
            q.append(estimates.mean(0))
            noise.append(math.sqrt(estimates.var(0, ddof=1).sum() / _REPLICATES))
        return Labels(*points, np.array(q), np.array(noise))


def _noise_of_one_sample(domain: Domain) -> float:
    response = domain.response
    trials = min(*response.trials_in(1), _MOST_TRIALS) if response.is_bounded else _TRIALS_OF_A_COUNT
    return _NOISE_OF_ONE_SAMPLE / math.sqrt(trials)
