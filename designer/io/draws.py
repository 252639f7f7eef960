"""Prior draws: a column for each term, as blockopt, R or brms names it."""

import difflib
import re
from collections.abc import Collection, Sequence
from itertools import permutations, product
from pathlib import Path

import numpy as np

from designer.io.tables.cells import NumberReader, quoted
from designer.io.tables.headers import Names, caseless
from designer.io.tables.table import Table, open_table
from surrogates.errors import InputError
from surrogates.protocol import Array

_MAX_REORDERED = 4  # parts of an interaction; the orders of more are too many to list
_MISSPELLING_SIMILARITY = 0.8  # by difflib's ratio: about one wrong letter in six

# What each optional column holds, and the headings that probably mean it.
_OPTIONAL = {
    "sigma2": (
        "the variance of the block effect (square a standard deviation first)",
        r".*(sigma|σ|variance).*|(block|re)?_?(sd|var|s2|s\^2|sig2|tau2?)([_.(\[].*|block)?",
    ),
    "weight": ("the weight of each draw", r".*weight.*|w|wts?|wgts?|prob|probability"),
}


def read_draws(path: Path, required: Sequence[str], optional: Sequence[str]) -> dict[str, Array]:
    """A column of finite numbers for each required name, and for each optional one that the file has."""
    names = Names(required, optional, {term: _spellings(term) for term in required})
    with open_table(path, names) as table:
        columns = names.locate(_without_centred_intercept(table.header), table.place)
        _refuse_misspelt(table, columns.values(), [name for name in optional if name not in columns])
        reader = NumberReader(table.sheet.delimiter)
        parts: dict[str, list[Array]] = {name: [] for name in (*required, *optional) if name in columns}
        for piece in table.pieces(columns):
            for name, part in parts.items():
                part.append(values := piece.numbers(name, reader))
                if name in _OPTIONAL and name not in required and values.min() < 0:
                    index = int(np.argmax(values < 0))
                    raise InputError(
                        f"{piece.place(index, name)}: {values[index]:g} is negative; give 0 or more"
                    )
        reader.finish()
    return {name: np.concatenate(part) for name, part in parts.items()}


def _spellings(term: str) -> set[str]:
    """The headings that R, brms or patsy may give a term, with an interaction's parts in any order."""
    parts = re.split(r":(?![^\[]*\])", term)
    if term == "intercept":
        forms = {"intercept", "(Intercept)", "Intercept"}
    elif len(parts) <= _MAX_REORDERED:
        choices = product(*map(_part_spellings, parts))
        forms = {":".join(order) for choice in choices for order in permutations(choice)}
    else:
        forms = {term, ":".join(_part_spellings(part)[-1] for part in parts)}
    forms |= {"b_" + re.sub(r"[()]", "", form).replace("^", "E") for form in forms} | {f"b_{term}"}
    return forms | set(map(_as_make_names, forms))


def _part_spellings(part: str) -> list[str]:
    """R's own comes last."""
    if level := re.fullmatch(r"(.+?)\[(.*)\]", part):
        return [part, f"{level[1]}[T.{level[2]}]", level[1] + level[2]]
    if "^" in part:
        starred = part.replace("^", "**")
        return [part, starred, f"I({starred})", f"I({part})"]
    return [part]


def _as_make_names(name: str) -> str:
    """What R's `data.objective` and `read.csv` do to a name."""
    return re.sub(r"[^\w.]", ".", name if name[:1].isalpha() else f"X{name}")


def _without_centred_intercept(header: Sequence[str]) -> Sequence[str]:
    """Beside b_Intercept, brms writes Intercept, which is that of centred predictors."""
    keys = list(map(caseless, header))
    if "b_intercept" not in keys:
        return header
    return ["" if key == "intercept" else heading for key, heading in zip(keys, header, strict=True)]


def _refuse_misspelt(table: Table, used: Collection[int], absent: Sequence[str]) -> None:
    """Refuse an unused column that looks like an absent optional one, such as "sd_block" for sigma2."""
    spare = (heading for column, heading in enumerate(table.header) if column not in used)
    for heading, name in product(spare, absent):
        meaning, pattern = _OPTIONAL.get(name, (name, re.escape(name)))
        key = caseless(heading)[:100]
        if re.fullmatch(pattern, key) or (
            key[:1] == name[0] and difflib.get_close_matches(key, [name], 1, _MISSPELLING_SIMILARITY)
        ):
            raise InputError(
                f"{table.place}: the column {quoted(heading)} would be ignored; "
                f"name it {name} if it holds {meaning}, or else delete it"
            )
