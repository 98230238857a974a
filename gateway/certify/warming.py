"""Loads or compiles the live engine's kernels, away from the thread that keeps the heartbeats."""

import asyncio
import time
from concurrent.futures import Future
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Thread

from simplefix import FixMessage

from ...configs.script import Script
from .answers import answer_to
from .capture import Message, Plan, stamped
from .floor import Floor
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
        floor = Floor(Path(folder, SESSION), plan)
    quote = FixMessage()
    header = {8: "FIX.4.4", 35: "S", 34: 1, 49: plan.member, 56: plan.exchange}
    for tag, value in (header | {55: floor.series_in()[0], 132: 1, 134: 1}).items():
        quote.append_pair(tag, value)
    floor.take(Message(0, stamped(quote.encode(), plan.time, inert=False)))
    answer_to(floor.unanswered[1], floor, "4.4")
    floor.disconnect(plan.time)
    floor.quotes()
