"""The methods by name: what each computes Q with."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from surrogates.errors import InputError
from surrogates.exact import DEFAULT_ACCURACY, exact_information
from surrogates.protocol import Information
from surrogates.response import Response

if TYPE_CHECKING:
    from designer.study import Study

AIM_AT_EXACT = ("exact", "enumeration", "surrogate")
MARGINAL = ("mql", "adjusted-mql", "gee", "adjusted-gee")
SEARCH_ACCURACY = 1e-6
_SEARCH_SAMPLES = 256
_RHO_GRID = tuple(step / 20 for step in range(2, 15))  # the paper's 0.1, 0.15, ..., 0.7


@dataclass(frozen=True)
class SurrogateUse:
    """The surrogate that a search used, whether it was trained for it, and its measured error."""

    id: str
    trained: bool
    error: float


@dataclass(frozen=True)
class Method:
    name: str
    information: Any  # an `Information`, or with random slopes its like that takes loadings for σ²
    seconds_per_q: float
    rho: float | None = None
    is_ordered: bool = False  # whether the order of a block's runs changes Q by more than a permutation
    surrogate: SurrogateUse | None = None
    stands_for: Information | None = None  # serves the blocks outside a surrogate's domain

    @property
    def has_jumps(self) -> bool:
        return self.name in ("asymptotic", "monte-carlo")

    @property
    def aims_at_exact(self) -> bool:
        return self.name in AIM_AT_EXACT


def information_named(
    name: str,
    response: Response,
    *,
    rho: float | None,
    correlation: str,
    seed: int,
    accuracy: float = DEFAULT_ACCURACY,
    guarded: bool = False,
    samples: int = 1 << 14,
) -> Information:
    """Any method but `auto` and `surrogate`. Each is imported only when it is asked for."""
    if name == "exact":
        return exact_information(response, accuracy)
    if name == "enumeration":
        from surrogates.exact.enumeration import Enumeration

        return Enumeration(response, accuracy)
    if name in ("mql", "adjusted-mql"):
        from surrogates.approximate.mql import MarginalQuasiLikelihood

        return MarginalQuasiLikelihood(response, adjusted=name == "adjusted-mql")
    if name in ("gee", "adjusted-gee"):
        from surrogates.approximate.gee import EstimatingEquations

        if rho is None:
            raise InputError(f"the method {name} needs the working correlation; give rho")
        return EstimatingEquations(response, rho, correlation, adjusted=name == "adjusted-gee")
    if name == "quasi-likelihood":
        from surrogates.approximate.quasi_likelihood import DirectQuasiLikelihood

        return DirectQuasiLikelihood(response)
    if name == "asymptotic":
        from surrogates.approximate.asymptotic import Asymptotic

        return Asymptotic(response, guarded)
    if name == "monte-carlo":
        from surrogates.approximate.monte_carlo import MonteCarlo

        return MonteCarlo(response, samples, seed)
    raise InputError(
        f"the method {name!r} cannot compute Q by itself; use exact, enumeration, monte-carlo, asymptotic, "
        f"quasi-likelihood or one of {', '.join(MARGINAL)}"
    )


def variants_of(name: str, study: "Study") -> list[Method]:
    """The one method of that name; or, where ρ is to be tuned, one for each value to try."""
    if study.model.random_columns is not None:
        return [_for_random_slopes(name, study)]
    options = study.options
    if not name.endswith("gee"):
        return [_method(name, study, None)]
    if options.rho is not None:
        return [_method(name, study, options.rho)]
    from surrogates.approximate.gee import rho_limits

    limit = rho_limits(options.correlation, study.block_size)[1]
    return [_method(name, study, rho) for rho in _RHO_GRID if rho < limit]


def _method(name: str, study: "Study", rho: float | None) -> Method:
    options = study.options
    information = information_named(
        name,
        study.response,
        rho=rho,
        correlation=options.correlation,
        seed=options.seed + 1,  # the check's numbers have seed 0
        accuracy=SEARCH_ACCURACY,
        guarded=True,
        samples=_SEARCH_SAMPLES,
    )
    cost = information.cost(study.block_size, study.prior.sigma2_support[1])
    return Method(name, information, cost, rho, rho is not None and options.correlation != "exchangeable")


def _for_random_slopes(name: str, study: "Study") -> Method:
    from surrogates.approximate.mql import SlopeQuasiLikelihood

    if name != "mql":
        raise InputError(
            f"the method {name} needs a lone random intercept, and this formula has random slopes; use mql "
            "or auto"
        )
    return Method(name, SlopeQuasiLikelihood(study.response), 5e-8 * study.block_size**2)
