"""The families of response. A new one is a file here, and an entry in `FAMILIES`."""

from collections.abc import Mapping

from surrogates.errors import InputError
from surrogates.families.binomial import Binomial
from surrogates.families.poisson import Poisson
from surrogates.links import LINKS
from surrogates.response import Response

# The first that takes a link is its default; and the first of all is the default without one.
FAMILIES: Mapping[str, type[Response]] = {family.family: family for family in (Binomial, Poisson)}


def links_of(family: str) -> list[str]:
    """The names of the links that go with a family, its default first."""
    return [name for name, link in LINKS.items() if isinstance(link, FAMILIES[family].link_type)]


def response_of(family: str | None = None, link: str | None = None, trials: int = 1) -> Response:
    """The response with these names. Either fills in the other."""
    family = family or next((name for name in FAMILIES if link in links_of(name)), next(iter(FAMILIES)))
    if family not in FAMILIES:
        raise InputError(f"family {family!r} is unknown; use {' or '.join(FAMILIES)}")
    known = links_of(family)
    if link and link not in known:
        raise InputError(f"link {link!r} does not go with family {family}; use {', '.join(known)}")
    return FAMILIES[family](LINKS[link or known[0]], trials)


def trainable_links() -> list[str]:
    """The links for which a surrogate can be trained, the default first."""
    return [name for name in LINKS if response_of(link=name).training_facts]
