"""Telling the user why a first run is slow."""

from collections.abc import Callable
from contextlib import AbstractContextManager

from numba.core import event


class _Announcer(event.Listener):  # type: ignore[misc]
    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say
        self._has_spoken = False

    def on_start(self, _: object) -> None:
        """numba calls this before it compiles anything that is not in its cache."""
        if not self._has_spoken:
            self._has_spoken = True
            self._say("Compiling for this processor; later runs reuse the result.")

    def on_end(self, _: object) -> None:
        """Nothing to say."""


def announcing_compilation(say: Callable[[str], None]) -> AbstractContextManager[object]:
    """Within the block, `say` is called once if anything has to be compiled."""
    return event.install_listener("numba:compile", _Announcer(say))
