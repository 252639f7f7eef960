"""Refusing what cannot estimate the model: a region, a number of blocks, or a design."""

from collections.abc import Sequence

import numpy as np

from designer.study import Draws, Model, Study
from designer.study.layout.listing import every_block
from designer.study.layout.moves import random_blocks
from surrogates.errors import InputError
from surrogates.protocol import Array

_REGION_TOLERANCE = 1e-10  # natural units can leave terms this near to collinear, at no harm
_DESIGN_TOLERANCE = 1e-8  # of singular values, whose squares are then lost in rounding
_LEAST_SHARE = 1e-6  # of a term in a combination, below which it is there only by rounding
_LARGEST_TERM = 1e150  # its square must be finite
_MOST_COUNT_BY_VARIANCE = 1e12  # leaves four digits of the information between blocks
_NUMBERS_AT_ONCE = 1 << 20


def orthonormal_basis(model: Model, runs: Array) -> Array:
    """The matrix that makes the terms orthonormal over runs (n, factors) from all over the region."""
    terms = model.matrix(runs) / np.sqrt(len(runs))
    sizes = np.linalg.norm(terms, axis=0)
    if names := _confounded(model, terms, np.diag(1 / np.where(sizes > 0, sizes, 1)), _REGION_TOLERANCE):
        remedy = _mixture_remedy(model, terms) or (
            "drop a term, add levels or loosen a constraint (or, if a range lies very far from 0, centre the "
            "factor, as in I(x - 1000), and give the prior for the centred terms)"
        )
        raise InputError(
            "[model] formula: no design can estimate this model, as no allowed runs tell apart the effects "
            f"of: {names}; {remedy}"
        )
    return np.linalg.inv(np.linalg.qr(terms, "r"))


def require_defined(study: Study, blocks: Sequence[Array]) -> None:
    """Someone's runs may lie outside the region, as a control at dose 0 does in a model of log(dose)."""
    runs = np.concatenate(blocks)
    with np.errstate(all="ignore"):
        columns = np.column_stack([study.model.matrix(runs), study.model.offset(runs)])
        faults = np.argwhere(~(np.abs(columns) < _LARGEST_TERM))
    if len(faults):
        run, term = faults[0]
        settings = study.region.describe(runs[run])
        name = [*(f"term {name}" for name in study.model.names), "offset"][term]
        may_be_control = study.response.is_bounded and not study.model.controls and 0 in runs[run]
        raise InputError(
            f"the design has a run with {settings}, where the {name} is "
            "undefined or too large; correct or delete the run, or shift the term as in log(dose + 1)"
            + ". If it is an untreated control, give [prior] natural_response"
            * may_be_control
        )


