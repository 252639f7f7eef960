"""The families of response. A new one is a file here, and an entry in `FAMILIES`."""

from collections.abc import Mapping, Sequence
from typing import cast

from surrogates.errors import InputError
from surrogates.families.binomial import Binomial
from surrogates.families.extended import Extended
from surrogates.families.gaussian import Gaussian
from surrogates.families.natural_response import NaturalResponse
from surrogates.families.negative_binomial import NegativeBinomial
from surrogates.families.poisson import Poisson
from surrogates.families.run_effect import RunEffect
from surrogates.links import LINKS
from surrogates.response import Response

# The first that takes a link is its default; and the first of all is the default without one.
FAMILIES: Mapping[str, type[Response]] = {
    family.family: family for family in (Binomial, Poisson, NegativeBinomial, Gaussian)
}
# Each wraps those before it.
EXTENSIONS: tuple[type[Extended], ...] = (NaturalResponse, RunEffect)


def links_of(family: str) -> list[str]:
    """The names of the links that go with a family, its default first."""
    return [name for name, link in LINKS.items() if isinstance(link, FAMILIES[family].link_type)]


def plain_response(family: str | None, link: str | None, trials: int | Sequence[int] = 1) -> Response:
    """As `response_of`, before the parameters are known: the family's own have arbitrary values."""
    family = family or next((name for name in FAMILIES if link in links_of(name)), next(iter(FAMILIES)))
    if family not in FAMILIES:
        raise InputError(f"family {family!r} is unknown; use {' or '.join(FAMILIES)}")
    known = links_of(family)
    if link and link not in known:
        raise InputError(f"link {link!r} does not go with family {family}; use {', '.join(known)}")
    each = tuple(trials) if isinstance(trials, list | tuple) else cast(int, trials)
    return FAMILIES[family](LINKS[link or known[0]], each)


def possible_parameters(plain: Response) -> list[str]:
    """The names of those that a response of its family has, or may be given."""
    optional = (each.own_parameters[0].name for each in EXTENSIONS if not each.obstacle(plain))
    return [*plain.parameters, *optional]


def response_of(
    family: str | None = None,
    link: str | None = None,
    trials: int | Sequence[int] = 1,
    **parameters: float | None,
) -> Response:
    """The response with these names, of which either fills in the other; the inverse of `identity`.

    `parameters` go by their names in `PARAMETERS`. None is the same as leaving one out.
    """
    given = {name: value for name, value in parameters.items() if value is not None}
    plain = plain_response(family, link, trials)
    family = plain.family
    own = FAMILIES[family].own_parameters
    for parameter in own:
        if parameter.name not in given:
            raise InputError(f"{parameter.name} is missing; the family {family} needs {parameter.meaning}")
    response = plain.changed(**{parameter.name: given.pop(parameter.name) for parameter in own})
    for extension in EXTENSIONS:
        if (name := extension.own_parameters[0].name) in given:
            response = extension.of(response, given.pop(name))
    for name in given:
        owners = [
            key for key, kind in FAMILIES.items() if name in (each.name for each in kind.own_parameters)
        ]
        raise InputError(
            f"{name} is for the family {' or '.join(owners)}, not {family}; set that family, or leave it out"
        )
    return response


def trainable_families() -> list[str]:
    """The families for which a surrogate can be trained, if only with a further parameter."""

    def is_trainable(plain: Response) -> bool:
        extended = (each.of(plain, 0) for each in EXTENSIONS if not each.obstacle(plain))
        return any(response.training_facts for response in (plain, *extended))

    return [name for name in FAMILIES if is_trainable(plain_response(name, None))]


def trainable_links() -> list[str]:
    """The links for which a surrogate can be trained, the default first."""
    return list(dict.fromkeys(link for family in trainable_families() for link in links_of(family)))
