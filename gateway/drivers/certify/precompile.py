"""Loads or compiles the live engine's kernels, away from the thread that keeps the heartbeats."""

import asyncio
import time
from concurrent.futures import Future
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Thread

from simplefix import FixMessage

from firmquote.configs.script import Script
from .acks import ack_of
from .book_view import BookView
from .capture import Message, Plan, stamped
from .folder import SESSION, clock_start, write_references


def warm_up(script: Script) -> asyncio.Future[None]:
    """The thread is a daemon, so that a desk that no member came to can close at once."""
    warm: Future[None] = Future()

    def work() -> None:
        try:
            _rehearse(script)
        except Exception as error:
            warm.set_exception(error)
        else:
            warm.set_result(None)

    Thread(target=work, daemon=True).start()
    return asyncio.wrap_future(warm)


def _rehearse(script: Script) -> None:
    plan = Plan(
        time=clock_start(time.time_ns()), started="", exchange="E", member="M", script=script
    )
    with TemporaryDirectory() as folder:
        write_references(Path(folder, SESSION), plan)
        book = BookView(Path(folder, SESSION), plan)
    quote = FixMessage()
    header = {8: "FIX.4.4", 35: "S", 34: 1, 49: plan.member, 56: plan.exchange}
    for tag, value in (header | {55: book.series_in()[0], 132: 1, 134: 1}).items():
        quote.append_pair(tag, value)
    book.take(Message(0, stamped(quote.encode(), plan.time, inert=False)))
    ack_of(book.unanswered[1], book, "4.4")
    book.disconnect(plan.time)
    book.quotes()
