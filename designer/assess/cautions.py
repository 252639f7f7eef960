"""What a result's reader must be told."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from designer.assess.findings import Findings
from designer.io.tables.headers import listed
from designer.methods.variants import MARGINAL
from designer.objective.frame import Frame
from designer.study.design import Design
from designer.study.region import SLACK, Region
from surrogates.links import weights
from surrogates.protocol import Array

MOST_DISAGREEMENT = 0.005
_WIDEST_GAP = 0.02
_LARGE_SIGMA2 = {"logit": 10.0, "cloglog": 5.0, "probit": 3.0}  # three times the link's own variance
_LEAST_SPREAD = 2e-3
_REPLICATE_DISTANCE = 0.01
_LEAST_WEIGHT = 1e-3  # about the expected number of rare outcomes in a run
_NEGLECT = {
    "Ds": "some of the terms that [design] terms leaves out, so the whole model may fail to fit; list them "
    "too, or drop them from the formula",
    "A": "some terms, as A adds variances in the coefficients' own units and others dwarf theirs; centre and "
    "scale the factors, as in I((x - 5) / 2), or use D",
}


def warn_of_search(findings: Findings) -> None:
    frame, method = findings.frame, findings.method
    warn = frame.runtime.warn
    if method.surrogate is not None and findings.disagreement > MOST_DISAGREEMENT:
        warn(
            f"surrogate {method.surrogate.id} and the check disagree by {findings.disagreement:.1%} in "
            "efficiency, so the design may fall short of the best; the criterion and bound given are the "
            "check's. Set a smaller [design] tolerance, or use the method exact"
        )
    elif method.aims_at_exact and (findings.reference.gap or 0) > _WIDEST_GAP:
        warn(
            "the search stopped before the equivalence theorem confirmed its optimum; another seed may do "
            "better"
        )
    if (criterion := frame.study.options.criterion) != "D" and _is_nearly_singular(findings):
        warn(f"this design all but gives up on {_NEGLECT[criterion]}")
    _warn_of_certainty(frame, findings.design)
    if method.name in MARGINAL and _has_large_variance(findings) and _has_replicates(frame, findings.design):
        warn(
            f"the method {method.name} has put replicates within a block, and σ² is large. Marginal "
            "approximations overrate such blocks (Waite and Woods found designs 73% efficient); use the "
            "method exact or asymptotic"
        )


def warn_of_pending(frame: Frame) -> None:
    recorded = frame.already_run.recorded if frame.already_run else ()
    if labels := [block.label for block in recorded if block.is_pending]:
        frame.runtime.warn(
            "every block of the sheet to augment is taken as run, though some are marked as not done and "
            f"have no response ({listed(labels)}); delete their rows if they will not be run"
        )


def warn_of_design(frame: Frame, design: Design) -> None:
    """Ways in which someone's design differs from those that it is measured against."""
    study, warn = frame.study, frame.runtime.warn
    _warn_of_certainty(frame, design)
    sizes = sorted({len(block) for block in design.blocks})
    if sizes != [study.block_size]:
        warn(
            f"the design has blocks of {', '.join(map(str, sizes))} runs; its efficiency is per block, "
            f"against the optimum for blocks of {study.block_size}"
        )
    runs = np.concatenate(design.blocks)
    faults = []
    for k, factor in enumerate(study.region.factors):
        settings = runs[:, k]
        if (
            factor.values is not None
            and not np.isclose(settings[:, None], factor.values, 1e-9, 0).any(axis=1).all()
        ):
            faults.append(f"{factor.name} takes a value that is not one of its levels")
        elif settings.min() < factor.low or settings.max() > factor.high:
            faults.append(
                f"{factor.name} runs from {settings.min():g} to {settings.max():g}, outside its range"
            )
        if factor.per_block and any(np.ptp(block[:, k]) > 0 for block in design.blocks):
            faults.append(f"{factor.name} changes within a block")
    faults = faults or list(_broken_rules(study.region, runs))
    spaces = {size: replace(frame.space, block_size=size) for size in sizes}
    if not (faults or study.options.repeats or all(spaces[len(b)].allows(b) for b in design.blocks)):
        faults.append("a block repeats a run, or nearly, and [design] repeats is false")
    if faults:
        warn(f"the design lies outside the study's region, and so may beat its optimum: {'; '.join(faults)}")


def _warn_of_certainty(frame: Frame, design: Design) -> None:
    """The best of useless designs is still 100% efficient."""
    study, mean = frame.study, frame.study.prior.mean()
    eta = mean.beta @ study.model.matrix(np.concatenate(design.blocks)).T
    reach = 3 * np.sqrt(mean.sigma2[0])
    if weights(study.response, eta - np.clip(eta, -reach, reach))[0].max() < _LEAST_WEIGHT:
        frame.runtime.warn(
            f"at the prior mean, every run's response is all but certain (η runs from {eta.min():.3g} to "
            f"{eta.max():.3g}), so the experiment may teach next to nothing; check the prior against the "
            "factors' units"
        )


def _broken_rules(region: Region, runs: Array) -> Iterator[str]:
    for rule, excess in zip(region.rules, region.excess(runs).T, strict=True):
        if excess.max() > SLACK:
            yield f"{rule} is broken, as by the run with {region.describe(runs[excess.argmax()])}"


def _is_nearly_singular(findings: Findings) -> bool:
    frame, design = findings.frame, findings.design
    terms = [frame.study.model.matrix(block) @ frame.basis for block in design.blocks]
    spread = np.linalg.eigvalsh(np.tensordot(design.weights, [f.T @ f for f in terms], 1))
    return bool(spread[0] < _LEAST_SPREAD * spread[-1])


def _has_large_variance(findings: Findings) -> bool:
    draws = findings.check.draws
    variances = draws.sigma2 if draws.covariance is None else np.trace(draws.covariance, axis1=1, axis2=2)
    return bool(
        variances @ draws.weight >= _LARGE_SIGMA2.get(findings.frame.study.response.link, np.inf) - 1e-9
    )


def _has_replicates(frame: Frame, design: Design) -> bool:
    return any(
        len(np.unique(frame.space.twins(block[:, None], _REPLICATE_DISTANCE))) < len(block)
        for block in design.blocks[design.already_run :]
    )
