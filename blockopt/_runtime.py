"""From the arguments that every long call takes to a `Runtime`."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import TypeAlias

from surrogates.runtime import Progress, Runtime, local_runtime

Warn: TypeAlias = Callable[[str], None]


class BlockoptWarning(UserWarning):
    """Something that the result's reader should know. Give `warn=` to receive these as text."""


def warn_in_python(message: str) -> None:
    warnings.warn(message, BlockoptWarning, stacklevel=2)


@contextmanager
def open_runtime(
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    warn: Warn | None = None,
) -> Iterator[Runtime]:
    with ExitStack() as stack:
        runtime = replace(stack.enter_context(local_runtime(workers)), warn=warn or warn_in_python)
        if progress is not None:
            runtime = replace(runtime, progress=progress)
        yield runtime
