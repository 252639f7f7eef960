"""From the arguments that every long call takes to a `Runtime`."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from blockopt._extras import require_extra
from surrogates.errors import InputError
from surrogates.runtime import Progress, Runtime, Warn, local_runtime

__all__ = ["BlockoptWarning", "Warn", "gathering", "open_runtime", "warn_in_python"]


class BlockoptWarning(UserWarning):
    """Something that the result's reader should know. Give `warn=` to receive these as text."""


def warn_in_python(message: str) -> None:
    warnings.warn(message, BlockoptWarning, stacklevel=2)


def gathering(warn: Warn | None) -> tuple[list[str], Warn]:
    """A list, and a function that adds each new warning to it and passes that on."""
    heard: list[str] = []

    def gather(message: str) -> None:
        if message not in heard:
            heard.append(message)
            (warn or warn_in_python)(message)

    return heard, gather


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
            runtime = replace(runtime, progress=runtime.activity.heard_by(progress))
        if scheduler is not None:
            if not isinstance(scheduler, str) or not scheduler.strip():
                raise InputError(
                    f"the scheduler is {scheduler!r}; give its address, such as tcp://127.0.0.1:8786"
                )
            require_extra("cluster", "a Dask scheduler", "distributed")
            from blockopt._cluster import open_cluster

            runtime = replace(runtime, cluster=stack.enter_context(open_cluster(scheduler, runtime)))
        yield runtime
