"""The optional parts of an installation."""

from importlib.util import find_spec

from surrogates.errors import InputError


def require_extra(extra: str, user: str, *modules: str) -> None:
    if missing := [name for name in modules if find_spec(name) is None]:
        raise InputError(
            f'{user} needs {" and ".join(missing)}; in a clone of blockopt, run `pip install ".[{extra}]"`'
        )
