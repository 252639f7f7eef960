"""The names that R, brms, statsmodels and SAS give to a model's coefficients."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from designer.study.factors import LOGICAL_LEVELS
from designer.study.syntax import Node, parse
from surrogates.errors import InputError

_LONGEST_NAME = 1000  # more than any coefficient's; a longer cell is not worth parsing
_INTERCEPTS = ("intercept", "Intercept", "(Intercept)", "const")
_BRMS_LETTERS = {"+": "P", "-": "M", "*": "MU", "/": "D", "^": "E", "=": "EQ", "$": "USD"}
_TO_BRMS = str.maketrans({**dict.fromkeys("()[],\"'?"), **_BRMS_LETTERS})
_AS_FACTOR = re.compile(r"\b(?:as\.factor|factor|relevel|C)\(([^(),:]+)(?:,[^:\[\]]*)?\)")
_RAW_POWER = re.compile(r"\bpoly\(([^(),:]+),[^():]*raw=T(?:RUE)?\)(\d+)")


class Part(NamedTuple):
    """A column is a product of parts. Each is a factor's setting, its being at one level, or arithmetic."""

    variable: str
    level: str | None = None
    is_sum: bool = False  # whether it is also −1 at the last level, as in another program's sum contrasts

    def __str__(self) -> str:
        return self.variable if self.level is None else f"{self.variable}[{'S.' * self.is_sum}{self.level}]"


Column: TypeAlias = frozenset[Part]  # of a model matrix; the intercept's has no parts
_Table: TypeAlias = dict[str, set[Column]]


class Reading(NamedTuple):
    """The columns that a name may stand for. They need not be the model's own: `lotA` may be its baseline."""

    columns: frozenset[Column] = frozenset()
    looseness: int = 0  # 0 for the model's own name, and more for each liberty that was taken
    ignores_case: bool = False


def name_of(parts: Iterable[Part]) -> str:
    return ":".join(map(str, parts)) or "intercept"


class Spellings:
    """Reads names. `in_r` has each variable as R writes it, and `levels` those of the categorical ones."""

    def __init__(
        self, columns: Sequence[Sequence[Part]], in_r: Mapping[str, str], levels: Mapping[str, Sequence[str]]
    ) -> None:
        self._own = {name_of(column): frozenset(column) for column in columns}
        self._categorical = set(map(_squeezed, levels))
        plain: list[tuple[str, Column]] = [(name, frozenset()) for name in _INTERCEPTS]
        brms = []
        for variable, written in in_r.items():
            for level in levels.get(variable, [""]):
                column = frozenset([Part(variable, level or None)])
                brms.append((_squeezed(written + level).translate(_TO_BRMS), column))
            for text, part in _forms(variable, written, levels.get(variable)):
                plain.append((_squeezed(text), frozenset([part])))
        brms += plain
        dotted = [(_dotted(text), column) for text, column in brms]
        self._tables = {
            ignores_case: [_table(pairs, ignores_case) for pairs in (plain, brms, dotted)]
            for ignores_case in (False, True)
        }

    def read(self, name: str) -> Reading:
        """The closest reading of a name, which has no columns if there is none."""
        if name in self._own:
            return Reading(frozenset([self._own[name]]))
        if len(name) <= _LONGEST_NAME:
            for looseness, (columns, ignores_case) in enumerate(self._attempts(name), 1):
                if columns:
                    return Reading(frozenset(columns), looseness, ignores_case)
        return Reading()

    def _attempts(self, name: str) -> Iterator[tuple[set[Column], bool]]:
        written = _RAW_POWER.sub(r"I(\1^\2)", re.sub(r"\bnp\.", "", _squeezed(name))).replace("^1)", ")")
        written = _AS_FACTOR.sub(lambda call: call[1] if call[1] in self._categorical else call[0], written)
        is_dotted = "." in written and re.fullmatch(r"[\w.]+", written)  # as R's make.names leaves a name
        for ignores_case, (plain, brms, dotted) in self._tables.items():
            fold = str.casefold if ignores_case else str
            for text in dict.fromkeys([_squeezed(name), written]):
                yield _products(fold(text), plain, ":*"), ignores_case
            yield _products(fold(written).removeprefix("b_"), brms, ":"), ignores_case
            if is_dotted or re.match(r"X\d", written):
                for text in (written, re.sub(r"^b_|^X(?=[\W\d_])", "", written)):
                    yield _products(fold(_dotted(text)), dotted, "."), ignores_case


def _forms(variable: str, in_r: str, levels: Sequence[str] | None) -> Iterator[tuple[str, Part]]:
    if levels is None:
        square = re.fullmatch(r"(\w+)\^2", variable)
        in_sas = f"{square[1]}*{square[1]}" if square else variable
        for text in (variable, in_r, _arithmetic(in_r) or in_r, in_sas):
            yield text, Part(variable)
        return
    for level in levels:
        is_logical = tuple(levels) == LOGICAL_LEVELS
        for spelt in {level, level.lower(), level.title()} if is_logical else [level]:
            for text in (f"{variable}[{spelt}]", f"{variable}[T.{spelt}]", variable + spelt):
                yield text, Part(variable, level)
            yield f"{variable}[S.{spelt}]", Part(variable, level, is_sum=True)


def _table(pairs: Iterable[tuple[str, Column]], ignores_case: bool) -> _Table:
    table: _Table = {}
    for text, column in pairs:
        table.setdefault(text.casefold() if ignores_case else text, set()).add(column)
    return table


def _products(text: str, table: _Table, separators: str) -> set[Column]:
    """Every way to read the text as parts with separators between. A level's name may hold one too."""

    def parts(piece: str) -> set[Column]:
        return table.get(piece) or table.get(_arithmetic(piece) or "", set())

    found = set(parts(text))
    for cut in (index for index, character in enumerate(text) if character in separators):
        for first in filter(None, parts(text[:cut])):
            used = {part.variable for part in first}
            rests = filter(None, _products(text[cut + 1 :], table, separators))
            found |= {first | rest for rest in rests if used.isdisjoint(part.variable for part in rest)}
    return found


def _arithmetic(text: str) -> str | None:
    """A call such as `I((x) - 5.0)` in one standard form, as R prints numbers in its own way."""

    def standard(node: Node) -> Node:
        if node.is_call("I"):
            return standard(node.operands[0])
        text = repr(float(node.text)) if node.kind == "number" else node.text
        return node._replace(text=text, operands=tuple(map(standard, node.operands)))

    try:
        tree = parse(text) if text.endswith(")") else None
    except InputError:
        return None
    return _squeezed(str(standard(tree))) if tree and tree.kind == "call" else None


def _squeezed(text: str) -> str:
    return re.sub(r"\s|`", "", unicodedata.normalize("NFC", text)).replace("**", "^")


def _dotted(text: str) -> str:
    return re.sub(r"\W+", ".", text).strip(".")
