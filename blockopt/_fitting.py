"""Fit a study's mixed model to a filled-in run sheet."""

from dataclasses import asdict, dataclass
from typing import Any

from blockopt._runtime import Warn, gathering
from designer.assess.fitting.analysis import TargetEstimate, TermEstimate, analyse
from designer.io.filled import RunsLike, read_filled
from designer.io.studyfile import StudyLike, load_unfitted


@dataclass(frozen=True)
class Fit:
    """The fitted model. Its parameters have their names in [prior], and are None if it lacks them.

    Attributes:
        terms: Each coefficient's estimate, standard error, interval and p-value, by name.
        joint_tests: The p-value of the F test of each term that has several coefficients.
        targets: The estimate, standard error and interval of each of the study's targets.
        alpha: The intervals have the level 1 − alpha.
        blocks: How many were fitted.
        runs: Likewise.
        warnings: What the reader should know of the data and the fit.
        sigma2: The variance of the block effect; with random slopes, of the first.
        covariance: With random slopes, their covariance matrix, by the effects' names.
        run_sigma2: The variance of the effect on each run.
        theta: Of the negative binomial.
        natural_response: The share that responds untreated.
        residual_variance: Of a Gaussian response.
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

    def to_dict(self) -> dict[str, Any]:
        """What `fit --json` prints."""
        return asdict(
            self, dict_factory=lambda pairs: {k: list(v) if isinstance(v, tuple) else v for k, v in pairs}
        )


def fit(study: StudyLike, runs: RunsLike, *, warn: Warn | None = None) -> Fit:
    """Fit the study's mixed model by maximum likelihood; or for a Gaussian response, by REML.

    Args:
        study: A TOML file, or a mapping with the same keys. It needs no [prior].
        runs: A filled-in run sheet, .csv or .xlsx; or its rows, each a mapping. The responses are in the
            column "response", or in the one that the formula's left side names.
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
    )
