"""How fast surrogates serve on one core, and when training pays."""

import tempfile
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import gpytorch
import numpy as np
import torch
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern
from threadpoolctl import threadpool_limits

from benchmarks.common import (
    RATIO_HEADER,
    best_in_turn,
    best_seconds,
    duration,
    print_table,
    ratio_row,
    seconds,
)
from benchmarks.surrogates import BIOASSAY, LOGIT
from store import Store
from store.record import Labels
from surrogates.domain import Domain
from surrogates.exact import exact_information
from surrogates.families import response_of
from surrogates.fitted.encoding import Encoding
from surrogates.fitted.kriging import Kriging
from surrogates.fitted.protocol import Fitted
from surrogates.protocol import NO_GRADIENT, Array, Information
from surrogates.runtime import Runtime, local_runtime
from training import ensure_surrogate, kriging, serving_cost, training_cost
from training.gp import SharedGP, most_likely_matern
from training.grid import warp_for
from training.labels import Labeller
from training.sampling import first_points
from training.source import Source

ROWS = 2000
CENTRES = 2000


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


def per_q(method: Information, domain: Domain, rows: int = ROWS, gradient: bool = False) -> float:
    """Seconds, on fewer rows where Q is dear."""
    m, sigma2 = domain.block_size, domain.sigma2[0]
    cost = method.cost(m, sigma2)
    eta = uniform(domain, rows if cost < 2e-5 else max(20, int(0.02 / cost)))
    call: Callable[[], object] = partial(method.q, eta, sigma2)
    if gradient:
        call = partial(method.q_and_gradient, eta, sigma2, np.ones((len(eta), m, m)))
    return best_seconds(call, int(np.clip(0.3 / (cost * len(eta)), 3, 100))) / len(eta)


@cache
def trained(domain: Domain) -> tuple[Fitted, float]:
    """The default surrogate, and the seconds that training and storing it took."""
    with tempfile.TemporaryDirectory() as folder:
        store = Store(folder)
        elapsed = seconds(lambda: ensure_surrogate(domain, store, Runtime()))
        return store.load(store.records()[0].id), elapsed


def logit_labels(count: int) -> tuple[Encoding, Labels]:
    labels = Source(LOGIT).labels(first_points(warp_for(LOGIT), count, np.random.default_rng(0)))
    return kriging.best_correction(warp_for(LOGIT), labels), labels


@cache
def wendland(count: int) -> Kriging:
    return kriging.fit(*logit_labels(count), kriging.best_wendland, Runtime())[0]


def spline_ratios() -> Iterator[list[str]]:
    spline = trained(BIOASSAY)[0]
    ours = per_q(spline, BIOASSAY)
    for name, accuracy in (("exact Q", 1e-8), ("exact Q at accuracy 1e-3", 1e-3)):
        exact = per_q(exact_information(BIOASSAY.response, accuracy), BIOASSAY)
        yield ratio_row(f"bioassay spline, against {name}", ours, exact, 1000)
    both = per_q(spline, BIOASSAY, gradient=True)
    yield ratio_row("bioassay spline with gradient, against Q alone", both, ours, 3, at_most=True)


