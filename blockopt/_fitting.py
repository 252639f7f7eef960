"""Fit a study's mixed model to a filled-in run sheet."""

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from blockopt._runtime import Warn, gathering
from designer.assess.fitting.analysis import TargetEstimate, TermEstimate, analyse
from designer.assess.wording import scale_in_words
from designer.io.filled import read_filled
from designer.io.runs import RunsLike
from designer.io.studyfile import StudyLike, load_unfitted

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class Fit:
    """A study's mixed model, fitted to the responses of an experiment. `fit` returns one.

    The variances and other parameters have their names in [prior], and are None if the model lacks them.

    Attributes:
        terms: Each coefficient by name, with its `estimate`, `standard_error`, `interval` and `p_value`.
        joint_tests: The p-value of the F test of each term that has several coefficients.
        targets: Each of the study's [targets] by name, with its `description`, `estimate`, `standard_error`
            and `interval`; and for all pairs of levels, the same of each in `pairs`.
        alpha: The intervals have the level 1 − alpha.
        blocks: The number of blocks that were fitted.
        runs: The number of runs that were fitted, which leaves out any without a response.
        warnings: What to know of the data and the fit.
        sigma2: The variance of the block effect; with random slopes, of the first random effect.
        covariance: With random slopes, the random effects' covariance matrix, by their names.
        run_sigma2: The variance of the effect on each run.
        theta: The negative binomial's θ, in its variance μ + μ²/θ.
        natural_response: The share that responds untreated.
        residual_variance: The variance of a Gaussian response within a block.
    """

    terms: dict[str, TermEstimate]
    joint_tests: dict[str, float]
    targets: dict[str, TargetEstimate]
    alpha: float
    blocks: int
    runs: int
    warnings: tuple[str, ...]
    sigma2: float
    covariance: dict[str, dict[str, float]] | None = None
    run_sigma2: float | None = None
    theta: float | None = None
    natural_response: float | None = None
    residual_variance: float | None = None
    _scale: str = field(default="", repr=False, compare=False)  # of the coefficients, in words

    def to_dict(self) -> dict[str, Any]:
        """As plain JSON values, as `blockopt fit --json` prints them."""
        values = asdict(
            self, dict_factory=lambda pairs: {k: list(v) if isinstance(v, tuple) else v for k, v in pairs}
        )
        del values["_scale"]
        return values

    def to_frame(self, table: str = "terms") -> "DataFrame":
        """One of the fit's tables, as a data frame. It needs pandas.

        Args:
            table: "terms", "joint_tests" or "targets". An interval's end is NaN if it has none.
        """
        from blockopt import _frames

        return _frames.of_fit(self, table)

    def _repr_html_(self) -> str:
        from blockopt import _notebook

        return _notebook.of_fit(self)


def fit(study: StudyLike, runs: RunsLike, *, warn: Warn | None = None) -> Fit:
    """Analyse an experiment: fit the study's mixed model to its responses.

    The fit is by maximum likelihood; or for a Gaussian response, by REML.

    Args:
        study: The path of a study file, or a mapping with the same keys. It needs no [prior].
        runs: A filled-in run sheet: a .csv or .xlsx file, a data frame or a list of mappings. The responses
            are in the column "response", or in the one that the formula's left side names. A run whose
            response is missing is left out, with a warning.
        warn: Receives warnings as text. By default they are issued as `BlockoptWarning`.

    Returns:
        The coefficients, the variances and the study's targets.
    """
    loaded = load_unfitted(study)
    warnings, gather = gathering(warn)
    for caution in loaded.cautions:
        gather(caution)
    observed = read_filled(runs, loaded, gather)
    found, effects = analyse(observed, gather), loaded.model.effects
    rows = (dict(zip(effects.names, row, strict=True)) for row in found.effects.tolist())
    return Fit(
        found.terms,
        found.joint_tests,
        found.targets,
        loaded.options.alpha,
        observed.blocks,
        len(observed.y),
        tuple(warnings),
        float(found.effects[0, 0]),
        None if effects.is_lone_intercept else dict(zip(effects.names, rows, strict=True)),
        **found.parameters,
        _scale=scale_in_words(loaded),
    )
