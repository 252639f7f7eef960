"""Exact Q: every outcome, integrated over the block effect to a stated accuracy."""

from surrogates.protocol import Information
from surrogates.response import Response

DEFAULT_ACCURACY = 1e-8


def exact_information(response: Response, accuracy: float = DEFAULT_ACCURACY) -> Information:
    """The fastest exact route for a response. `accuracy` bounds the error, relative to Q's largest entry."""
    if response.family == "poisson":
        from surrogates.exact.poisson import ExactPoisson

        return ExactPoisson(accuracy)
    if response.link == "logit":
        from surrogates.exact.collapsed import CollapsedLogit

        return CollapsedLogit(response, accuracy)
    from surrogates.exact.halves import SplitEnumeration

    return SplitEnumeration(response, accuracy)
