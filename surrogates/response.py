"""What the rest of the code may ask of a link, and of the distribution of one run's response.

The links are in `surrogates.links` and the families in `surrogates.families`. A fact without a default here
must be stated by each. The defaults are general code, which is right for any of them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from surrogates.errors import InputError, OutOfReachError
from surrogates.parameters import PARAMETERS, Parameter
from surrogates.protocol import Array, Information, SlopeInformation

Trials: TypeAlias = int | tuple[int, ...]  # of every run, or of each in turn


@dataclass(frozen=True)
class Link(ABC):
    """How a run's mean response follows from its linear predictor ν."""

    name: ClassVar[str]
    in_r: ClassVar[str]  # the argument of R's family function
    is_symmetric: ClassVar[bool]  # whether Q(−η) = Q(η)
    is_exponential: ClassVar[bool]  # whether the mean grows as exp ν, without bound
    is_linear: ClassVar[bool] = False  # whether ν is the mean itself, in the response's own units
    mean_range: ClassVar[tuple[float, float]]  # whose ends are never reached
    ratio_name: ClassVar[str | None] = None  # what exp of a difference in ν is called, if it means anything
    attenuation_scale: ClassVar[float | None]  # c of `attenuation`, if the link has one
    large_variance: ClassVar[float]  # the σ² from which marginal approximations overrate replicates

    @abstractmethod
    def mean(self, nu: Array) -> Array:
        """The mean response of one trial."""

    @abstractmethod
    def mean_slope(self, nu: Array) -> Array:
        """The derivative of `mean`."""

    @abstractmethod
    def marginal_mean(self, eta: Array, variance: Array | float) -> Array:
        """The mean of `mean` over a normal effect with this variance."""

    @abstractmethod
    def predictor(self, mean: Array, variance: Array | float = 0.0) -> Array:
        """The inverse of `marginal_mean`, and so by default of `mean`."""

    def attenuation(self, sigma2: ArrayLike) -> Array:
        """The marginal coefficients over the conditional ones, 1 / √(1 + c² σ²)."""
        if self.attenuation_scale is None:
            raise InputError(
                f"attenuation is defined for links such as logit and probit, not for {self.name}; "
                "use the conditional scale, and a method that is not adjusted"
            )
        return 1 / np.sqrt(1 + self.attenuation_scale**2 * np.asarray(sigma2, np.float64))


class VarianceInformation(NamedTuple):
    """What one block adds to Q when the variance σ² of its random intercept is a parameter too."""

    with_eta: Array  # (m,) the information on η and σ² together
    alone: float  # on σ²


class CompiledLikelihood(NamedTuple):
    """A function with the signature of `compiled.likelihoods.run_terms`, and its `parameters`."""

    function: Callable[..., Any]
    parameters: Array  # (runs, k), or one row for them all

    @classmethod
    def of(cls, function: Callable[..., Any], *parameters: ArrayLike) -> Self:
        """Each parameter is a number, or has one for each run."""
        return cls(function, np.column_stack(np.broadcast_arrays(*parameters)).astype(np.float64))


class Overdispersion(NamedTuple):
    """How a run's own noise moves its predictor, beside the noise of counting."""

    deviation: float
    below: float  # the farthest that matters
    above: float


class QuadratureFacts(NamedTuple):
    """How smooth a block's likelihood is in its random effect, which sets the nodes of exact Q.

    The likelihood is analytic within `strip` of the real axis. At a distance y from it, one trial's grows by
    a factor of at most exp(`growth`(y)). At a distance x into a tail, a run's log information falls with a
    slope of at most a + b x + c exp x; `lower_tail` and `upper_tail` give (a, b, c).
    """

    strip: float
    growth: Callable[[Array], Array]
    lower_tail: tuple[float, float, float]
    upper_tail: tuple[float, float, float]


class TrainingFacts(NamedTuple):
    """Where a surrogate's training starts. These affect its cost, and never its measured error."""

    grid_step: float  # in η, of the coarsest cubic spline with an error under 1e-3
    variance_scale: float  # the σ² at which Q starts to respond, for one trial
    least_eta_max: float  # cover at least this, where labels are cheap and Q reaches far


