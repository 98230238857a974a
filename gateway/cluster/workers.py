"""A Dask cluster, local or the user's own, whose failures come as one line."""

import logging
import socket
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeAlias
from uuid import uuid4

from ...configs.errors import FirmquoteError, UsageError
from ..logs import log

try:
    import distributed
except ImportError:
    raise UsageError(
        "--workers and --scheduler need Dask; install it with: pip install 'firmquote[cluster]'"
    ) from None

Pending: TypeAlias = distributed.Future
_CONNECT_SECONDS, _FIRST_WORKER_SECONDS = 10, 60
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

    def take(self, pending: Pending) -> Any:
        """The task's result, which the cluster then forgets."""
        try:
            result = pending.result()
        except distributed.KilledWorker:
            raise FirmquoteError(
                "one task ended several workers in turn; give each worker more memory"
            ) from None
        except CancelledError:
            raise FirmquoteError(
                "the Dask scheduler was lost, or the work was cancelled there; run again"
            ) from None
        pending.release()
        return result


def _checked(
    release: str, scratch: Path, task: Callable[..., Any], arguments: tuple[Any, ...]
) -> Any:
    host = socket.gethostname()
    if (own := version("firmquote")) != release:
        raise UsageError(f"a worker on {host} has firmquote {own}; install {release} there")
    if not scratch.is_dir():
        raise UsageError(f"a worker on {host} cannot see {scratch}; put --out on a shared disk")
    return task(*arguments)


@contextmanager
def connected(count: int | None, scheduler: str | None, scratch: Path) -> Iterator[Workers]:
    """To the scheduler if there is one, else to `count` processes that end with the run."""
    with ExitStack() as stack:
        scratch.mkdir()
        if scheduler is None:
            cluster = distributed.LocalCluster(
                n_workers=count,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                worker_dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                memory_limit=0,
                local_directory=str(scratch / "dask"),
                silence_logs=logging.CRITICAL,
            )
            client = distributed.Client(stack.enter_context(cluster), set_as_default=False)
        else:
            client = _client_of(scheduler)
        stack.enter_context(client)
        try:
            client.wait_for_workers(1, _FIRST_WORKER_SECONDS)
        except TimeoutError:
            raise UsageError(f"--scheduler: {scheduler} has no worker; start some") from None
        workers = Workers(client, scratch.absolute())
        log.debug("connected to Dask", threads=workers.threads)
        yield workers


def _client_of(scheduler: str) -> distributed.Client:
    try:
        return distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError):
        raise UsageError(
            f"--scheduler: no Dask scheduler answers at {scheduler}; "
            "give its address as tcp://HOST:PORT, and check that it is running"
        ) from None
