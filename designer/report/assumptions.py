"""The prior in plain words: the guesses as they were given, and what they and an ICC became."""

import math
from collections.abc import Iterator, Mapping

from designer.assess.implied import Belief
from designer.assess.wording import derived_prior_in_words, scale_in_words
from designer.report.axes import in_percent, number
from designer.study import Study
from designer.study.targets.base import in_words
from surrogates.parameters import NATURAL_RESPONSE

_MOST_DEVIATIONS = 1.959964  # within which 95% of blocks lie
_NOISE = 1e-3  # in a mean, as a share of its standard deviation
_LARGEST_LOG = 14.0  # of a factor that is worth printing


def guesses(study: Study) -> list[tuple[str, str]]:
    """Each one's settings, and its response or range."""
    shown, rows = in_percent if study.response.is_bounded else number, []
    for guess in study.given.prior.guesses or ():
        settings = {name: value for name, value in guess.items() if name != "response"}
        ends = guess["response"] if isinstance(guess["response"], list) else [guess["response"]]
        is_rate = any(
            study.model.has_in_offset(k) and factor.name not in settings
            for k, factor in enumerate(study.region.factors)
        )
        response = " to ".join(shown(float(end)) for end in ends) + " per unit of exposure" * is_rate
        rows.append((in_words(settings) or "on average", response))
    return rows


def rounded(prior: Mapping[str, Belief]) -> dict[str, Belief]:
    """A mean of 0 comes out of the draws as 2e-05 ± 0.2, which would puzzle a reader."""
    return {
        name: Belief(0.0 if abs(each.mean) < _NOISE * each.sd else each.mean, each.sd)
        for name, each in prior.items()
    }


def sentences(study: Study, prior: Mapping[str, Belief]) -> Iterator[str]:
    """Given the `beliefs` of the study."""
    link, mean = study.response.link_function, study.prior.mean()
    if derived := " ".join(derived_prior_in_words(prior, study)):
        yield derived
    if study.model.effects.is_lone_intercept and (sigma2 := float(mean.sigma2[0])) > 0:
        reach = _MOST_DEVIATIONS * sigma2**0.5
        what, spread = f"mean response{scale_in_words(study)}", f"±{number(reach, 2)}"
        if link.ratio_name and reach < _LARGEST_LOG:
            what, spread = link.ratio_name.removesuffix(" ratio"), f"a factor of {number(math.exp(reach), 3)}"
        yield (
            f"Blocks differ. With a block variance of {number(sigma2, 3)}, 95% of them are within {spread} "
            f"of a typical block in their {what}."
        )
    if NATURAL_RESPONSE.name in mean.parameters:
        share = in_percent(round(float(mean.parameters[NATURAL_RESPONSE.name][0]), 4))
        yield f"About {share} respond with no treatment at all, and the expected responses include them."
