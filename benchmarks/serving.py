"""How fast surrogates serve on one core, and when training pays."""

import tempfile
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import gpytorch
import numpy as np
import torch
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern
from threadpoolctl import threadpool_limits

from benchmarks.common import duration, print_table
from benchmarks.per_q import COMPARISON_HEADER, comparison, least_processor_seconds, per_q
from benchmarks.surrogates import BIOASSAY, LOGIT, RUN_EFFECT
from store import Store
from store.record import Labels
from surrogates.domain import Domain
from surrogates.exact import exact_information
from surrogates.families import response_of
from surrogates.fitted.encoding import Encoding
from surrogates.fitted.protocol import Fitted
from surrogates.protocol import NO_GRADIENT, Array
from surrogates.runtime import Runtime
from training import ensure_surrogate, kriging, serving_cost, training_cost
from training.gp import SharedGP, most_likely_matern
from training.grid import warp_for
from training.sampling import first_points
from training.source import Source

ROWS = 2000
CENTRES = 2000
# Responses, with their block sizes.
COSTED = (
    (response_of(), 4),
    (response_of(link="probit"), 4),
    (response_of(link="probit"), 8),
    (BIOASSAY.response, 4),
    (RUN_EFFECT.response, 4),
    (response_of("negative-binomial", theta=3), 2),
)


class PredictingGP(SharedGP):
    """GPyTorch at its best: one kernel matrix serves all the outputs."""

    def _get_test_prior_mean_and_covariances(self, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        *prior, _, shape, distribution = super()._get_test_prior_mean_and_covariances(*args, **kwargs)
        return *prior, self.train_targets.shape[:1], shape, distribution

    def predict(self, inputs: Array) -> Array:
        settings = gpytorch.settings
        with torch.no_grad(), settings.max_cholesky_size(10**6), settings.skip_posterior_variances():
            return self(torch.from_numpy(inputs)).mean.numpy().T


def uniform(domain: Domain, rows: int) -> Array:
    return np.random.default_rng(rows).uniform(-domain.eta_max, domain.eta_max, (rows, domain.block_size))


def trained(domain: Domain) -> tuple[Fitted, float]:
    """The default surrogate, and the least processor time that training and storing it took."""
    timings = []
    for _ in range(2):  # the first may compile
        with tempfile.TemporaryDirectory() as folder:
            store, began = Store(folder), time.process_time()
            record, _ = ensure_surrogate(domain, store, Runtime())
            timings.append(time.process_time() - began)
            fitted = store.load(record.id)
    return fitted, min(timings)


def logit_labels() -> tuple[Encoding, Labels]:
    labels = Source(LOGIT).labels(first_points(warp_for(LOGIT), CENTRES, np.random.default_rng(0)))
    return kriging.best_correction(warp_for(LOGIT), labels), labels


def cost_rows() -> Iterator[list[str]]:
    for response, m in COSTED:
        domain, exact = Domain(response, m, (1.0, 1.0), 8.0), exact_information(response)
        fitted, training = trained(domain)
        direct, serving = measured = per_q(exact, fitted, eta=uniform(domain, ROWS), sigma2=1)
        nominal = (training_cost(domain), exact.cost(m, 1.0), serving_cost(domain))
        costs = (f"{duration(x)} ({x / y:.1f})" for x, y in zip((training, *measured), nominal, strict=True))
        evaluations = f"{float(f'{training / (direct - serving):.2g}'):,.0f}" if direct > serving else "never"
        yield [str(response), str(m), *costs, evaluations]


def gradient_row(name: str, fitted: Fitted) -> list[str]:
    domain = fitted.domain
    eta, sigma2, a = uniform(domain, ROWS), domain.sigma2[0], np.ones((ROWS, *2 * [domain.block_size]))
    both, alone = least_processor_seconds(
        partial(fitted.q_and_gradient, eta, sigma2, a), partial(fitted.q, eta, sigma2)
    )
    return comparison(f"{name} with its gradient / Q alone", both / ROWS, alone / ROWS)


def speed_rows() -> Iterator[list[str]]:
    """The libraries get encoded inputs and return raw outputs; ours also checks, encodes and decodes."""
    encoding, labels = logit_labels()
    inputs, outputs = encoding.encode(labels.eta, labels.sigma2, labels.q)
    covariance, noise = most_likely_matern(inputs, outputs)
    fit, _ = kriging.fit(encoding, labels, lambda *_: (covariance, noise), Runtime())
    model = PredictingGP(inputs, outputs, (noise / 2, 2 * noise)).eval()
    model.correlation.lengthscale = torch.tensor(covariance.ranges)
    model.likelihood.noise = torch.tensor(noise, dtype=torch.float64)
    regressor = GaussianProcessRegressor(Matern(covariance.ranges, nu=2.5), alpha=noise, optimizer=None)
    regressor.fit(inputs, outputs)

    for rows in (50, ROWS):
        eta, sigma2 = uniform(LOGIT, rows), np.full(rows, LOGIT.sigma2[0])
        folded = encoding.fold(eta, sigma2)
        for name, predict in (("GPyTorch", model.predict), ("scikit-learn", regressor.predict)):
            decoded = encoding.decode(eta, sigma2, folded, predict(folded.inputs), NO_GRADIENT)
            np.testing.assert_allclose(decoded.q, fit.q(eta, sigma2), atol=1e-7)
            ours, theirs = least_processor_seconds(
                partial(fit.q, eta, sigma2), partial(predict, folded.inputs)
            )
            yield comparison(f"`gp` / {name}, batches of {rows:,}", ours / rows, theirs / rows)
    yield gradient_row("`gp`", fit)
    yield gradient_row("`spline`", trained(LOGIT)[0])


def main() -> None:
    with threadpool_limits(1):
        header = ("response", "block", "training", "exact Q", "surrogate Q", "break-even")
        print_table(header, cost_rows(), "Costs at σ² = 1, |η| ≤ 8; in brackets, measured over nominal")
        print_table(COMPARISON_HEADER, speed_rows(), "Serving, per Q")


if __name__ == "__main__":
    main()
