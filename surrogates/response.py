"""What the rest of the code may ask of a link, and of the distribution of one run's response.

The links are in `surrogates.links` and the families in `surrogates.families`. A fact without a default here
must be stated by each. The defaults are general code, which is right for any of them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from surrogates.errors import InputError, OutOfReachError
from surrogates.protocol import Array, Information, SlopeInformation


@dataclass(frozen=True)
class Link(ABC):
    """How a run's mean response follows from its linear predictor ν."""

    name: ClassVar[str]
    in_r: ClassVar[str]  # the argument of R's family function
    is_symmetric: ClassVar[bool]  # whether Q(−η) = Q(η)
    is_exponential: ClassVar[bool]  # whether the mean grows as exp ν, without bound
    attenuation_scale: ClassVar[float | None]  # c of `attenuation`, if the link has one
    large_variance: ClassVar[float]  # the σ² from which marginal approximations overrate replicates

    @abstractmethod
    def mean(self, nu: Array) -> Array:
        """The mean response of one trial."""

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
    parameters: tuple[float, ...]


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

    Its fields are all that Q depends on, beside η and the random effects.
    """

    link_function: Link
    trials: int = 1

    family: ClassVar[str]
    link_type: ClassVar[type[Link]]  # of the links that go with the family

    def __post_init__(self) -> None:
        if isinstance(self.trials, bool) or not isinstance(self.trials, int) or self.trials < 1:
            raise InputError(f"trials is {self.trials!r}; give a whole number, 1 or more")

    @property
    def link(self) -> str:
        """The link's name."""
        return self.link_function.name

    def identity(self) -> dict[str, Any]:
        """As JSON values. Responses with equal identities have equal Q."""
        parameters = {name: value for name, value in vars(self).items() if name != "link_function"}
        return {"family": self.family, "link": self.link, **parameters}

    # The distribution

    @property
    @abstractmethod
    def largest(self) -> float:
        """The response is a whole number from 0 to this, which may be infinite."""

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
        """The responses at predictors ν (n, s, m) whose ranks are those of `normals` (s, m)."""

    @property
    def is_symmetric(self) -> bool:
        """Whether Q(−η) = Q(η)."""
        return self.link_function.is_symmetric

    @property
    def is_bounded(self) -> bool:
        return self.largest < math.inf

    def outcome_count(self, block_size: int) -> float:
        """How many different outcomes a block can have; an exact integer, unless it is infinite."""
        return (self.largest + 1) ** block_size

    # Exact information

    @abstractmethod
    def exact(self, accuracy: float) -> Information:
        """The fastest exact route to Q. `exact.enumeration` serves any bounded response."""

    @abstractmethod
    def exact_joint(self, accuracy: float) -> Information:
        """The same for the information on η and σ² together."""

    def exact_with_slopes(self, accuracy: float, is_joint: bool) -> SlopeInformation:
        """The same two, with gradients, for any random effects; or an `OutOfReachError`."""
        raise OutOfReachError(f"a {self} response with random slopes has no exact Q; use the method mql")

    @property
    def quadrature_facts(self) -> QuadratureFacts:
        """Needed by the routes that sum over outcomes, and so by bounded responses alone."""
        raise InputError(f"a {self} response has no end of outcomes to sum over; use the method exact")

    def variance_information(self, eta: Array, sigma2: float) -> VarianceInformation | None:
        """For one block (m,), by a fast route. None leaves it to the general code in `surrogates.joint`."""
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
