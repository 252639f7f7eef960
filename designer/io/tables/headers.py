"""Which column of a header is which."""

import difflib
import unicodedata
from collections.abc import Collection, Mapping, Sequence

from designer.io.tables.cells import quoted, trimmed
from surrogates.errors import InputError

_MOST_LISTED = 12  # names in one message


def without_spaces(name: str) -> str:
    return "".join(unicodedata.normalize("NFC", trimmed(name)).split())


def caseless(name: str) -> str:
    """What is left of a name when letter case and spaces do not count."""
    return without_spaces(name).casefold()


class Names:
    """The columns to look for. `spellings` gives other ways to write some of them."""

    def __init__(
        self,
        required: Sequence[str],
        optional: Sequence[str] = (),
        spellings: Mapping[str, Collection[str]] | None = None,
    ) -> None:
        self.required = required
        # From the closest likeness to the loosest: each maps a heading to the names that it may mean.
        self._tiers: list[dict[str, set[str]]] = [{}, {}, {}, {}, {}]
        for name in (*required, *optional):
            others = (spellings or {}).get(name, ())
            forms = (
                [name],
                [without_spaces(name)],
                map(without_spaces, others),
                [caseless(name)],
                map(caseless, others),
            )
            for tier, keys in zip(self._tiers, forms, strict=True):
                for key in keys:
                    tier.setdefault(key, set()).add(name)

    def count_required(self, cells: Sequence[str]) -> int:
        """How many of the required names a row may hold."""
        keys = set(map(caseless, _uncommented(cells)))
        meant = {name for tier in self._tiers[3:] for key in keys for name in tier.get(key, ())}
        return len(meant.intersection(self.required))

    def locate(self, header: Sequence[str], place: str) -> dict[str, int]:
        """The column index of each name in the header. A missing required name, or a doubtful one, raises."""
        header = _uncommented(header)
        found: dict[str, int] = {}
        for tier, key in zip(
            self._tiers, (trimmed, without_spaces, without_spaces, caseless, caseless), strict=True
        ):
            settled, taken = set(found), set(found.values())
            for column, heading in enumerate(header):
                meant = tier.get(key(heading), set())
                if column in taken or not meant:
                    continue
                name, *rivals = sorted(meant - settled) or sorted(meant)[:1]
                if rivals:
                    raise InputError(
                        f"{place}: the column {quoted(heading)} may be {name} or {rivals[0]}; "
                        "spell it as the study does"
                    )
                if name not in found:
                    found[name] = column
                elif name not in settled or not _differ_in_case(heading, header[found[name]]):
                    first, second = sorted((found[name], column))
                    raise InputError(
                        f"{place}: columns {first + 1} and {second + 1}, {quoted(header[first])} and "
                        f"{quoted(header[second])}, both stand for {name}; delete or rename one"
                    )
        if missing := [name for name in self.required if name not in found]:
            spare = [
                trimmed(heading) for column, heading in enumerate(header) if column not in found.values()
            ]
            raise InputError(
                f"{place}: there is no column for {listed(missing)}; {_remedy(missing[0], spare)}"
            )
        return found


def listed(names: Sequence[str]) -> str:
    """For a message: the first few names, and a count of the rest."""
    return ", ".join(names[:_MOST_LISTED]) + (
        f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
    )


def _uncommented(header: Sequence[str]) -> list[str]:
    """NumPy's `savetxt` puts "# " before a header."""
    return [heading.removeprefix("# ") for heading in header]


def _differ_in_case(one: str, other: str) -> bool:
    return caseless(one) == caseless(other) and without_spaces(one) != without_spaces(other)


def _remedy(name: str, spare: Sequence[str]) -> str:
    near = [heading for heading in spare if caseless(heading).startswith(caseless(name))]
    if near := near or difflib.get_close_matches(name, [heading[:100] for heading in spare], n=1):
        return f"if {quoted(near[0])} is {name}, rename it"
    others = [quoted(heading) for heading in spare if heading]
    return f"add one, or rename one of {listed(others)}" if others else "add one"
