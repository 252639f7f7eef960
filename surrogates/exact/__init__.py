"""Exact Q: every outcome, integrated over the block effect to a stated accuracy.

`Response.exact` picks the route. An accuracy bounds the error, relative to Q's largest entry.
"""

from surrogates.exact.limits import DEFAULT_ACCURACY
from surrogates.protocol import Information
from surrogates.response import Response


def exact_information(response: Response, accuracy: float = DEFAULT_ACCURACY) -> Information:
    """The fastest exact route for a response."""
    return response.exact(accuracy)
