"""Users' names and levels as R source, in which they stay text."""

import re
from collections.abc import Iterable

_RESERVED = frozenset(
    [
        "if",
        "else",
        "repeat",
        "while",
        "function",
        "for",
        "in",
        "next",
        "break",
        "TRUE",
        "FALSE",
        "NULL",
        "Inf",
        "NaN",
        "NA",
        "NA_integer_",
        "NA_real_",
        "NA_character_",
        "NA_complex_",
    ]
)
# In a formula: a number, a function, or else a factor's name, bare or in backticks.
_TOKEN = re.compile(r"[0-9]+\.?[0-9]*(?:[eE][-+]?[0-9]+)?|[^\W\d][\w.]*\(|([^\W\d][\w.]*)|`([^`]+)`")


def formula(text: str) -> str:
    return _TOKEN.sub(lambda token: name(found) if (found := token[1] or token[2]) else token[0], text)


def name(text: str) -> str:
    is_plain = re.fullmatch(r"[A-Za-z][A-Za-z0-9._]*", text) and text not in _RESERVED
    return text if is_plain else "`" + text.replace("\\", "\\\\") + "`"


def string(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def vector(texts: Iterable[str]) -> str:
    return f"c({', '.join(map(string, texts))})"
