"""What a result's reader must be told."""

from dataclasses import replace

import numpy as np

from designer.assess.findings import Findings
from designer.assess.wording import scale_in_words
from designer.methods.choice import LONGEST_SECONDS, exact_search_seconds
from designer.study import Study
from designer.study.design import Design
from designer.study.layout.moves import random_blocks
from designer.study.messages import quoted
from surrogates.methods import AVERAGED, EXACT
from surrogates.protocol import Array
from surrogates.runtime import Warn

MOST_DISAGREEMENT = 0.005  # in efficiency, between a surrogate and the check
_WIDEST_GAP = 0.02  # well past the widest at which a search is meant to stop
_LEAST_SPREAD = 2e-3  # of the eigenvalues of FᵀF; twice what regularising a singular optimum leaves
_TRIAL_BLOCKS = 256  # that stand for the region
_REPLICATE_DISTANCE = 0.01  # on the unit scales
_LEAST_WEIGHT = 1e-3  # about the expected number of rare outcomes in a run
_LARGE_ERROR = 0.02  # of Φ; an ordinary prior gives a tenth of it
_BLOCK_EFFECT_REACH = 3  # standard deviations


def unused_trials(study: Study) -> list[str]:
    """The formula names a column of trials, and neither a run sheet nor the study has given any."""
    named = study.model.formula.left.trials
    is_given = "trials" in study.given.model.model_fields_set or study.trials_column is not None
    if named is None or named.kind == "number" or is_given:
        return []
    return [
        f"[model] formula: the left side gives each run {quoted(str(named))} trials, which is not used: the "
        "figures are for 1 trial in each run; give the number as [model] trials"
    ]


def warn_of_search(findings: Findings, warn: Warn) -> None:
    """Ways in which a design that was searched for may disappoint."""
    method = findings.method
    if method.surrogate is not None and findings.disagreement > MOST_DISAGREEMENT:
        warn(
            f"surrogate {method.surrogate.id} and the check disagree by {findings.disagreement:.1%} in "
            "efficiency, so the design may fall short of the best; the criterion and bound given are the "
            "check's. Set a smaller [design] tolerance, or use the method exact"
        )
    elif method.kind.aims_at_exact and findings.reference.gap > _WIDEST_GAP:
        warn(
            "the search stopped before it could confirm that no better design exists; another seed may do "
            "better"
        )
    if findings.criterion.neglects and _is_nearly_singular(findings):
        warn(f"this design all but gives up on {findings.criterion.neglects}")
    warn_of_certainty(findings.study, findings.design, warn)
    if method.kind.is_marginal and _has_large_variance(findings) and _has_replicates(findings):
        warn(
            f"the method {method.name} has put replicates within a block, and the block variance is large. "
            "Approximations of its kind overrate such blocks (Waite and Woods found designs 73% efficient)"
            + _way_out(findings)
        )


def warn_of_reference(findings: Findings, warn: Warn) -> None:
    """Ways in which the figures given for any design may mislead."""
    if findings.score.prior_error > _LARGE_ERROR:
        warn(
            f"the criterion has a Monte Carlo error of about {findings.score.error:.0%}, because a few "
            "extreme draws from the prior dominate it, so the efficiency holds only for the draws that were "
            "taken; narrow the prior"
            + ", or use the criterion D, which such draws sway less"
            * (findings.criterion.neglects is not None)
        )
    elif findings.score.outcome_error > _LARGE_ERROR:
        warn(
            "these blocks have too many outcomes to sum, and simulating them leaves an error of about "
            f"{findings.score.outcome_error:.0%} in the criterion; take the efficiency as no more precise"
        )


def _way_out(findings: Findings) -> str:
    """Advice that names only a method that can serve the study."""
    study = findings.study
    if exact_search_seconds(study) < LONGEST_SECONDS:
        return f"; use the method {EXACT.name}"
    return f"; use the method {AVERAGED.name}"


def warn_of_certainty(study: Study, design: Design, warn: Warn) -> None:
    """The best of useless designs is still 100% efficient."""
    if study.response.link_function.is_linear:
        return
    mean, runs = study.prior.mean(), np.concatenate(design.blocks)
    eta = study.model.predictors(runs, mean.beta[0])
    reach = _BLOCK_EFFECT_REACH * np.sqrt(mean.sigma2[0])
    if study.response_in(runs).weights(eta - np.clip(eta, -reach, reach))[0].max() < _LEAST_WEIGHT:
        warn(
            f"at the prior mean, every run's response is all but certain (from {eta.min():.3g} to "
            f"{eta.max():.3g}{scale_in_words(study)}), so the experiment may teach next to nothing; check "
            "the prior against the factors' units"
        )


def _is_nearly_singular(findings: Findings) -> bool:
    """Against the whole region, and against the part that informs: a steep curve rightly keeps to a band."""
    study, design, basis = findings.study, findings.design, findings.objective.basis
    terms = [study.model.matrix(block) @ basis for block in design.blocks]
    moments = np.tensordot(design.weights, [f.T @ f for f in terms], 1)
    if not _is_flat(moments):
        return False
    runs = np.concatenate(random_blocks(study.layout, np.random.default_rng(0), _TRIAL_BLOCKS))
    region = _informative_moments(study, basis, runs)
    own = np.tensordot(design.weights, [_informative_moments(study, basis, x) for x in design.blocks], 1)
    return _is_flat(np.linalg.pinv(region) @ own)


def _is_flat(moments: Array) -> bool:
    eigenvalues = np.linalg.eigvals(moments).real
    return bool(eigenvalues.min() < _LEAST_SPREAD * eigenvalues.max())


def _informative_moments(study: Study, basis: Array, runs: Array) -> Array:
    """Σ w f fᵀ, with each run's own weight at the prior mean."""
    terms, eta = study.model.matrix(runs) @ basis, study.model.predictors(runs, study.prior.mean().beta[0])
    return (terms.T * study.response_in(runs).weights(eta)[0]) @ terms


def _has_large_variance(findings: Findings) -> bool:
    draws = findings.check.draws
    variances = np.trace(draws.covariance, axis1=1, axis2=2)
    return bool(variances @ draws.weight >= findings.study.response.link_function.large_variance - 1e-9)


def _has_replicates(findings: Findings) -> bool:
    design, runs = findings.design, replace(findings.study.layout, size=1)
    return any(
        len(np.unique(runs.first_alike(block[:, None], _REPLICATE_DISTANCE))) < len(block)
        for block in design.blocks[design.already_run :]
    )