@dataclass(frozen=True)
class Response(ABC):
    """The distribution of one run's response y, given its predictor ν. Each family is a subclass.

    Its fields are all that Q depends on, beside η and the random effects. Where the trials differ between
    runs, the last axis of every array holds those runs.
    """

    link_function: Link
    trials: Trials = 1

    family: ClassVar[str]
    link_type: ClassVar[type[Link]]  # of the links that go with the family
    own_parameters: ClassVar[tuple[Parameter, ...]] = ()  # each is a field of the same name
    seconds_per_term: ClassVar[float] = 1e-8  # nominal, of `compiled_likelihood`
    least: ClassVar[float] = 0.0  # of the response

    def __post_init__(self) -> None:
        each = self.trials if isinstance(self.trials, tuple) else (self.trials,)
        if not each or any(isinstance(n, bool) or not isinstance(n, int) or n < 1 for n in each):
            raise InputError(f"trials is {self.trials!r}; give a whole number, 1 or more")
        if len(set(each)) == 1:  # so that equal responses compare equal
            object.__setattr__(self, "trials", each[0])
        if self.trials != 1 and not self.is_bounded:
            raise InputError(
                f"trials is {self.trials}, but a {self.family.capitalize()} response has no trials; leave "
                "it out"
            )
        for parameter in self.own_parameters:
            parameter.check(getattr(self, parameter.name))
            object.__setattr__(self, parameter.name, float(getattr(self, parameter.name)))

    @property
    def link(self) -> str:
        """The link's name."""
        return self.link_function.name

    @property
    def parameters(self) -> dict[str, float]:
        """By their names in `PARAMETERS`, in the order that information matrices have them."""
        return {each.name: getattr(self, each.name) for each in self.own_parameters}

    def identity(self) -> dict[str, Any]:
        """As JSON values. Responses with equal identities have equal Q."""
        trials = list(self.trials) if isinstance(self.trials, tuple) else self.trials
        return {"family": self.family, "link": self.link, "trials": trials, **self.parameters}

    def changed(self, **values: Any) -> Self:
        """With other `trials`, or other values of its parameters."""
        return replace(self, **values)

    def nudged(self) -> list[tuple[Self, float]]:
        """For each parameter, a response with a nearby value and the step to it: scores are differences."""
        steps = {name: PARAMETERS[name].nudged(value) for name, value in self.parameters.items()}
        return [(self.changed(**{name: value}), step) for name, (value, step) in steps.items()]

    # Trials

    @property
    def run_trials(self) -> Array | int:
        """`trials`, for arithmetic."""
        return np.array(self.trials, np.float64) if isinstance(self.trials, tuple) else self.trials

    def trials_in(self, block_size: int) -> tuple[int, ...]:
        """Of each run of a block."""
        if not isinstance(self.trials, tuple):
            return block_size * (self.trials,)
        if len(self.trials) != block_size:
            raise InputError(
                f"trials has {len(self.trials)} entries, and a block has {block_size} runs; give one for each"
            )
        return self.trials

    def runs_of(self, block_size: int) -> list[Self]:
        """The distribution of each run of a block, by itself."""
        trials = self.trials_in(block_size)
        distinct = {n: self.changed(trials=n) for n in set(trials)}
        return [distinct[n] for n in trials]

    def pooled(self, counts: tuple[int, ...]) -> tuple["Response", Array] | None:
        """For runs that each stand for so many alike ones: their response, and what their η gain.

        None unless the total of alike runs is sufficient for them, and is of this family too.
        """
        if not self.is_bounded or self.unmixed is not self or isinstance(self.trials, tuple):
            return None
        return self.changed(trials=tuple(self.trials * count for count in counts)), np.zeros(len(counts))

    def effective_trials(self, block_size: int) -> float:
        """The order of a block's information on a shift of its predictors, where they are moderate."""
        return sum(self.trials_in(block_size))

    # The distribution

    @property
    @abstractmethod
    def is_bounded(self) -> bool:
        """Whether it counts the yeses in some trials."""

    @property
    def largest(self) -> Array | float:
        """The greatest response, which may be infinite."""
        return self.run_trials if self.is_bounded else math.inf

    def mean(self, nu: Array) -> Array:
        """The mean response of one trial."""
        return self.link_function.mean(nu)

    def trial_variance(self, nu: Array) -> Array:
        """The variance of one trial's response. The default is that of a yes or no, or a Poisson count."""
        mean = self.mean(nu)
        return mean * (1 - mean) if self.is_bounded else mean

    @property
    def unmixed(self) -> "Response":
        """The distribution given any normal effect on the run."""
        return self

    def overdispersion(self, reach: float) -> Overdispersion:
        """As far out as a normal variable is at `reach` standard deviations."""
        return Overdispersion(0.0, 0.0, 0.0)

    @abstractmethod
    def log_likelihood(self, y: Array, nu: Array, order: int) -> list[Array]:
        """log P(y | ν) less `log_constant`, followed by its derivatives in ν up to `order`, at most 2."""

    @abstractmethod
    def log_constant(self, y: Array) -> Array:
        """The part of log P(y | ν) that is free of ν."""

    @abstractmethod
    def compiled_likelihood(self) -> CompiledLikelihood:
        """`log_likelihood` for the kernel behind Monte Carlo, standard errors and simulated fits."""

    @abstractmethod
    def weights(self, eta: Array) -> tuple[Array, Array]:
        """The weight w = (dμ/dη)² / Var y of a generalized linear model, and d log w / dη."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, nu: Array) -> Array:
        """A random response for each predictor."""

    @abstractmethod
    def quantiles(self, nu: Array, normals: Array) -> Array:
        """Responses at predictors ν (n, s, m) that rise with `normals` (s, m × `normals_per_run`)."""

    @property
    def normals_per_run(self) -> int:
        return 1

    def closed_run_information(self, nu: Array) -> Array | None:
        """For `surrogates.run_information`, if no sum over responses is needed."""
        return None

    @property
    def is_symmetric(self) -> bool:
        """Whether Q(−η) = Q(η)."""
        return self.link_function.is_symmetric

    def outcome_count(self, block_size: int) -> float:
        """How many different outcomes a block can have; an exact integer, unless it is infinite."""
        return math.prod(n + 1 for n in self.trials_in(block_size)) if self.is_bounded else math.inf

    # Exact information

    @abstractmethod
    def exact(self, accuracy: float) -> Information:
        """The fastest exact route to Q. `exact.halves` serves any response with `quadrature_facts`."""

    @abstractmethod
    def exact_joint(self, accuracy: float) -> Information:
        """The same for the information on η, σ² and its `parameters` together."""

    def exact_with_slopes(self, accuracy: float, is_joint: bool) -> SlopeInformation:
        """The same two, with gradients, for any random effects; or an `OutOfReachError`."""
        raise OutOfReachError(f"a {self} response with random slopes has no exact Q; use the method averaged")

    @property
    @abstractmethod
    def quadrature_facts(self) -> QuadratureFacts:
        """For the rules that integrate over a block's effects."""

    def variance_information(self, eta: Array, sigma2: float) -> VarianceInformation | None:
        """For one block (m,), by a fast route. None leaves it to the general code in `surrogates.joint`."""
        return None

    def closed_joint_information(self, z: Array, loadings: Array) -> Array | None:
        """The matrix of `surrogates.joint.joint_information`, if it has a closed form."""
        return None

    @property
    @abstractmethod
    def training_facts(self) -> TrainingFacts | None:
        """None if exact Q is so quick that no surrogate is needed."""

    # Words

    @abstractmethod
    def __str__(self) -> str:
        """A few words, for messages and lists."""

    @property
    @abstractmethod
    def in_full(self) -> str:
        """The family, the link and any parameters."""

    @property
    @abstractmethod
    def observed(self) -> str:
        """What a run gives, to start a sentence."""

    @property
    @abstractmethod
    def recorded(self) -> str:
        """What to enter in a run sheet, to follow "Enter each run's"."""

    @property
    @abstractmethod
    def in_r(self) -> tuple[str, str]:
        """For `glmer`: the left side of the formula, given a column `response`; and the family."""
