"""From a formula to its terms, by R's rules, except that `x^2` is the square."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple, TypeAlias

from designer.study.arithmetic import Expression
from designer.study.factors import Factor, column_of
from designer.study.groupings import Groupings
from designer.study.left_side import LeftSide
from designer.study.messages import quoted
from designer.study.syntax import Node, parse
from surrogates.errors import InputError

MAX_TERMS = 200
_LONGEST_VARIABLE = 200

Term: TypeAlias = frozenset[str]  # of its variables' names; the intercept has none
INTERCEPT: Term = frozenset()


class Formula(NamedTuple):
    """Terms are in R's order. Variables are in order of appearance: a factor's column, or arithmetic."""

    variables: dict[str, int | Expression]
    fixed: list[Term]
    random: list[Term]
    group: str  # what the random part calls a block
    left: LeftSide
    offset: Expression | None
    run_group: str | None  # what it calls a run, if each has an effect


def read_formula(text: str, factors: Sequence[Factor]) -> Formula:
    left, tree = sides_of(text)
    reader = _Reader(factors)
    fixed = reader.with_intercept(tree)
    if not fixed:
        raise InputError("no term is left; give at least one")
    bars, offsets = list(reader.groupings), [*reader.offsets, *_exposure(left)]
    groupings = Groupings.of(bars, factors)
    random = reader.with_intercept(groupings.effects)
    if not random or reader.groupings != bars or len(reader.offsets) > len(offsets) - len(_exposure(left)):
        raise InputError(f"{quoted(str(groupings.effects))} is no set of random effects; write (1 | block)")
    total = reduce(lambda one, other: Node("operator", "+", (one, other)), offsets) if offsets else None
    offset = total and Expression.of(total, factors)
    return Formula(reader.variables, fixed, random, groupings.block, left, offset, groupings.run)


def names_in_offsets(text: str) -> list[str]:
    """They need not be factors, as a run sheet may give them. Those that a term uses too are left out."""
    left, tree = sides_of(text)
    offsets = [node for node in tree.walk() if node.is_call("offset")]
    inside, everywhere = (
        Counter(node.text for root in roots for node in root.walk() if node.kind == "name")
        for roots in ([*offsets, *_exposure(left)], [tree, *_exposure(left)])
    )
    return [name for name, count in inside.items() if count == everywhere[name]]


def sides_of(text: str) -> tuple[LeftSide, Node]:
    tree = parse(text)
    if tree.text == "~" and tree.kind in ("sign", "operator"):
        return LeftSide.of(tree.operands[0] if tree.kind == "operator" else None), tree.operands[-1]
    return LeftSide(), tree


def _exposure(left: LeftSide) -> list[Node]:
    return [] if left.exposure is None else [Node("call", "log", (left.exposure,))]


class _Reader:
    """Expands a formula's tree to terms, and gathers its variables, random parts and offsets on the way."""

    def __init__(self, factors: Sequence[Factor]) -> None:
        self.factors = factors
        self.variables: dict[str, int | Expression] = {}
        self.groupings: list[Node] = []
        self.offsets: list[Node] = []

    def with_intercept(self, tree: Node) -> list[Term]:
        return sorted(self._sum(tree, [INTERCEPT], is_added=True, is_outermost=True), key=len)

    def _sum(self, node: Node, terms: list[Term], *, is_added: bool, is_outermost: bool) -> list[Term]:
        """`terms`, with those of `node` added or removed."""
        if node.kind in ("sign", "operator") and node.text in ("+", "-"):
            if node.kind == "operator":
                terms = self._sum(node.operands[0], terms, is_added=is_added, is_outermost=is_outermost)
            is_added = is_added == (node.text == "+")
            return self._sum(node.operands[-1], terms, is_added=is_added, is_outermost=is_outermost)
        if is_outermost and is_added and node.is_operator("|", "||"):
            self.groupings.append(node)
            return terms
        if is_outermost and is_added and node.is_call("offset"):
            self.offsets.append(node.operands[0])
            return terms
        if is_outermost and node.kind == "number" and node.text in ("0", "1"):
            changed, is_added = [INTERCEPT], is_added == (node.text == "1")
        else:
            changed = self._terms(node)
        return _distinct(terms + changed) if is_added else [term for term in terms if term not in changed]

    def _terms(self, node: Node) -> list[Term]:
        if node.kind in ("sign", "operator") and node.text in ("+", "-"):
            return self._sum(node, [], is_added=True, is_outermost=False)
        if node == Node("name", "."):
            return [
                self._variable(Node("name", factor.name)) for factor in self.factors if not factor.is_recorded
            ]
        if node.is_operator("^"):
            return self._power(node)
        if node.kind in ("name", "call"):
            return [self._variable(node)]
        if not node.is_operator(":", "*", "/"):
            raise InputError(f"{quoted(str(node))} is not a term; put arithmetic in I(), as in I(x - 5)")
        left, right = map(self._terms, node.operands)
        if left == right and len(left) == 1:
            raise InputError(f"{quoted(str(node))} crosses a term with itself; for a square, write x^2")
        if node.text == "/":
            return _distinct(left + _crossed([INTERCEPT.union(*left)], right))
        return _crossed(left, right) if node.text == ":" else _distinct(left + right + _crossed(left, right))

    def _power(self, node: Node) -> list[Term]:
        base, exponent = node.operands
        if base.kind in ("name", "call") and base.text != ".":
            return [self._variable(node)]
        terms = single = self._terms(base)
        if (
            len(single) < 2
            or exponent.kind != "number"
            or not exponent.text.isdigit()
            or not float(exponent.text)
        ):
            raise InputError(
                f"{quoted(str(node))} is unclear; write (a + b)^2 for interactions, or put arithmetic in I()"
            )
        for _ in range(int(min(float(exponent.text), len(single))) - 1):
            terms = _crossed(terms, single)
        return terms

    def _variable(self, node: Node) -> Term:
        variable: int | Expression
        if node.kind == "name":
            variable = column_of(node.text, self.factors)
        else:
            if len(str(node)) > _LONGEST_VARIABLE:
                raise InputError(f"{quoted(str(node))} is over {_LONGEST_VARIABLE} characters; shorten it")
            variable = Expression.of(node, self.factors)
            node = variable.tree
            if not variable.columns:
                raise InputError(f"{quoted(str(node))} uses no factor; leave it out")
            if node.kind == "name":
                return self._variable(node)
        name = node.text if node.kind == "name" else str(node)
        if type(self.variables.setdefault(name, variable)) is not type(variable):
            raise InputError(f"{quoted(name)} is both a factor's name and arithmetic; rename the factor")
        return frozenset([name])


def _crossed(left: list[Term], right: list[Term]) -> list[Term]:
    return _distinct(one | other for one in left for other in right)


def _distinct(terms: Iterable[Term]) -> list[Term]:
    distinct = list(dict.fromkeys(terms))
    if len(distinct) > MAX_TERMS:
        raise InputError(f"there are more than {MAX_TERMS} terms; use a smaller model")
    return distinct
