"""The HTTP service: prediction in the server's process, and everything longer as jobs beside it."""

import math
import os
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from blockopt._extras import require_extra
from blockopt._runtime import Warn, open_runtime, warn_in_python
from blockopt._service.access import Access
from blockopt._service.settings import JobSettings
from blockopt._store import Store, StoreLike


def serve(
    store: StoreLike = None,
    *,
    host: str = "127.0.0.1",
    port: int = 8000,
    token: str | None = None,
    allow_hosts: Sequence[str] = (),
    read_only: bool = False,
    max_cost: float = 3600,
    max_time: float = 7200,
    workers: int | None = None,
    scheduler: str | None = None,
    ready: Callable[[str], None] | None = None,
    warn: Warn | None = None,
) -> None:
    """Serve a store over HTTP until interrupted: predictions at once, and trainings and designs as jobs.

    Args:
        store: A path, a URL or a `Store`. By default it is `BLOCKOPT_STORE`, or else your data folder.
        host: The address to listen on. Any but loopback needs a token.
        port: The port to listen on; 0 takes a free one.
        token: The secret that clients must send. By default it is `BLOCKOPT_TOKEN`, if that is set.
        allow_hosts: Further names that clients may call the server by. They need a token.
        read_only: Whether to refuse jobs, and write nothing.
        max_cost: A job is refused if its estimated cost is over so many seconds of one core.
        max_time: A job is stopped after so many seconds on the clock.
        workers: The number of threads for a job; by default one for each core.
        scheduler: The address of a Dask scheduler, over whose workers jobs are spread.
        ready: Called with the service's URL, once it is listening.
        warn: Receives each warning as text. By default they are issued as `BlockoptWarning`.
    """
    require_extra("service", "the service", "fastapi", "uvicorn")
    from blockopt._service.server import run

    warn = warn or warn_in_python
    access = Access.of(host, token, allow_hosts, read_only, warn)
    location = store.location if isinstance(store, Store) else store
    settings = JobSettings(
        None if location is None else os.fspath(location), workers, scheduler, max_cost, max_time
    )
    with open_runtime(workers, scheduler, warn=warn):
        pass  # what would fail every job stops the start instead
    run(access, port, settings, ready or (lambda _: None), warn)


def serve_page(port: int, ready: Callable[[str], None], warn: Warn) -> None:
    """Serve one person's planning page on loopback, until interrupted. `ready` is called with its URL.

    They can cancel a job, so none has a limit. Their jobs and uploads are deleted at the end.
    """
    require_extra("service", "the planning page", "fastapi", "uvicorn")
    from blockopt._service.job_queue import JobQueue
    from blockopt._service.server import run

    access = Access.of("127.0.0.1", None, (), False, warn)
    settings = JobSettings(None, None, None, max_cost=math.inf, max_time=math.inf)
    with tempfile.TemporaryDirectory(prefix="blockopt-", ignore_cleanup_errors=True) as folder:
        queue = JobQueue(Path(folder, "jobs.sqlite").absolute())
        queue.prepare()
        run(access, port, settings, lambda url: ready(f"{url}/plan"), warn, queue)
