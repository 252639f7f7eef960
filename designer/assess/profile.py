"""Efficiency profiles: how a design fares if one draw of the prior is the truth (Waite and Woods, Fig. 1)."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from designer.assess.findings import Findings
from designer.assess.local import LocalOptima, local_optima, local_values
from designer.methods.variants import FITTED
from designer.objective.samples import thin
from designer.study import Draws, Study
from designer.study.prior import GivenDraws
from surrogates.errors import InputError
from surrogates.methods import EXACT, METHODS
from surrogates.protocol import Array
from surrogates.runtime import Runtime

FEWEST_DRAWS, MOST_DRAWS = 10, 512  # an emulator needs the first, and costs the cube of the second
QUANTILES = tuple(step / 40 for step in range(1, 40))
TABULATED = (0.05, 0.25, 0.5, 0.75, 0.95)
_DRAWS_AVERAGED, _DRAWS_SMOOTHED = 256, 4096  # of the prior, behind each curve
_POOR_EMULATOR = 0.7  # its error, over the efficiencies' standard deviation: half their variance
_NEGLIGIBLE_ERROR = 0.002  # in efficiency; about the tolerance of the local optima


@dataclass(frozen=True)
class Curve:
    """E[local efficiency | one parameter], at its prior quantiles 2.5%, 5%, ..., 97.5%.

    Unless the parameter `is_independent` of the others, the curve holds their effect too.
    """

    values: tuple[float, ...]
    efficiencies: tuple[float, ...]
    is_independent: bool


def tabulated(curve: Curve) -> list[tuple[float, float]]:
    """The value and the efficiency at each quantile of `TABULATED`."""
    return [(curve.values[i], curve.efficiencies[i]) for i in map(QUANTILES.index, TABULATED)]


@dataclass(frozen=True)
class EfficiencyProfile:
    """A design's efficiency at some prior draws, each against the locally optimal weighted design there.

    `parameters` holds the draws: the coefficients that vary, on the prior's scale, and "sigma2" if it does.
    The method `optima_by` found the local optima, to within the share `optima_tolerance`, and `checked_by`
    scored them and the design. The `curves` come from a Gaussian process, whose cross-validated root mean
    square error is `emulator_error`.
    """

    efficiencies: tuple[float, ...] = field(repr=False)
    weights: tuple[float, ...] = field(repr=False)
    parameters: dict[str, tuple[float, ...]] = field(repr=False)
    curves: dict[str, Curve] = field(repr=False)
    emulator_error: float | None
    optima_by: str
    optima_tolerance: float
    checked_by: str

    @property
    def mean(self) -> float:
        return float(np.dot(self.weights, self.efficiencies))

    @property
    def has_true_optima(self) -> bool:
        """False if they are an approximation's."""
        return self.optima_by in (kind.name for kind in (FITTED, *METHODS.values()) if kind.aims_at_exact)

    @property
    def summary(self) -> str:
        """In plain words."""
        return " ".join(self._sentences())

    def to_dict(self) -> dict[str, Any]:
        """As plain JSON values."""
        return {"mean": self.mean, **_listed(asdict(self)), "summary": self.summary}

    def _sentences(self) -> Iterator[str]:
        count, error, spread = len(self.efficiencies), self.emulator_error, np.std(self.efficiencies)
        if count == 1:
            yield f"The prior is one point, so there is one local efficiency, {self.mean:.1%}, and no curves."
        else:
            yield (
                f"At {count} prior draws, the local efficiency is {self.mean:.1%} on average, and runs from "
                f"{min(self.efficiencies):.1%} to {max(self.efficiencies):.1%}."
            )
        if not self.has_true_optima:
            yield f"The local optima are only those of {self.optima_by}, so the truth may be lower."
        elif count > 1:
            excuse = ", so a figure can pass 100%" * (max(self.efficiencies) > 1.0005)
            yield f"The local optima were found to within about {100 * self.optima_tolerance:g}%{excuse}."
        if self.checked_by != EXACT.name:
            yield "Every figure carries Monte Carlo error."
        if error is not None:
            is_poor = error > max(_POOR_EMULATOR * spread, _NEGLIGIBLE_ERROR)
            yield (
                f"The emulator's cross-validated error is {100 * error:.2f} points, against a standard "
                f"deviation of {100 * spread:.2f} among the draws"
                f"{', so its curves are a poor guide' if is_poor else ''}."
            )
        elif count > 1:
            yield f"There are no curves: an emulator needs {FEWEST_DRAWS} different draws."


