"""Q for many rows of η, from a stored surrogate or a named method."""

import os
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from blockopt._arguments import whole_number
from blockopt._responses import require_agreement, stated_response
from blockopt._runtime import Warn, open_runtime
from blockopt._store import StoreLike, Surrogate, open_store
from blockopt._streaming import Outputs, gathered, predictions, written
from designer.io import is_same_file, require_writable
from designer.io.eta import EtaLike, open_eta, require_same_rows
from surrogates.approximate.correlations import EXCHANGEABLE
from surrogates.errors import InputError
from surrogates.fitted.protocol import Fitted
from surrogates.methods import METHODS, SURROGATE, Settings, method_named, methods_that
from surrogates.protocol import Array
from surrogates.runtime import Progress


@overload
def predict(
    eta: EtaLike,
    *,
    surrogate: str | Surrogate | None = ...,
    method: str | None = ...,
    sigma2: ArrayLike | None = ...,
    family: str | None = ...,
    link: str | None = ...,
    trials: int | Sequence[int] | None = ...,
    run_sigma2: float | None = ...,
    theta: float | None = ...,
    natural_response: float | None = ...,
    residual_variance: float | None = ...,
    rho: float | None = ...,
    correlation: str = ...,
    seed: int = ...,
    samples: int | None = ...,
    standard_error: Literal[False] = ...,
    out: str | os.PathLike[str] | None = ...,
    store: StoreLike = ...,
    workers: int | None = ...,
    progress: Progress | None = ...,
    warn: Warn | None = ...,
) -> Array: ...


@overload
def predict(
    eta: EtaLike,
    *,
    surrogate: str | Surrogate | None = ...,
    method: str | None = ...,
    sigma2: ArrayLike | None = ...,
    family: str | None = ...,
    link: str | None = ...,
    trials: int | Sequence[int] | None = ...,
    run_sigma2: float | None = ...,
    theta: float | None = ...,
    natural_response: float | None = ...,
    residual_variance: float | None = ...,
    rho: float | None = ...,
    correlation: str = ...,
    seed: int = ...,
    samples: int | None = ...,
    standard_error: Literal[True],
    out: str | os.PathLike[str] | None = ...,
    store: StoreLike = ...,
    workers: int | None = ...,
    progress: Progress | None = ...,
    warn: Warn | None = ...,
) -> tuple[Array, Array]: ...


@overload
def predict(
    eta: EtaLike,
    *,
    surrogate: str | Surrogate | None = ...,
    method: str | None = ...,
    sigma2: ArrayLike | None = ...,
    family: str | None = ...,
    link: str | None = ...,
    trials: int | Sequence[int] | None = ...,
    run_sigma2: float | None = ...,
    theta: float | None = ...,
    natural_response: float | None = ...,
    residual_variance: float | None = ...,
    rho: float | None = ...,
    correlation: str = ...,
    seed: int = ...,
    samples: int | None = ...,
    standard_error: bool,
    out: str | os.PathLike[str] | None = ...,
    store: StoreLike = ...,
    workers: int | None = ...,
    progress: Progress | None = ...,
    warn: Warn | None = ...,
) -> Array | tuple[Array, Array]: ...


