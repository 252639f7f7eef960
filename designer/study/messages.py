"""Pieces of the messages that refuse a study."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches

from surrogates.errors import InputError

_LONGEST_QUOTE = 60
_MOST_LISTED = 20


def quoted(value: object) -> str:
    text = repr(value)
    return text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}…"


def suggestion(given: str, known: Iterable[str]) -> str:
    by_case = {name.casefold(): name for name in known}
    if nearest := get_close_matches(given[:_LONGEST_QUOTE].casefold(), by_case, n=1):
        return f"did you mean {by_case[nearest[0]]!r}?"
    names = list(by_case.values())
    return f"use one of: {', '.join(names[:_MOST_LISTED])}{', …' if names[_MOST_LISTED:] else ''}"


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put the place in front of any refusal raised inside."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def listed(names: Sequence[str]) -> str:
    """The first dozen, and how many more."""
    return ", ".join(names[:12]) + (f" and {len(names) - 12:,} more" if len(names) > 12 else "")
