"""R's expression grammar, as far as formulas and constraints use it. Text becomes a tree, and no more."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from designer.study.messages import quoted
from surrogates.errors import InputError

MAX_CHARACTERS = 10_000
_MOST_NESTING, _MOST_DEPTH = 40, 250

COMPARISONS = ("<=", ">=", "<", ">", "==")
_SIGN, _ATOM = 7, 9
_PRECEDENCE = {"~": 1, "|": 2, "||": 2, "+": 4, "-": 4, "*": 5, "/": 5, ":": 6, "^": 8}
_PRECEDENCE |= dict.fromkeys(COMPARISONS, 3)
_SPELLINGS = {"**": "^", "=": "==", "≤": "<=", "≥": ">=", "−": "-", "×": "*"}

_NAME = r"[^\W\d][\w.]*|\."
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{_NAME}|`[^`]+`)"
    r"|(?P<symbol>\*\*|\|\||[<>=]=|\S)"
)


class Node(NamedTuple):
    """`kind` is "number", "name", "call", "sign" or "operator"; `text` is its digits, name or symbol."""

    kind: str
    text: str
    operands: tuple["Node", ...] = ()
    depth: int = 0

    def is_operator(self, *symbols: str) -> bool:
        return self.kind == "operator" and self.text in symbols

    def is_call(self, function: str) -> bool:
        """With one argument."""
        return (self.kind, self.text, len(self.operands)) == ("call", function, 1)

    def walk(self) -> Iterator["Node"]:
        yield self
        for operand in self.operands:
            yield from operand.walk()

    def __str__(self) -> str:
        """Without spaces, and with only the brackets that are needed."""
        if self.kind == "call":
            return f"{self.text}({','.join(map(str, self.operands))})"
        if self.kind == "sign":
            return self.text + self.operands[0]._within(_SIGN)
        if self.kind == "operator":
            (left, right), level, binds_right = self.operands, _PRECEDENCE[self.text], self.text == "^"
            return left._within(level + binds_right) + self.text + right._within(level + (not binds_right))
        return backticked(self.text) if self.kind == "name" else self.text

    def _within(self, precedence: int) -> str:
        own = _PRECEDENCE[self.text] if self.kind == "operator" else _SIGN if self.kind == "sign" else _ATOM
        return f"({self})" if own < precedence else str(self)


def backticked(name: str) -> str:
    return name if re.fullmatch(_NAME, name) else f"`{name}`"


def parse(text: str) -> Node:
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"there are {len(text):,} characters, and the limit is {MAX_CHARACTERS:,}")
    parser = _Parser(text)
    tree = parser.expression(0, 0)
    parser.expect("", "an operator such as +")
    return tree


class _Token(NamedTuple):
    kind: str
    text: str
    position: int

    @property
    def symbol(self) -> str | None:
        return _SPELLINGS.get(self.text, self.text) if self.kind == "symbol" else None


class _Parser:
    """By precedence climbing."""

    def __init__(self, text: str) -> None:
        tokens = [_Token(str(match.lastgroup), match[0], match.start()) for match in _TOKEN.finditer(text)]
        self._ahead = [_Token("symbol", "", len(text)), *reversed(tokens)]

    def expression(self, least: int, nesting: int) -> Node:
        if nesting > _MOST_NESTING:
            raise InputError(f"it is nested more than {_MOST_NESTING} deep; write it more simply")
        left = self._operand(nesting + 1)
        while (level := _PRECEDENCE.get(symbol := self._ahead[-1].symbol or "", -1)) >= least:
            self._ahead.pop()
            left = _branch("operator", symbol, left, self.expression(level + (symbol != "^"), nesting + 1))
        return left

    def expect(self, symbol: str, wanted: str) -> None:
        if not self._accept(symbol):
            raise self._refusal(wanted)

    def _operand(self, nesting: int) -> Node:
        token = self._ahead[-1]
        if token.symbol not in (None, "(", "+", "-", "~"):
            raise self._refusal("a name or a number")
        self._ahead.pop()
        if token.kind == "number":
            if math.isinf(float(token.text)):
                raise InputError(f"the number {quoted(token.text)} is too large")
            return Node("number", token.text)
        if token.kind == "name" and not self._accept("("):
            return Node("name", token.text.strip("`"))
        if token.symbol in ("+", "-", "~"):
            return _branch(
                "sign", token.symbol, self.expression(_SIGN if token.symbol != "~" else 2, nesting)
            )
        operands = [self.expression(0, nesting)]
        while token.kind == "name" and self._accept(","):
            operands.append(self.expression(0, nesting))
        self.expect(")", "an operator or a closing bracket")
        return _branch("call", token.text, *operands) if token.kind == "name" else operands[0]

    def _accept(self, symbol: str) -> bool:
        return self._ahead[-1].symbol == symbol and bool(self._ahead.pop())

    def _refusal(self, wanted: str) -> InputError:
        token = self._ahead[-1]
        found = f"{quoted(token.text)} at character {token.position + 1}" if token.text else "the end"
        return InputError(f"found {found}; put {wanted} there")


def _branch(kind: str, text: str, *operands: Node) -> Node:
    depth = 1 + max(operand.depth for operand in operands)
    if depth > _MOST_DEPTH:
        raise InputError(f"it chains more than {_MOST_DEPTH} operators; write it more simply")
    return Node(kind, text, operands, depth)
