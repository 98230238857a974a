"""A day that is still going on. Its figures are provisional: a replay has the last word."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from ..codecs.compiled import Record, Rows
from ..codecs.events import ASK, BID, blank_events
from ..codecs.rows import joined
from .book.keeper import BookKeeper
from .book.peek import judge_unentered, mark_valid_width
from .book.state import Standing
from .calendar import TradeDay
from .facts import Facts
from .feed.dissemination import DisseminationCheck
from .findings import Findings
from .forecast import forecast
from .ledger import Accounts
from .market import Market
from .outlook import Outlook
from .session import Session
from .survey import Survey
from .timetable import Told, timetable


class LiveDay:
    def __init__(
        self,
        session: Session,
        day: TradeDay,
        facts: Facts,
        carried: Mapping[str, Told],
        emit: Callable[[Rows], None] | None = None,
    ) -> None:
        """`emit` is given the updates that Rule 1082 calls for, as events."""
        self.market = Market(session, day, facts)
        self.accounts, self.survey = Accounts(self.market), Survey(session)
        entries = timetable(self.market, carried, facts)
        self.keeper = BookKeeper(self.market, self.accounts, entries, facts)
        self._feed = emit and DisseminationCheck(
            self.market, replace(facts, has_feed=False), Findings([], 1), emit
        )
        self.clock, self._carried = day.start, carried

    def push(self, events: Rows) -> None:
        """An event from before the book's clock applies at the clock's time."""
        if len(events):
            events = joined([events])
            self._apply(events)
            self.survey.push(events)

    def advance(self, time: int) -> None:
        """Let the timetable run up to `time`."""
        tick = blank_events(1)
        tick["time"] = time
        self._apply(tick)

    def _apply(self, events: Rows) -> None:
        times = np.clip(events["time"], self.clock, self.market.day.end - 1)
        events["time"] = np.maximum.accumulate(times)
        self.clock = int(events["time"][-1])
        for steps in self.keeper.push(events):
            if self._feed:
                self._feed.push_steps(steps, self.keeper.book)

    def outlooks(self, now: int) -> list[Outlook]:
        """The book's clock moves only as far as the timetable needs, so `now` may run ahead."""
        book = self.keeper.book
        due = book.timetable["time"][book.cursor.entry :]
        if (due <= now).any():
            self.advance(int(due[due <= now][-1]))
        return forecast(self.keeper.book, self.market, self.accounts, max(now, self.clock))

    def directed(self) -> dict[str, Told]:
        return self.keeper.directed(self._carried)

    def judge(self, quote: Record) -> str:
        """The standing that a quote event would get."""
        self.advance(self.clock)
        entered = blank_events(1)
        entered[0] = quote
        entered["size"] = entered["size"].clip(0)
        return Standing(judge_unentered(self.keeper.book, entered[0])).name.lower()

    def quotes(self) -> pl.DataFrame:
        """Every badge's quote in each series that it has quoted, even one that is now empty."""
        book, catalog = self.keeper.book, self.market.catalog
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
