"""Loads or compiles the live engine's kernels before a member needs them."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

from firmquote.codecs.fix.wire import Fields, frame, pack
from firmquote.configs.script import Script
from .acks import ack_of
from .book_view import BookView
from .capture import Message, Plan, stamped
from .folder import SESSION, clock_start, write_references


def warm_up(script: Script) -> None:
    """Passes one quote through a scratch book, which calls every kernel that a run needs."""
    plan = Plan(
        time=clock_start(time.time_ns()), started="", exchange="E", member="M", script=script
    )
    with TemporaryDirectory() as folder:
        write_references(Path(folder, SESSION), plan)
        book = BookView(Path(folder, SESSION), plan)
    header: Fields = [(35, "S"), (34, 1), (49, plan.member), (56, plan.exchange)]
    quote = frame(b"FIX.4.4", pack([*header, (55, book.series_in()[0]), (132, 1), (134, 1)]))
    book.take(Message(0, stamped(quote, plan.time, inert=False)))
    ack_of(book.unanswered[1], book, "4.4")
    book.disconnect(plan.time)
    book.quotes()