def require_moderate_counts(model: Model, runs: Array, draws: Draws) -> None:
    """Information between blocks is about 1/σ², and is what is left of terms as large as the mean count."""
    terms, offset = model.matrix(runs).T, model.offset(runs)
    pieces = np.array_split(draws.beta, 1 + len(draws) * len(runs) // _NUMBERS_AT_ONCE)
    log_means = np.concatenate([(beta @ terms + offset).max(axis=1) for beta in pieces]) + draws.sigma2 / 2
    if draws.weight @ (draws.sigma2 * np.exp(np.minimum(log_means, 300))) > _MOST_COUNT_BY_VARIANCE:
        raise InputError(
            f"[prior]: a run's mean count reaches exp({log_means.max():.3g}), and rounding would spoil the "
            "result; check the coefficients against the factors' units, and that sigma2 is on the log scale"
        )


def require_estimable(model: Model, basis: Array, blocks: Sequence[Array]) -> None:
    if names := _confounded(model, model.matrix(np.concatenate(blocks)), basis, _DESIGN_TOLERANCE):
        raise InputError(
            f"the design cannot estimate the model, as its runs cannot tell apart the effects of: {names}; "
            "add blocks with other settings, or drop terms"
        )


def require_estimable_layout(study: Study, basis: Array, count: int, already_run: Sequence[Array]) -> None:
    """Runs that could estimate the model may never come together in the blocks that are allowed."""
    if (blocks := every_block(study.layout, count)) is None:
        blocks = random_blocks(study.layout, np.random.default_rng(0), count)
    terms = study.model.matrix(np.concatenate([*blocks, *already_run]))
    if names := _confounded(study.model, terms, basis, _DESIGN_TOLERANCE):
        keys = [
            *(rule.key for rule in study.layout.rules),
            *["by_position"] * int(study.region.is_positional.any()),
        ]
        raise InputError(
            f"no design can estimate this model, as the blocks that keep {' and '.join(keys)} cannot tell "
            f"apart the effects of: {names}; allow more kinds of block, or drop a term"
        )


def require_enough_blocks(study: Study, basis: Array, pairs: Array, already_run: Sequence[Array]) -> None:
    """`pairs` are random blocks of two, which show how the terms can vary within a block."""
    blocks, m, p = study.options.blocks, study.block_size, len(study.model.names)
    if blocks is None:
        if already_run:
            raise InputError(
                "augmenting needs the number of blocks to add; give --blocks, or [design] blocks"
            )
        return
    known = np.concatenate([np.zeros((1, p)), *(study.model.matrix(block) @ basis for block in already_run)])
    within = np.diff(study.model.matrix(pairs) @ basis, axis=1)[:, 0]
    missing, between = p - _rank(known), p - _rank(np.concatenate([known, within]))
    also = " that the blocks already run leave open" if already_run else ""
    if blocks * m < missing:
        raise InputError(
            f"blocks = {blocks} gives {blocks * m} runs, too few for the {missing} coefficients{also}; "
            f"use at least {max(-(-missing // m), between)} blocks, or a smaller model"
        )
    if blocks < between:
        raise InputError(
            f"blocks = {blocks} is too few: {between} coefficients{also} (the intercept and terms in "
            f"per-block factors) can be told apart only between blocks; use at least {between} blocks, or a "
            "smaller model"
        )


def _mixture_remedy(model: Model, terms: Array) -> str | None:
    """If some factors have a fixed total, as a mixture's components do, which makes the intercept idle."""
    plain = [j for j, name in enumerate(model.names) if isinstance(model.formula.variables.get(name), int)]
    if "intercept" not in model.names or len(plain) < 2:
        return None
    ones, settings = terms[:, model.names.index("intercept")], terms[:, plain]
    shares = np.linalg.lstsq(settings, ones)[0]
    counts = np.abs(shares) * np.linalg.norm(settings, axis=0) > _LEAST_SHARE
    if counts.sum() < 2 or np.linalg.norm(settings @ shares - ones) > _DESIGN_TOLERANCE:
        return None
    added = [
        f"{share:.6g} for {model.names[j]}"
        for j, share, each in zip(plain, shares, counts, strict=True)
        if each
    ]
    return (
        "these factors have a fixed total, as in a mixture, so start the formula with 0 + to drop the "
        "intercept, and leave out their squares. The prior keeps its meaning if each coefficient gains a "
        f"share of the intercept: {', '.join(added)}"
    )


def _confounded(model: Model, terms: Array, basis: Array, tolerance: float) -> str:
    """The names of the terms in any combination that is 0 at every run."""
    _, sizes, directions = np.linalg.svd(np.linalg.qr(terms @ basis, "r"))
    lost = basis @ directions[np.sum(sizes > tolerance * sizes[0]) :].T
    shares = np.linalg.norm(lost, axis=1) / np.linalg.norm(basis, axis=1)
    return ", ".join(name for name, share in zip(model.names, shares, strict=True) if share > _LEAST_SHARE)


def _rank(matrix: Array) -> int:
    return int(np.linalg.matrix_rank(matrix, tol=1e-4))
