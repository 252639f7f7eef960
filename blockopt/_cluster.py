"""A Dask cluster as an executor that never waits in silence, and never runs other code than ours."""

import asyncio
import hashlib
import logging
import platform
import uuid
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from distributed import Client, KilledWorker, Security, rpc
from distributed.comm import get_address_host_port

from surrogates.errors import BlockoptError, InputError
from surrogates.runtime import Runtime
from surrogates.windows import suggested

CONNECT_SECONDS = 5
_REFUSAL_SHARE = 0.8  # of that time: Dask gives up first, so that its reason is the one reported
_SILENCE_SECONDS = 60  # after which a scheduler counts as lost
_POLL_SECONDS = 1.0
_PACKAGES_IN_TASKS = ("designer", "training", "surrogates")
_LOGGERS = ("distributed.client", "distributed.batched", "tornado.application")
_MUST_MATCH = ("blockopt", "Python", "distributed")
_SAME_EVERYWHERE = (
    "install the same blockopt, Python and Dask on the scheduler and every worker, and restart them"
)


@contextmanager
def open_cluster(address: str, runtime: Runtime) -> Iterator[Executor]:
    """Connect to the Dask scheduler at `address`, and check that its workers run this same blockopt.

    `runtime` is told of a wait for workers, and of workers whose libraries differ.
    """
    with _without_connection_tracebacks(), _connect(address) as client:
        cluster = _Cluster(client, address, runtime)
        cluster.check_installations()
        yield cluster


@contextmanager
def _without_connection_tracebacks() -> Iterator[None]:
    """Dask logs one for each task that a lost scheduler strands. We report the loss once, as an error."""

    def is_unrelated(record: logging.LogRecord) -> bool:
        return not (record.exc_info and isinstance(record.exc_info[1], OSError | asyncio.CancelledError))

    with ExitStack() as stack:
        for logger in map(logging.getLogger, _LOGGERS):
            logger.addFilter(is_unrelated)
            stack.callback(logger.removeFilter, is_unrelated)
        yield


def _connect(address: str) -> Client:
    try:
        get_address_host_port(address)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"the scheduler {address!r} cannot be used ({error}); give an address such as tcp://127.0.0.1:8786"
        ) from error
    try:
        with ThreadPoolExecutor(1) as thread:  # the caller's may have an event loop, as in a notebook
            thread.submit(
                asyncio.run, asyncio.wait_for(_require_scheduler(address), CONNECT_SECONDS)
            ).result()
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False, name="blockopt")
    except Exception as error:  # of any type, if what listens there speaks another protocol
        cause = str(error.__cause__ or error).rpartition(">: ")[2] or f"no reply in {CONNECT_SECONDS} seconds"
        raise BlockoptError(
            f"no Dask scheduler answered at {address} ({cause}); "
            "give the address that `dask scheduler` printed, or leave it out to work on this machine"
        ) from error


async def _require_scheduler(address: str) -> None:
    """A `Client` would wait for ever on a port that accepts the connection and then says nothing."""
    arguments = Security().get_connection_args("client")
    async with rpc(address, connection_args=arguments, timeout=_REFUSAL_SHARE * CONNECT_SECONDS) as peer:
        if (role := (await peer.identity())["type"]) != "Scheduler":
            raise ConnectionError(f"it is a {role}")


