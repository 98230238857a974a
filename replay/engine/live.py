"""A day that is still going on. Its figures are provisional: a replay has the last word."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from firmquote.codecs.events import ASK, BID, blank_events
from firmquote.codecs.jit import Record, Rows, joined
from ..book.book import Book
from ..book.queries import judge_unentered, mark_valid_width
from ..book.state import Standing
from ..duty.alerts import Projection
from ..duty.ledger import Accounts
from ..duty.projection import project
from ..evidence.statistics import CaptureStatistics
from ..feed.dissemination import DisseminationCheck
from ..findings import Findings
from ..market.calendar import TradeDay
from ..market.market import Market
from ..market.schedule import DirectedState, schedule
from ..market.setup import Setup
from .assumptions import Assumptions


class LiveDay:
    def __init__(
        self,
        setup: Setup,
        day: TradeDay,
        assumed: Assumptions,
        carried: Mapping[str, DirectedState],
        emit: Callable[[Rows], None] | None = None,
    ) -> None:
        """`emit` is given the updates that Rule 1082 calls for, as events."""
        self.market = Market(setup, day, assumed)
        self.accounts, self.captured = Accounts(self.market), CaptureStatistics(setup)
        entries = schedule(self.market, carried, assumed)
        self.book = Book(self.market, self.accounts, entries, assumed)
        self._feed = emit and DisseminationCheck(
            self.market, replace(assumed, has_feed=False), Findings([], 1), emit
        )
        self.clock, self._carried = day.start, carried

    def push(self, events: Rows) -> None:
        """An event from before the book's clock applies at the clock's time."""
        if len(events):
            events = joined([events])
            self._apply(events)
            self.captured.push(events)

    def advance(self, time: int) -> None:
        """Let the timetable run up to `time`."""
        tick = blank_events(1)
        tick["time"] = time
        self._apply(tick)

    def _apply(self, events: Rows) -> None:
        times = np.clip(events["time"], self.clock, self.market.day.end - 1)
        events["time"] = np.maximum.accumulate(times)
        self.clock = int(events["time"][-1])
        for steps in self.book.push(events):
            if self._feed:
                self._feed.push_steps(steps, self.book.state)

    def projections(self, now: int) -> list[Projection]:
        """The book's clock moves only as far as the timetable needs, so `now` may run ahead."""
        book = self.book.state
        due = book.schedule["time"][book.cursor.entry :]
        if (due <= now).any():
            self.advance(int(due[due <= now][-1]))
        return project(self.book.state, self.market, self.accounts, max(now, self.clock))

    def directed(self) -> dict[str, DirectedState]:
        return self.book.directed(self._carried)

    def judge(self, quote: Record) -> str:
        """The standing that a quote event would get."""
        self.advance(self.clock)
        entered = blank_events(1)
        entered[0] = quote
        entered["size"] = entered["size"].clip(0)
        return Standing(judge_unentered(self.book.state, entered[0])).name.lower()

    def quotes(self) -> pl.DataFrame:
        """Every badge's quote in each series that it has quoted, even one that is now empty."""
        book, catalog = self.book.state, self.market.catalog
        quotes = book.quotes[1 : book.cursor.quotes]
        members, valid = book.names["member"][quotes["badge"]], np.zeros(len(quotes), np.bool_)
        mark_valid_width(book, quotes, valid)
        return pl.DataFrame(
            {
                "member": pl.Series(self.market.members.names).gather(members),
                "badge": catalog.names(quotes["badge"]),
                "series": catalog.symbols(quotes["series"]),
                "bid": quotes["price"][:, BID],
                "bid_size": quotes["size"][:, BID],
                "ask": quotes["price"][:, ASK],
                "ask_size": quotes["size"][:, ASK],
                "standing": pl.Series([s.name.lower() for s in Standing]).gather(
                    quotes["standing"]
                ),
                "valid_width": valid,
            }
        ).sort("member", "badge", "series")
