"""A Dask cluster, local or the user's own, whose failures come as one line."""

import logging
import signal
import socket
import sys
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib.metadata import version
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any, TypeAlias
from uuid import uuid4

from firmquote.configs.errors import FirmquoteError, UsageError
from ...allocator import keep_freed_memory
from ...logs import log

try:
    import distributed
except ImportError:
    raise UsageError(
        "--workers and --scheduler need Dask; install it with: pip install 'firmquote[cluster]'"
    ) from None

Pending: TypeAlias = distributed.Future
_CONNECT_SECONDS, _LOOK_SECONDS, _WORKER_SECONDS = 10, 5, 60
_POLL_SECONDS = 0.02
_MOST_GROUPS = 1024


class Workers:
    """`scratch` is a folder that every worker sees at the same path."""

    def __init__(self, client: distributed.Client, scratch: Path) -> None:
        self._client, self.scratch = client, scratch
        self.threads: int = min(max(1, sum(client.nthreads().values())), _MOST_GROUPS)

    def submit(self, task: Callable[..., Any], *arguments: object) -> Pending:
        # In one opaque piece, so that Dask looks for no tasks of its own among the arguments.
        call = partial(_checked, version("firmquote"), self.scratch, task, arguments)
        return self._client.submit(call, key=f"{task.__name__}-{uuid4().hex}")

    def await_a_thread(self, submitted: Collection[Pending]) -> None:
        """Dask would deal tasks out evenly at once, though one may take far longer than another."""
        looked = time.monotonic()
        while sum(not one.done() for one in submitted) >= self.threads:
            time.sleep(_POLL_SECONDS)
            if time.monotonic() > looked + _LOOK_SECONDS:
                with _cluster_errors():
                    _await_a_worker(self._client)
                looked = time.monotonic()

    def take(self, pending: Pending) -> Any:
        """Wait for the task's result, and then let the cluster forget it."""
        with _cluster_errors():
            while not _is_done(pending):
                _await_a_worker(self._client)
            result = pending.result()
        pending.release()
        return result


@contextmanager
def _cluster_errors() -> Iterator[None]:
    try:
        yield
    except distributed.KilledWorker:
        raise FirmquoteError(
            "one task ended several workers in turn; give each worker more memory"
        ) from None
    except (CancelledError, distributed.comm.CommClosedError):
        raise FirmquoteError(
            "the Dask scheduler was lost, or the work was cancelled there; run again"
        ) from None


def _is_done(pending: Pending) -> bool:
    with suppress(TimeoutError):
        pending.exception(_LOOK_SECONDS)
    return bool(pending.done())


def _await_a_worker(client: distributed.Client) -> None:
    if client.nthreads():
        return
    log.info("waiting for a Dask worker")
    try:
        client.wait_for_workers(1, _WORKER_SECONDS)
    except TimeoutError:
        raise UsageError(
            f"the Dask cluster has had no worker for {_WORKER_SECONDS} s; start some"
        ) from None


def _checked(
    release: str, scratch: Path, task: Callable[..., Any], arguments: tuple[Any, ...]
) -> Any:
    host = socket.gethostname()
    if (own := version("firmquote")) != release:
        raise UsageError(f"a worker on {host} has firmquote {own}; install {release} there")
    if not scratch.is_dir():
        raise UsageError(f"a worker on {host} cannot see {scratch}; put --out on a shared disk")
    keep_freed_memory()  # Dask sets its workers to hand it back at once
    return task(*arguments)


@contextmanager
def connected(count: int | None, scheduler: str | None, scratch: Path) -> Iterator[Workers]:
    """Connect to the scheduler if there is one, or else start `count` local workers."""
    for name in ("distributed", "distributed.client"):  # they repeat what is raised, as tracebacks
        logging.getLogger(name).setLevel(logging.CRITICAL)
    # A batch system stops a job with SIGTERM, and the scratch files can be huge.
    terminate = signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack:
        stack.callback(signal.signal, signal.SIGTERM, terminate)
        scratch.mkdir()
        if scheduler is None:
            with _undisturbed():
                cluster = stack.enter_context(_local_cluster(count, scratch))
                client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
        else:
            client = stack.enter_context(_client_of(scheduler))
        _await_a_worker(client)
        workers = Workers(client, scratch.absolute())
        log.debug("connected to Dask", threads=workers.threads)
        yield workers


@contextmanager
def _undisturbed() -> Iterator[None]:
    """Puts a stop off until the end. Processes started meanwhile never hear Ctrl-C themselves."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # starting it would undo the mask
    stops: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _frame: stops.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        for number, handler in handlers.items():
            signal.signal(number, handler)
    if stops:
        raise KeyboardInterrupt


def _local_cluster(count: int | None, scratch: Path) -> distributed.LocalCluster:
    return distributed.LocalCluster(
        n_workers=count,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        memory_limit=0,
        local_directory=str(scratch / "dask"),
        silence_logs=logging.CRITICAL,
    )


def _client_of(scheduler: str) -> distributed.Client:
    try:
        return distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError):
        raise UsageError(
            f"--scheduler: no Dask scheduler answers at {scheduler}; "
            "give its address as tcp://HOST:PORT, and check that it is running"
        ) from None