class _Cluster(Executor):
    """Submits tasks to Dask, and turns a lost scheduler or a dying worker into an error with a remedy."""

    def __init__(self, client: Client, address: str, runtime: Runtime) -> None:
        self._client, self._address, self._runtime = client, address, runtime
        self._executor = client.get_executor(pure=False)
        self._shared: tuple[object, Any] = (None, None)
        self._has_warned_of_no_workers = False

    def check_installations(self) -> None:
        """Raise if blockopt, Python or Dask differs anywhere. Other libraries only give a warning."""
        try:
            scheduler = self._ask(self._client.run_on_scheduler, _installation)
            workers = self._ask(self._client.run, _installation, on_error="return")
        except (ImportError, AttributeError) as error:
            raise self._failure(f"cannot load this blockopt ({error}); {_SAME_EVERYWHERE}") from error
        _require_same(_installation(), scheduler, f"the Dask scheduler at {self._address}")
        differences: set[str] = set()
        for address, theirs in workers.items():
            if isinstance(theirs, OSError):
                continue  # it has just died, and the scheduler will drop it
            if isinstance(theirs, Exception):
                raise BlockoptError(
                    f"the Dask worker at {address} cannot load this blockopt ({theirs}); {_SAME_EVERYWHERE}"
                )
            _require_same(_installation(), theirs, f"the Dask worker at {address}")
            differences.update(_differences(_installation(), theirs).values())
        if differences:
            self._runtime.warn(
                f"Dask workers have {', and '.join(sorted(differences))}, so results may differ from this "
                "machine's in their last digits"
            )

    def submit(self, task: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        try:
            if self._shared[0] is not task:
                # A task may hold a surrogate, so it is sent once for all its items. Unlike scattered data,
                # the result of a call outlives the worker that holds it.
                self._shared = task, self._client.submit(_Opaque(task).open, pure=False)
            call = partial(_run, _installation(), _Opaque((args, kwargs)))
            name = getattr(task, "func", task).__name__.strip("_")  # for Dask's dashboard
            key = f"{name}-{uuid.uuid4().hex}"
            return _PolledFuture(self._executor.submit(call, self._shared[1], key=key), self._outcome)
        except (CancelledError, OSError) as error:
            raise self._lost() from error

    def _outcome(self, future: Future[Any]) -> Any:
        while not wait([future], _POLL_SECONDS).done:
            if not self._ask(self._client.nthreads):
                self._tell_of_no_workers()
        try:
            return future.result()
        except CancelledError as error:
            raise self._lost() from error
        except KilledWorker as error:
            raise self._failure(
                "gave up a task after several workers died running it; their logs say why, "
                "and the usual causes are too little memory and a missing blockopt"
            ) from error

    def _tell_of_no_workers(self) -> None:
        if not self._has_warned_of_no_workers:
            self._has_warned_of_no_workers = True
            self._runtime.warn(
                f"the Dask scheduler at {self._address} has no workers; the work waits until one joins, "
                f"as with {suggested('dask', 'worker', self._address)}"
            )
        self._runtime.progress("Waiting for a Dask worker", 0, None)

    def _ask(self, question: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        """Call a method of the client, which by itself would wait for ever on a frozen scheduler."""
        try:
            return question(*args, **kwargs, callback_timeout=_SILENCE_SECONDS)
        except (CancelledError, OSError) as error:
            raise self._lost() from error

    def _lost(self) -> BlockoptError:
        return self._failure(
            "has stopped answering; start it again and repeat the command, which reuses the labels so far"
        )

    def _failure(self, predicate: str) -> BlockoptError:
        return BlockoptError(f"the Dask scheduler at {self._address} {predicate}")


class _PolledFuture(Future[Any]):
    """Its `result` polls the cluster, so that the waiting thread reports progress and can cancel."""

    def __init__(self, future: Future[Any], outcome: Callable[[Future[Any]], Any]) -> None:
        super().__init__()
        self._future, self._outcome = future, outcome

    def result(self, timeout: float | None = None) -> Any:
        return self._outcome(self._future)

    def cancel(self) -> bool:
        return self._future.cancel()


class _Opaque:
    """Hides a value from Dask, which would search it for futures and rebuild its containers."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def open(self) -> Any:
        return self._value


def _run(expected: Mapping[str, str], arguments: _Opaque, task: Callable[..., Any]) -> Any:
    _require_same(expected, _installation(), f"a Dask worker on {platform.node()}")  # it may have joined late
    args, kwargs = arguments.open()
    return task(*args, **kwargs)


@cache
def _installation() -> dict[str, str]:
    """blockopt is installed from clones, which share a version number, so its text is compared too."""
    root = Path(__file__).parents[1]
    paths = sorted(path for package in _PACKAGES_IN_TASKS for path in (root / package).rglob("*.py"))
    source = hashlib.sha256("".join(path.read_text(encoding="utf-8") for path in paths).encode())
    return {
        "blockopt": f"{version('blockopt')}+{source.hexdigest()[:8]}",
        "Python": ".".join(platform.python_version_tuple()[:2]),
    } | {name: version(name) for name in ("distributed", "numpy", "numba", "scipy")}


def _differences(ours: Mapping[str, str], theirs: Mapping[str, str]) -> dict[str, str]:
    return {
        name: f"{name} {theirs.get(name)}, not {own}" for name, own in ours.items() if theirs.get(name) != own
    }


def _require_same(ours: Mapping[str, str], theirs: Mapping[str, str], subject: str) -> None:
    for name, difference in _differences(ours, theirs).items():
        if name in _MUST_MATCH:
            raise BlockoptError(f"{subject} has {difference}; {_SAME_EVERYWHERE}")
