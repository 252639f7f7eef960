"""Hearing that a run has to compile, as a first run does."""

from collections.abc import Callable
from contextlib import AbstractContextManager

from numba.core import event


class _Once(event.Listener):  # type: ignore[misc]
    def __init__(self, act: Callable[[], None]) -> None:
        self._act = act
        self._has_acted = False

    def on_start(self, _: object) -> None:
        """numba calls this before it compiles anything that is not in its cache."""
        if not self._has_acted:
            self._has_acted = True
            self._act()

    def on_end(self, _: object) -> None:
        """Nothing to do."""


def on_first_compilation(act: Callable[[], None]) -> AbstractContextManager[object]:
    """Within the block, `act` is called once if anything has to be compiled."""
    return event.install_listener("numba:compile", _Once(act))


def announcing_compilation(say: Callable[[str], None]) -> AbstractContextManager[object]:
    """Tells the user why a first run is slow."""
    return on_first_compilation(lambda: say("Compiling for this processor; later runs reuse the result."))