def check_draws(count: int | None) -> None:
    if count is not None and not (
        isinstance(count, int | np.integer) and FEWEST_DRAWS <= count <= MOST_DRAWS
    ):
        raise InputError(
            f"the profile's draws are {count!r}; give a whole number from {FEWEST_DRAWS} to {MOST_DRAWS}"
        )


def profile_designs(
    rivals: Sequence[Findings], count: int | None, runtime: Runtime
) -> list[EfficiencyProfile]:
    """For findings that share a check. Without `count`, the draws are as many as a few seconds allow."""
    check_draws(count)
    optima = local_optima(rivals, count, runtime)
    return [_profile(findings, optima, runtime) for findings in rivals]


def _profile(findings: Findings, optima: LocalOptima, runtime: Runtime) -> EfficiencyProfile:
    """One design against the local optima, with curves if the draws are enough for an emulator."""
    check, study = findings.check, findings.study
    efficiencies = np.exp(local_values(check, findings.design, optima.draws, runtime) - optima.values)
    parameters = _parameters(study, optima.draws)
    columns = np.flatnonzero(np.ptp(parameters, axis=0) > 1e-9 * np.abs(parameters).max(axis=0))
    names, parameters = (
        [(*study.model.names, "sigma2", *optima.draws.parameters)[j] for j in columns],
        parameters[:, columns],
    )
    curves, error = {}, None
    if len(np.unique(parameters, axis=0)) >= FEWEST_DRAWS:
        from designer.assess.emulator import cross_validated_error

        runtime.progress("Fitting the efficiency curves", 0, None)
        curves = dict(zip(names, _curves(findings, columns, parameters, efficiencies), strict=True))
        error = cross_validated_error(parameters, efficiencies)
    return EfficiencyProfile(
        tuple(efficiencies.tolist()),
        tuple(optima.draws.weight.tolist()),
        dict(zip(names, map(tuple, parameters.T.tolist()), strict=True)),
        curves,
        error,
        optima.method,
        optima.gap,
        check.name,
    )


def _curves(findings: Findings, columns: NDArray[np.intp], known: Array, efficiencies: Array) -> list[Curve]:
    from designer.assess.emulator import Emulator

    study, emulator = findings.study, Emulator.fitted(known, efficiencies)
    few, many = (
        (_parameters(study, draws)[:, columns], draws.weight)
        for draws in (thin(findings.check.draws, count) for count in (_DRAWS_AVERAGED, _DRAWS_SMOOTHED))
    )
    quantiles = np.quantile(many[0], QUANTILES, axis=0, weights=many[1], method="inverted_cdf")
    curves = []
    for j, is_independent in enumerate(_are_independent(study)[columns].tolist()):
        values = quantiles[:, j]
        means = emulator.averaged(*few, j, values) if is_independent else emulator.smoothed(*many, j, values)
        curves.append(Curve(tuple(values.tolist()), tuple(means.tolist()), is_independent))
    return curves


def _parameters(study: Study, draws: Draws) -> Array:
    """The coefficients on the study's scale, where alone they are independent of σ²; σ²; and the rest."""
    return np.column_stack(
        [draws.beta * study.prior.attenuation(draws), draws.sigma2, *draws.parameters.values()]
    )


def _are_independent(study: Study) -> NDArray[np.bool_]:
    """Distributions are independent by definition. Given draws must show it, and weighted ones cannot."""
    from designer.assess.emulator import seem_independent

    given, is_independent = study.prior.coefficients, np.ones(len(study.model.names) + 1, bool)
    if isinstance(given, GivenDraws):
        rows = given.beta if given.sigma2 is None else np.column_stack([given.beta, given.sigma2])
        is_independent[: rows.shape[1]] = seem_independent(rows) & (np.ptp(given.weight) == 0)
    is_independent[:-1] &= study.prior.correlation_root is None and study.prior.guesses is None
    by_rows = given.parameters if isinstance(given, GivenDraws) else {}
    return np.append(is_independent, [name not in by_rows for name in study.prior.mean().parameters]).astype(
        bool
    )


def _listed(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _listed(item) for key, item in value.items()}
    return list(value) if isinstance(value, tuple) else value
