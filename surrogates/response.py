"""The distribution of one run's response, given its linear predictor."""

from dataclasses import dataclass

from surrogates.errors import InputError

LINKS = {"binomial": ("logit", "probit", "cloglog"), "poisson": ("log",)}


@dataclass(frozen=True)
class Response:
    """A family, its link, and the number of trials in a run."""

    family: str = "binomial"
    link: str = "logit"
    trials: int = 1

    def __post_init__(self) -> None:
        if self.family not in LINKS:
            raise InputError(f"family {self.family!r} is unknown; use {' or '.join(LINKS)}")
        if self.link not in LINKS[self.family]:
            known = ", ".join(LINKS[self.family])
            raise InputError(f"link {self.link!r} does not go with family {self.family}; use {known}")
        if isinstance(self.trials, bool) or not isinstance(self.trials, int) or self.trials < 1:
            raise InputError(f"trials is {self.trials!r}; give a whole number, 1 or more")
        if self.family == "poisson" and self.trials != 1:
            raise InputError(f"trials is {self.trials}, but a Poisson response has no trials; leave it out")

    @classmethod
    def of(cls, family: str | None = None, link: str | None = None, trials: int = 1) -> "Response":
        """Fill in the family from the link, or the usual link from the family."""
        family = family or ("poisson" if link == "log" else "binomial")
        return cls(family, link or LINKS.get(family, ("",))[0], trials)

    @property
    def is_symmetric(self) -> bool:
        """Whether Q(−η) = Q(η)."""
        return self.link in ("logit", "probit")

    def __str__(self) -> str:
        if self.family == "poisson":
            return "Poisson"
        return self.link if self.trials == 1 else f"{self.link}, {self.trials} trials"
