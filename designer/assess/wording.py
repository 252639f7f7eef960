"""Targets and expected responses in words, for the terminal and the report alike."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from designer.assess.implied import Belief, Expected
from designer.study import Study
from surrogates.parameters import NATURAL_RESPONSE

if TYPE_CHECKING:
    from designer.assess.fitting.analysis import TargetEstimate, TermEstimate
    from designer.assess.power.targets import TargetPrecision

LARGEST_LOG = 50.0  # of a ratio that is worth printing
MOST_ALIKE_LISTED = 3  # runs of one block; past that, each kind is listed once
_SAMPLING_NOISE = 2e-3  # of a prior's mean, as a share of its standard deviation


def expected_in_words(expected: Expected, study: Study) -> str:
    """With its band, if the prior leaves one."""
    values = expected.mean, expected.low, expected.high
    mean, low, high = map(_percent if study.response.is_bounded else _number, values)
    return mean if low == high else f"{mean} ({low} to {high})"


def interval_in_words(target: "TargetPrecision | TargetEstimate | TermEstimate") -> str:
    if target.interval is None:
        return ""
    low, high = target.interval
    if low is None or high is None:
        return "unbounded" if low == high else f"{low:.4g} or more" if high is None else f"up to {high:.4g}"
    return f"{low:.4g} to {high:.4g}"


def target_sentences(name: str, target: "TargetPrecision", study: Study) -> Iterator[str]:
    """What it is, and whether the experiment is large enough for it."""
    is_difference, ratio_name = study.targets[name].is_difference, study.response.link_function.ratio_name
    ratio = ""
    if is_difference and ratio_name and target.estimate is not None and abs(target.estimate) < LARGEST_LOG:
        ends = [end for end in target.interval or () if end is not None and abs(end) < LARGEST_LOG]
        ratio = f": {ratio_name} {math.exp(target.estimate):.3g}"
        ratio += f" ({math.exp(ends[0]):.3g} to {math.exp(ends[1]):.3g})" if len(ends) == 2 else ""
    net = ", net of the natural response" * (
        NATURAL_RESPONSE.name in study.response.parameters and not is_difference
    )
    yield f"{name} {'compares' if target.pairs else 'is'} {target.description}{ratio}{net}."
    if target.pairs:
        errors = [each.standard_error for each in target.pairs.values()]
        least, most = f"{min(errors):.3g}", f"{max(errors):.3g}"
        yield (
            f"Each has a standard error of {least}."
            if least == most
            else f"Their standard errors run from {least} to {most}."
        )
    if target.detectable is not None and target.is_enough is None:
        scaled = (
            f" ({ratio_name} {math.exp(target.detectable):.3g})"
            if ratio_name and target.detectable < LARGEST_LOG
            else ""
        )
        yield (
            f"A difference of {target.detectable:.3g}{scaled} would be found with {study.options.power:.0%} "
            "power."
        )
    aim = (
        f"{100 * study.options.power:g}% power"
        if target.margin is None
        else f"an interval within ±{target.margin:g}"
    )
    needed = (
        f"{target.blocks_needed:,} block{'s' * (target.blocks_needed != 1)}"
        if target.blocks_needed
        else "over a million blocks"
    )
    if target.is_enough is not None:
        yield (
            f"The experiment is {'large enough' if target.is_enough else 'too small'}: {aim} takes {needed}."
        )
    elif target.blocks_needed:
        yield f"For {aim}, run {needed}."


def derived_prior_in_words(prior: Mapping[str, Belief], study: Study) -> Iterator[str]:
    """What the numbers became that the study gave in other terms, and how to read them."""
    if derived := list(_derived(prior, study)):
        yield from derived
        spread = ", each ± a standard deviation" * any("±" in each for each in derived)
        yield f"These are the model's own numbers{scale_in_words(study)}{spread}."


def scale_in_words(study: Study) -> str:
    """Empty where coefficients are in the response's own units."""
    link = study.response.link_function
    return f" on the {link.name} scale" * (not link.is_linear)


def separation_in_words(study: Study) -> str:
    """An example, for a reader who has not met the term."""
    if study.response.is_bounded:
        return "as when all respond above some setting and none below it"
    return "as when every count at some setting is 0"


def _derived(prior: Mapping[str, Belief], study: Study) -> Iterator[str]:
    given = study.given.prior
    if given.guesses is not None:
        yield (
            "The guesses became "
            f"{', '.join(f'{name} = {_belief(prior[name])}' for name in study.model.names)}."
        )
    if given.pilot is not None:
        values = ", ".join(
            f"{'block variance' if name == 'sigma2' else name} = {_belief(each)}"
            for name, each in prior.items()
        )
        yield f"The prior is what the pilot shows (its posterior, under weakly informative priors): {values}."
    elif given.icc is not None:
        icc = f" of {given.icc:g}" if isinstance(given.icc, float | int) else ""
        yield f"The ICC{icc} became a block variance of {_belief(prior['sigma2'])}."


def _belief(belief: Belief) -> str:
    mean = 0 if abs(belief.mean) < _SAMPLING_NOISE * belief.sd else belief.mean
    return f"{mean:.3g}" + f" ± {belief.sd:.2g}" * (belief.sd > 1e-9 * abs(mean))


def _percent(share: float) -> str:
    return f"{share:.0%}" if 0.095 <= share < 0.985 else f"{share:.1%}"


def _number(value: float) -> str:
    return f"{value:.3g}" if abs(value) < 1000 else f"{value:,.0f}" if abs(value) < 1e9 else f"{value:.3g}"