def kriging_ratios() -> Iterator[list[str]]:
    """The libraries get encoded inputs and return raw outputs; ours also checks, encodes and decodes."""
    encoding, labels = logit_labels(CENTRES)
    inputs, outputs = encoding.encode(labels.eta, labels.sigma2, labels.q)
    covariance, noise = most_likely_matern(inputs, outputs)
    fit, _ = kriging.fit(encoding, labels, lambda *_: (covariance, noise), Runtime())
    model = PredictingGP(inputs, outputs).eval()
    model.correlation.lengthscale = torch.tensor(covariance.ranges)
    model.likelihood.noise = torch.tensor(noise, dtype=torch.float64)
    regressor = GaussianProcessRegressor(Matern(covariance.ranges, nu=2.5), alpha=noise, optimizer=None)
    regressor.fit(inputs, outputs)

    for rows in (50, ROWS):
        eta = uniform(LOGIT, rows)
        folded, ours = encoding.fold(eta, np.full(rows, 5.0)), per_q(fit, LOGIT, rows)
        for name, predict in (("GPyTorch", model.predict), ("scikit-learn", regressor.predict)):
            decoded = encoding.decode(eta, np.full(rows, 5.0), folded, predict(folded.inputs), NO_GRADIENT)
            np.testing.assert_allclose(decoded.q, fit.q(eta, 5.0), atol=1e-7)
            theirs = best_seconds(partial(predict, folded.inputs), 20) / rows
            yield ratio_row(f"`gp`, batches of {rows:,}, against {name}", ours, theirs, 5)
    yield ratio_row(
        "`gp` with gradient, against Q alone", per_q(fit, LOGIT, gradient=True), ours, 3, at_most=True
    )


def two_core_ratios() -> Iterator[list[str]]:
    eta, large = uniform(BIOASSAY, 1500), logit_labels(8000)

    def label(runtime: Runtime) -> None:
        with tempfile.TemporaryDirectory() as folder:
            Labeller(Source(BIOASSAY), Store(folder), runtime).label("", eta, np.ones(len(eta)))

    fit = partial(kriging.fit, *large, kriging.best_wendland)
    for name, work in (("labelling 1,500 bioassay points", label), ("`wendland` fit to 8,000 labels", fit)):
        with local_runtime(2) as runtime:
            two, one = best_in_turn(partial(work, runtime), partial(work, Runtime()), repeats=3)
        yield ratio_row(f"{name}, two cores against one", two, one, 1.7)


def break_even_rows() -> Iterator[list[str]]:
    def evaluations(training: float, exact: float, serving: float) -> str:
        return f"{float(f'{training / (exact - serving):.2g}'):,.0f}" if exact > serving else "never"

    for m in (2, 4, 8):  # so that no training below compiles
        trained(Domain(response_of("binomial", "probit"), m, (1.0, 1.0), 1.0))
    for link in ("logit", "probit", "cloglog"):
        for trials, m in ((1, 2), (1, 4), (1, 8), (10, 2), (10, 4)):
            domain = Domain(response_of("binomial", link, trials), m, (1.0, 1.0), 8.0)
            exact = exact_information(domain.response)
            direct = per_q(exact, domain)
            fitted, training = trained(domain)
            measured = (training, direct, per_q(fitted, domain))
            nominal = (training_cost(domain), exact.cost(m, 1.0), serving_cost(domain))
            costs = (f"{duration(x)} ({x / y:.1f})" for x, y in zip(measured, nominal, strict=True))
            yield [link, str(trials), str(m), *costs, evaluations(*measured)]


def scaling_rows() -> Iterator[list[str]]:
    for name, fitted in (
        ("bioassay spline", trained(BIOASSAY)[0]),
        ("`wendland`, 200 labels", wendland(200)),
        ("`wendland`, 2,000 labels", wendland(CENTRES)),
    ):
        yield [
            name,
            *(duration(per_q(fitted, fitted.domain, rows)) for rows in (20, 200, 2000, 20_000, 200_000)),
        ]


def main() -> None:
    with threadpool_limits(1):
        header = ("link", "trials", "block", "training", "exact Q", "surrogate Q", "break-even")
        print_table(header, break_even_rows(), "Costs at σ² = 1, |η| ≤ 8; in brackets, measured over nominal")
        ratios = (row for rows in (spline_ratios, kriging_ratios, two_core_ratios) for row in rows())
        print_table(RATIO_HEADER, ratios, "Serving, per Q, and training")
        header = ("surrogate", "20 rows", "200", "2,000", "20,000", "200,000")
        print_table(header, scaling_rows(), "Time per Q, by batch")


if __name__ == "__main__":
    main()
