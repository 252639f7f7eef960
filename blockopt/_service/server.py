"""Starting the service: its socket, the place of its jobs, and uvicorn."""

import socket
from collections.abc import Callable
from pathlib import Path

import platformdirs
import uvicorn

import store as storage
from blockopt._arguments import whole_number
from blockopt._runtime import Warn
from blockopt._service.access import Access
from blockopt._service.app import make_app
from blockopt._service.job_queue import JobQueue
from blockopt._service.runner import RUNNERS, JobRunner
from blockopt._service.settings import JobSettings
from blockopt._store import Store, open_store
from store.backends.folder import WORK
from store.checkpoint import file_name
from surrogates.errors import BlockoptError, InputError, StoreError

_SECONDS_TO_FINISH_REQUESTS = 5


def run(
    access: Access,
    port: int,
    settings: JobSettings,
    ready: Callable[[str], None],
    warn: Warn,
    queue: JobQueue | None = None,
) -> None:
    """Listen, call `ready` with the URL, and serve until interrupted. By default the jobs are the store's."""
    with _listen(access.host, port) as listener:
        store = Store(settings.store, warn=warn)
        queue = queue or open_queue(open_store(store, warn), access.read_only, warn)
        runners = [] if access.read_only else [JobRunner(name, queue, settings, warn) for name in RUNNERS]
        config = uvicorn.Config(
            make_app(store, queue, access, settings.max_cost, runners),
            log_level="warning",
            ws="none",
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=_SECONDS_TO_FINISH_REQUESTS,
        )
        host, port = listener.getsockname()[:2]
        ready(f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}")
        uvicorn.Server(config).run([listener])


def open_queue(store: storage.Store, read_only: bool, warn: Warn) -> JobQueue:
    """The store's jobs: kept inside it if it is a folder that can be written, else in the user's folder."""
    inside = Path(store.location, WORK, "jobs.sqlite")
    state = platformdirs.user_state_path("blockopt", appauthor=False)
    outside = state / "jobs" / f"{file_name(store.location)}.sqlite"
    if read_only:
        store.require_existing()
        path = outside if outside.exists() and not inside.exists() else inside
    else:
        try:
            store.require_writable()
            path = inside if inside.parent.is_dir() else outside
        except StoreError as error:
            path = outside
            store.require_existing()
            warn(f"no surrogate can be trained, and jobs are kept in {path}: {error}")
    queue = JobQueue(path.absolute(), read_only)
    queue.prepare()
    return queue


def _listen(host: str, port: int) -> socket.socket:
    if not 0 <= whole_number("port", port) <= 65535:
        raise InputError(f"port is {port}; give a number up to 65535, or 0 for any free port")
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        raise BlockoptError(
            f"cannot listen on {host}, port {port}: {error.strerror}; "
            "give another port, or an address of this machine"
        ) from error
    # asyncio does this only for its own sockets. Without it, each small answer waits 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
