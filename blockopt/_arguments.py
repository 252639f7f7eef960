"""Checks on what Python callers pass."""

from numbers import Integral

from surrogates.errors import InputError


def whole_number(name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} is {value!r}; give a whole number")
    return int(value)
