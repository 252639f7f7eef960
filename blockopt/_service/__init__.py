"""The HTTP service: prediction in the server's process, and trainings and designs as jobs beside it."""

import os
from collections.abc import Callable, Sequence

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
    """Serve a store over HTTP until interrupted. `ready` is called with the URL; port 0 takes a free one.

    A `host` other than loopback needs a `token`, as do `allow_hosts`, the further names that clients may
    call the server by. The token defaults to `BLOCKOPT_TOKEN`. `read_only` refuses jobs, and writes nothing.

    A job is refused if its estimated cost is over `max_cost` seconds of one core, and is stopped after
    `max_time` seconds on the clock. Jobs use `workers` threads, and the Dask `scheduler` if there is one.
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
