"""Between a study file and its sections as JSON.

TOML libraries give each factor and each guess a table of its own, so the text is laid out here, as the
manual shows it. It is parsed again before it is given out.
"""

import json
import math
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from designer.io.studyfile import read_sections
from designer.study import StudySchema
from designer.study.messages import quoted
from designer.study.schema import plain
from surrogates.errors import InputError

_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")
_ORDERED = ("factors", "targets")  # sections whose order a later heading would change
_LONGEST_LINE = 100
_LARGEST_WHOLE = 2**53  # that a browser holds exactly


def sections_in(path: Path) -> dict[str, Any]:
    """Whether or not they make a whole study. Only what a browser would lose or change is refused."""
    if not (sections := plain(read_sections(path))):
        raise InputError(f"{path} has no sections; check that it is the study file, and was saved")
    for name, section in sections.items():
        if name not in StudySchema.model_fields or not isinstance(section, dict):
            known = ", ".join(f"[{each}]" for each in StudySchema.model_fields)
            raise InputError(
                f"{path}: {quoted(name)} is no section of a study; put each key under one of {known}"
            )
        for key, value in section.items():
            for leaf in _leaves(value):
                if not _survives_json(leaf):
                    raise InputError(
                        f"{path}: [{name}] {key} has {leaf}, which the page cannot hold; give text in "
                        "quotes, or a finite number of at most 15 digits"
                    )
    return sections


def study_text(sections: Mapping[str, Any]) -> str:
    """As TOML that reads back as exactly these sections."""
    for name, section in sections.items():
        if not isinstance(section, dict):
            raise InputError(f"{quoted(name)} is no section of a study; give a table of keys")
        if None in _leaves(plain(section)):
            raise InputError(f"[{name[:100]}] has a null, which a study file cannot hold; leave its key out")
    order = [name for name in StudySchema.model_fields if name in sections]
    text = "\n".join(_table([name], sections[name]) for name in dict.fromkeys([*order, *sections]))
    assert tomllib.loads(text) == sections
    return text


def _table(path: list[str], keys: Mapping[str, Any]) -> str:
    """A table within a section, such as [prior.coefficients], gets a heading if it is too long for a line."""
    lines, later = [f"[{'.'.join(map(_key, path))}]\n"], []
    for key, value in keys.items():
        line = f"{_key(key)} = {_inline(value)}\n"
        if len(line) <= _LONGEST_LINE or not isinstance(value, dict | list):
            lines.append(line)
        elif isinstance(value, list):
            lines += [f"{_key(key)} = [\n", *(f"  {_inline(each)},\n" for each in value), "]\n"]
        elif path[0] in _ORDERED:
            lines.append(line)
        else:
            later.append("\n" + _table([*path, key], value))
    return "".join(lines + later)


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        pairs = ", ".join(f"{_key(key)} = {_inline(each)}" for key, each in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    # JSON's numbers, booleans and strings are TOML's too. The reader takes a bare no-break space for a space.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f").replace("\xa0", "\\u00a0")


def _key(key: str) -> str:
    return key if _BARE_KEY.fullmatch(key) else _inline(key)


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _leaves(each)
    else:
        yield value


def _survives_json(leaf: object) -> bool:
    if isinstance(leaf, float):
        return math.isfinite(leaf)
    return abs(leaf) <= _LARGEST_WHOLE if isinstance(leaf, int) else isinstance(leaf, str)
