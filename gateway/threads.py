"""Work in other threads. The kernels release the GIL, so two stages really run at once."""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import nullcontext
from threading import Thread
from typing import TypeVar

Item = TypeVar("Item")


def ahead(
    items: Iterator[Item], depth: int, thread: ThreadPoolExecutor | None = None
) -> Generator[Item, None, None]:
    """Yields `items`, which must not hold None, while drawing up to `depth` of them in advance.

    They are drawn in a thread of their own, or in `thread`, which must have one worker.
    """
    coming: deque[Future[Item | None]] = deque()
    with nullcontext(thread) if thread else ThreadPoolExecutor(1) as worker:
        try:
            coming.extend(worker.submit(next, items, None) for _ in range(depth))
            while (item := coming.popleft().result()) is not None:
                coming.append(worker.submit(next, items, None))
                yield item
        finally:
            wait([future for future in coming if not future.cancel()])
            if isinstance(items, Generator):
                items.close()


def in_daemon_thread(call: Callable[[], Item]) -> Future[Item]:
    """Unlike an executor's thread, this one does not keep the process from exiting."""
    future: Future[Item] = Future()
    future.set_running_or_notify_cancel()

    def work() -> None:
        try:
            future.set_result(call())
        except Exception as error:
            future.set_exception(error)

    Thread(target=work, daemon=True).start()
    return future
