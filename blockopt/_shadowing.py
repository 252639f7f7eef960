"""Notice a user's module that hides one of blockopt's packages, without running it.

blockopt installs four packages with common names. Python looks beside the running script first, so a
`training.py` there would be imported in place of ours. This module must import none of the four.
"""

import os
import sys
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec

PACKAGES = ("designer", "training", "store", "surrogates")

_ROOT = os.path.dirname(os.path.dirname(__file__))


def require_own_packages() -> None:
    """Raise if importing any of `PACKAGES` would give something other than blockopt's.

    The error is an `ImportError`, because blockopt's own errors live in a package that may be the hidden one.
    """
    for name in PACKAGES:
        place = _place_of(name)
        if place is not None and not _is_ours(name, place):
            shown = os.path.dirname(place) if os.path.basename(place) == "__init__.py" else place
            raise ImportError(
                f"{shown} hides blockopt's own package {name!r}; rename it or move it to another folder, "
                f"and start Python again (blockopt needs the names {', '.join(PACKAGES)})",
                name=name,
                path=place,
            )


def unshadowed_path() -> list[str]:
    """`sys.path` for a child process, with any folder that would hide one of `PACKAGES` moved to the end.

    A long-running server has imported its packages already, but a file may since have appeared beside it.
    """

    def hides(folder: str) -> bool:
        origins = {name: _origin(PathFinder.find_spec(name, [folder])) for name in PACKAGES}
        return any(origin and not _is_ours(name, origin) for name, origin in origins.items())

    return sorted(sys.path, key=hides)


def _place_of(name: str) -> str | None:
    """Where `import name` would lead. Finding a top-level module runs none of its code."""
    module = sys.modules.get(name)
    if module is None:
        return _origin(find_spec(name))
    return getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), repr(module))


def _origin(spec: ModuleSpec | None) -> str | None:
    """None for a folder without `__init__.py`, which gives way to a true package anywhere on the path."""
    return spec.origin if spec else None


def _is_ours(name: str, place: str) -> bool:
    own = os.path.join(_ROOT, name)
    folder = os.path.dirname(place)
    return folder == own or os.path.realpath(folder) == os.path.realpath(own)