def predict(
    eta: EtaLike,
    *,
    surrogate: str | Surrogate | None = None,
    method: str | None = None,
    sigma2: ArrayLike | None = None,
    family: str | None = None,
    link: str | None = None,
    trials: int | Sequence[int] | None = None,
    run_sigma2: float | None = None,
    theta: float | None = None,
    natural_response: float | None = None,
    residual_variance: float | None = None,
    rho: float | None = None,
    correlation: str = EXCHANGEABLE.name,
    seed: int = 0,
    samples: int | None = None,
    standard_error: bool = False,
    out: str | os.PathLike[str] | None = None,
    store: StoreLike = None,
    workers: int | None = None,
    progress: Progress | None = None,
    warn: Warn | None = None,
) -> Array | tuple[Array, Array]:
    """Compute Q, the information that a block of m runs holds on their linear predictors, for n blocks.

    A block with the model matrix F has the information F'QF on the coefficients. Give either a `surrogate`,
    or a `method` and `sigma2`. A surrogate knows its response, so `family` and the like are then only checked
    against it.

    Args:
        eta: Linear predictors, with a row for each block and a column for each run: an (n, m) array, a data
            frame, or a .npy, .csv or .xlsx file. If some columns are named eta1, eta2 and so on, only
            they are read.
        surrogate: A stored surrogate, or its id.
        method: Such as "exact", "averaged", "monte-carlo" or "mql".
        sigma2: The variance of the block effect: a number, or one for each row.
        family: "binomial", "poisson", "negative-binomial" or "gaussian"; by default that of the link.
        link: By default "logit", or the family's own.
        trials: In each run of a binomial response, as one number or one for each column; by default 1.
        run_sigma2: The variance of a normal effect on each run, for a binomial or Poisson response.
        theta: The negative binomial's θ, in its variance μ + μ²/θ.
        natural_response: The share of binomial trials that respond untreated.
        residual_variance: The variance of a Gaussian response within a block.
        rho: The working correlation of the GEE methods.
        correlation: Its form: "exchangeable", "autoregressive" or "nearest-neighbour".
        seed: Fixes the samples of "monte-carlo".
        samples: The outcomes that "monte-carlo" simulates; by default 16,384.
        standard_error: Whether "monte-carlo" also gives the standard error of each entry.
        out: A .npy file to write Q to, in bounded memory. For Q.npy, standard errors go to Q.se.npy.
        store: The store of surrogates: a path, a URL or a `Store`. By default `BLOCKOPT_STORE`, or else your
            data folder.
        workers: Threads to use; by default, one for each core.
        progress: Called with a step, the amount done, and the total or None. Raise from it to cancel.
        warn: Receives warnings as text. By default they are issued as `BlockoptWarning`.

    Returns:
        Q as (n, m, m), or with `standard_error` a pair of such arrays. With `out`, they are read-only maps
        of the files. Windows cannot replace a file that is mapped, so there one of up to 128 MB is copied.
    """
    _check_options(method, rho, correlation, samples, standard_error)
    paths = [] if out is None else _output_paths(Path(out), standard_error, eta)
    stated: dict[str, Any] = {
        "family": family,
        "link": link,
        "trials": trials,
        "run_sigma2": run_sigma2,
        "theta": theta,
        "natural_response": natural_response,
        "residual_variance": residual_variance,
    }
    with open_runtime(workers, None, progress, warn) as runtime:
        information: Any
        if surrogate is not None and method in (None, SURROGATE):
            information = _fitted(surrogate, store, runtime.warn)
            domain = information.domain
            require_agreement(domain.response, **stated)
            if sigma2 is None and not domain.has_sigma2_input:
                sigma2 = domain.sigma2[0]
        elif surrogate is None and method is not None and method != SURROGATE:
            response = stated_response(**stated)
            settings = Settings(rho=rho, correlation=correlation, seed=whole_number("seed", seed))
            if samples is not None:
                settings = replace(settings, samples=whole_number("samples", samples))
            information = method_named(method).for_intercept(response, settings)
        else:
            raise InputError("give either a surrogate's id, or a method such as exact with sigma2")
        variances = _variances(sigma2)
        require_same_rows(eta, sigma2)

        def compute(eta: Array, sigma2: Array) -> Outputs:
            return information.q_and_error(eta, sigma2) if standard_error else [information.q(eta, sigma2)]

        with open_eta(eta, runtime.warn) as rows:
            cost = information.cost(rows.columns, variances.max(initial=0))
            with closing(predictions(compute, cost, rows, variances, runtime)) as parts:
                outputs = written(parts, rows, paths) if paths else gathered(parts, rows, 1 + standard_error)
    return (outputs[0], outputs[1]) if standard_error else outputs[0]


def _check_options(
    method: str | None, rho: object, correlation: str, samples: object, standard_error: bool
) -> None:
    """An option that the method would ignore is a mistake."""
    kind = METHODS.get(method or "")
    if not (kind and kind.takes_correlation) and (rho is not None or correlation != EXCHANGEABLE.name):
        takers = methods_that(lambda each: each.takes_correlation)
        raise InputError(f"rho and correlation are for the methods {takers}; leave them out")
    if not (kind and kind.takes_samples) and (samples is not None or standard_error):
        takers = methods_that(lambda each: each.takes_samples)
        raise InputError(f"samples and the standard error are for the method {takers}; leave them out")
    if rho is not None and not isinstance(rho, Real):
        raise InputError(f"rho is {rho!r}; give a number")


def _output_paths(out: Path, standard_error: bool, eta: EtaLike) -> list[Path]:
    require_writable(out, (".npy",))
    paths = [out, out.with_suffix(f".se{out.suffix}")] if standard_error else [out]
    for path in paths:
        if isinstance(eta, str | os.PathLike) and is_same_file(Path(eta), path):
            raise InputError(
                f"{path} is the file of η, which would be lost; give another name for the output"
            )
    return paths


def _fitted(surrogate: str | Surrogate, store: StoreLike, warn: Warn) -> Fitted:
    if isinstance(surrogate, Surrogate):
        return surrogate._fitted
    if not isinstance(surrogate, str):
        raise InputError(
            f"surrogate is a {type(surrogate).__name__}; give its id, or what Store.load returns"
        )
    opened = open_store(store, warn)
    opened.require_existing()
    return opened.load(opened.record(surrogate).id)


def _variances(sigma2: ArrayLike | None) -> Array:
    if sigma2 is None:
        raise InputError("sigma2 is missing; give the variance of the block effect, which may be 0")
    try:
        variances = np.asarray(sigma2, np.float64)
    except (TypeError, ValueError):
        raise InputError("sigma2 is not numeric; give one number, or one for each row of η") from None
    if variances.ndim > 1:
        raise InputError(f"sigma2 has shape {variances.shape}; give one number, or one for each row of η")
    valid = (variances >= 0) & (variances < np.inf)
    if not valid.all():
        place = f" in row {valid.argmin() + 1}" if variances.ndim else ""
        raise InputError(f"sigma2 is {variances[~valid][0]}{place}; give a finite variance, 0 or more")
    return variances
