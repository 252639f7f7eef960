"""A run's distribution, as the arguments of `predict` and `train` state it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from blockopt._arguments import whole_number
from surrogates.errors import InputError
from surrogates.families import EXTENSIONS, response_of
from surrogates.parameters import PARAMETERS
from surrogates.response import Response, Trials


def stated_response(
    family: str | None = None, link: str | None = None, trials: Any = None, **parameters: Any
) -> Response:
    """From arguments that are not yet checked. None is the same as leaving one out."""
    return response_of(family, link, _trials(1 if trials is None else trials), **parameters)


def require_agreement(response: Response, **stated: Any) -> None:
    """Refuse whatever is stated that a surrogate's `response` contradicts. None states nothing."""
    # A response without a run effect has a run variance of 0, and so on.
    facts = {each.own_parameters[0].name: 0.0 for each in EXTENSIONS} | response.identity()
    for name, given in stated.items():
        if given is None:
            continue
        if name in PARAMETERS:
            PARAMETERS[name].check(given)
        if not np.all(np.asarray(_trials(given) if name == "trials" else given) == facts.get(name)):
            # The response's own words round its parameters, and might seem to agree.
            its_own = f" ({name} = {facts[name]!r})" if name in response.parameters else ""
            raise InputError(
                f"{name} is {given}, but the surrogate is for {response}{its_own}; leave it out, or use "
                "another one"
            )


def _trials(trials: Any) -> Trials:
    is_listed = isinstance(trials, Sequence) and not isinstance(trials, str)
    if len(trials) if is_listed else np.ndim(trials) and np.size(trials):
        return tuple(whole_number("an entry of trials", each) for each in trials)
    return whole_number("trials", trials)
