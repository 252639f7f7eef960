"""The ways to compute Q by name. A new one is a file that meets `Information`, and an entry in `METHODS`.

Each is imported only when it is asked for. Its constructor refuses a response that it cannot serve, and its
`cost` a block that is out of its reach.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

from surrogates.approximate.correlations import EXCHANGEABLE
from surrogates.errors import InputError
from surrogates.exact.limits import DEFAULT_ACCURACY
from surrogates.protocol import Information, SlopeInformation
from surrogates.response import Response


@dataclass(frozen=True)
class Settings:
    """All that a method may be told. Each reads what concerns it."""

    accuracy: float = DEFAULT_ACCURACY  # of an exact route
    rho: float | None = None
    correlation: str = EXCHANGEABLE.name
    samples: int = 1 << 14
    seed: int = 0
    is_for_search: bool = False  # a global search exploits any flaw of an approximation
    is_joint: bool = False  # whether the information is on the variances and the response's parameters too
    largest_variance: float = 4.0  # that the random effects give a run


@dataclass(frozen=True)
class MethodKind:
    """A named method: how to build it for each kind of random effects, and how far it can be trusted."""

    name: str
    for_intercept: Callable[[Response, Settings], Information]
    aims_at_exact: bool  # whether its Q is exact, to a stated error
    for_slopes: Callable[[Response, Settings], SlopeInformation] | None = None
    can_be_joint: bool = False  # whether it heeds `Settings.is_joint`
    is_near_exact: bool = False  # though it does not aim at it: then its peaks lie near the exact ones
    is_marginal: bool = False  # then it overrates replicates within a block when σ² is large
    has_jumps: bool = False  # whether its Q is smooth only in pieces
    takes_correlation: bool = False
    takes_samples: bool = False  # then it also has `q_and_error`


def _exact(response: Response, settings: Settings) -> Information:
    if settings.largest_variance == 0 and not settings.is_joint and response.unmixed is response:
        from surrogates.exact.independent import Independent

        return Independent(response)
    return (response.exact_joint if settings.is_joint else response.exact)(settings.accuracy)


def _exact_with_slopes(response: Response, settings: Settings) -> SlopeInformation:
    return response.exact_with_slopes(settings.accuracy, settings.is_joint)


def _enumeration(response: Response, settings: Settings) -> Information:
    from surrogates.exact.enumeration import Enumeration

    return Enumeration(response, settings.accuracy, settings.is_joint)


def _averaged(response: Response, settings: Settings) -> Information:
    from surrogates.approximate.averaged import Averaged

    return Averaged(response, settings.is_joint)


def _averaged_with_slopes(response: Response, settings: Settings) -> SlopeInformation:
    from surrogates.approximate.averaged import AveragedWithSlopes

    return AveragedWithSlopes(response, settings.is_joint, settings.largest_variance)


def _monte_carlo(response: Response, settings: Settings) -> Information:
    from surrogates.approximate.monte_carlo import MonteCarlo

    return MonteCarlo(response, settings.samples, settings.seed)


def _asymptotic(response: Response, settings: Settings) -> Information:
    from surrogates.approximate.asymptotic import Asymptotic

    return Asymptotic(response, guarded=settings.is_for_search)


def _mql(response: Response, _: Settings, adjusted: bool = False) -> Information:
    from surrogates.approximate.mql import MarginalQuasiLikelihood

    return MarginalQuasiLikelihood(response, adjusted)


def _mql_with_slopes(response: Response, _: Settings) -> SlopeInformation:
    from surrogates.approximate.mql import SlopeQuasiLikelihood

    return SlopeQuasiLikelihood(response)


def _gee(response: Response, settings: Settings, adjusted: bool = False) -> Information:
    from surrogates.approximate.gee import EstimatingEquations

    if settings.rho is None:
        raise InputError(f"the method {'adjusted-' * adjusted}gee needs the working correlation; give rho")
    return EstimatingEquations(response, settings.rho, settings.correlation, adjusted)


def _quasi_likelihood(response: Response, _: Settings) -> Information:
    from surrogates.approximate.quasi_likelihood import DirectQuasiLikelihood

    return DirectQuasiLikelihood(response)


EXACT = MethodKind("exact", _exact, aims_at_exact=True, for_slopes=_exact_with_slopes, can_be_joint=True)
AVERAGED = MethodKind(
    "averaged",
    _averaged,
    aims_at_exact=False,
    for_slopes=_averaged_with_slopes,
    can_be_joint=True,
    is_near_exact=True,
)
MONTE_CARLO = MethodKind("monte-carlo", _monte_carlo, aims_at_exact=False, has_jumps=True, takes_samples=True)
_marginal = partial(MethodKind, aims_at_exact=False, is_marginal=True)
MQL = _marginal("mql", _mql, for_slopes=_mql_with_slopes)
ADJUSTED_MQL = _marginal("adjusted-mql", partial(_mql, adjusted=True))
METHODS: Mapping[str, MethodKind] = {
    kind.name: kind
    for kind in (
        EXACT,
        MethodKind("enumeration", _enumeration, aims_at_exact=True, can_be_joint=True),
        AVERAGED,
        MONTE_CARLO,
        MethodKind("asymptotic", _asymptotic, aims_at_exact=False, has_jumps=True),
        MQL,
        ADJUSTED_MQL,
        _marginal("gee", _gee, takes_correlation=True),
        _marginal("adjusted-gee", partial(_gee, adjusted=True), takes_correlation=True),
        MethodKind("quasi-likelihood", _quasi_likelihood, aims_at_exact=False),
    )
}
# A study may also leave the choice to the designer, or ask for a fit of exact Q from the store.
AUTO, SURROGATE = "auto", "surrogate"


def method_choices() -> list[str]:
    """What a study may name."""
    return [AUTO, SURROGATE, *METHODS]


def method_named(name: str) -> MethodKind:
    if name not in METHODS:
        raise InputError(f"the method {name!r} cannot compute Q by itself; use one of {', '.join(METHODS)}")
    return METHODS[name]


def methods_that(fact: Callable[[MethodKind], object]) -> str:
    """The names of some methods, for a message."""
    *others, last = (name for name, kind in METHODS.items() if fact(kind))
    return f"{', '.join(others)} and {last}" if others else last
