"""A day that is still going on. Its figures are provisional: a replay has the last word."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import polars as pl

from firmquote.codecs.events import ASK, BID, blank_events
from firmquote.codecs.jit import Record, Rows, joined
from ..book.queries import judge_unentered, mark_valid_width
from ..book.state import PURGE_CAUSES, Standing
from ..duty.projection import Projection, project
from ..market.setup import Setup
from .pipeline import Emit, Pipeline, Start

_STANDINGS = ["purged" if one in PURGE_CAUSES else one.name.lower() for one in Standing]


class LiveDay(Pipeline):
    def __init__(self, setup: Setup, start: Start, emit: Emit | None = None) -> None:
        """The feed is left to the replay at the close."""
        super().__init__(
            setup, replace(start, assumed=replace(start.assumed, has_feed=False)), emit
        )
        self.clock = start.day.start

    def push(self, events: Rows) -> None:
        """An event from before the book's clock applies at the clock's time."""
        if len(events):
            events = joined([events])
            self._apply(events)
            self.take_stock(events)

    def advance(self, time: int) -> None:
        """Let the schedule run up to `time`."""
        tick = blank_events(1)
        tick["time"] = time
        self._apply(tick)

    def _apply(self, events: Rows) -> None:
        times = np.clip(events["time"], self.clock, self.market.day.end - 1)
        events["time"] = np.maximum.accumulate(times)
        self.clock = int(events["time"][-1])
        self.trade(events)

    def projections(self, now: int) -> list[Projection]:
        """The book's clock moves only as far as the schedule needs, so `now` may run ahead."""
        book = self.book.state
        due = book.schedule["time"][book.cursor.entry :]
        if (due <= now).any():
            self.advance(int(due[due <= now][-1]))
        while self.book.next_expiry <= now:
            self.advance(self.book.next_expiry)
        now = max(now, self.clock)
        book, doubt = self.book.state, self._doubt(now)
        return list(project(book, self.market, self.accounts, now, doubt, self._quoted_classes))

    def _quoted_classes(self, member: str) -> list[str]:
        pairs = self.book.state.log.classes_quoted.entries()
        own = pairs["second"][pairs["first"] == self.market.members.number(member)]
        return [self.market.classes.names[number] for number in own]

    def _doubt(self, now: int) -> Callable[[str, str], str | None]:
        """A live figure has no bounds, so any loss that touches a member marks it for the day."""
        evidence = self.evidence(now)

        def missing(member: str, role: str) -> str | None:
            lack = evidence.wrong_clock(member) or evidence.unseen_series(member, role)
            lack = lack or evidence.unseen_quotes(member, set()) or evidence.chief_lack(member)
            return lack.missing if lack else None

        return missing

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
                "standing": pl.Series(_STANDINGS).gather(quotes["standing"]),
                "valid_width": valid,
            }
        ).sort("member", "badge", "series")
