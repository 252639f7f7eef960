"""Options whose help lists the names in a table. The tables load NumPy, so only that help reads them."""

from collections.abc import Callable, Iterable
from typing import Any

import click


def option_of(flag: str, names: Callable[[], Iterable[str]], help: str, **attributes: Any) -> Any:
    """As `click.option`. In `help`, {names} lists the names, and {first} is the first of them."""

    class TableOption(click.Option):
        def get_help_record(self, ctx: click.Context) -> tuple[str, str] | None:
            *others, last = names()
            self.help = help.format(names=f"{', '.join(others)} or {last}", first=others[0])
            return super().get_help_record(ctx)

    return click.option(flag, cls=TableOption, **attributes)


def study_methods() -> Iterable[str]:
    from surrogates.methods import method_choices

    return method_choices()


def methods() -> Iterable[str]:
    from surrogates.methods import METHODS

    return METHODS


def families() -> Iterable[str]:
    from surrogates.families import FAMILIES

    return FAMILIES


def links() -> Iterable[str]:
    from surrogates.links import LINKS

    return LINKS


def trainable_families() -> Iterable[str]:
    from surrogates import families

    return families.trainable_families()


def trainable_links() -> Iterable[str]:
    from surrogates import families

    return families.trainable_links()


def correlations() -> Iterable[str]:
    from surrogates.approximate.correlations import CORRELATIONS

    return CORRELATIONS
