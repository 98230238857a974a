"""The whole day's side of a replay in groups."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from ...codecs.compiled import Rows
from ...codecs.rows import joined
from ..calendar import TradeDay
from ..day import DayReplay
from ..facts import Facts
from ..session import Session
from ..timetable import Told
from .cut import Cut, outline_of
from .group import Brief, Tally


class Outline(DayReplay):
    """A pass that settles all that crosses the groups, and leaves the trading to them.

    It sees every gap and connection, and its own book hears only of status and Directed Orders.
    After a pass that stands, replay each of `briefs`, `absorb` the tallies and take the `result`.
    """

    def __init__(
        self,
        session: Session,
        day: TradeDay,
        facts: Facts,
        carried: Mapping[str, Told],
        most_groups: int,
        send: Callable[[int, Rows], None],
    ) -> None:
        super().__init__(session, day, facts, carried)
        self._cut, self._send = Cut(self._keeper.book, most_groups), send

    def flush(self) -> None:
        super().flush()
        for group, part in self._cut.finish():
            self._send(group, part)

    def briefs(self) -> Iterator[Brief]:
        rules = self._keeper.book.rules
        for group in range(self._cut.groups):
            yield Brief(
                day=self.market.day,
                facts=replace(self._facts, open_assumed=bool(rules.open_assumed)),
                closes_known=bool(rules.closes_known),
                carried=self._carried,
                coverage=self._coverage(),
                owned=self._cut.owned(group),
            )

    def absorb(self, tallies: Iterable[Tally]) -> None:
        ledger = self._keeper.book.ledger
        ledger.spent[ledger.has_time] = 0  # what its own book made of a day with no quotes
        ledger.intraday[:] = 0
        for group, tally in zip(range(self._cut.groups), tallies, strict=True):
            owned = self._cut.owned(group)
            self._absorb_time(owned, tally)
            self._absorb_log(owned, tally)
            self._feed.absorb(np.flatnonzero(owned), tally.feed)

    def _trade(self, events: Rows) -> None:
        self._follow(self._keeper.push(outline_of(events)))
        for group, part in self._cut.split(events):
            self._send(group, part)

    def _follow(self, batches: Iterator[Rows]) -> None:
        super()._follow(steps[:0] for steps in batches)

    def _absorb_time(self, owned: Rows, tally: Tally) -> None:
        ledger = self._keeper.book.ledger
        accounts = np.flatnonzero(owned[ledger.accounts["series"][1:]]) + 1
        for plane, spent in tally.spent.items():
            ledger.spent[plane][accounts], ledger.has_time[plane] = spent, True
        if len(ledger.before_first_quote):
            ledger.before_first_quote[accounts] = tally.before_first_quote
        for field in ("running", "adjustment"):
            ledger.intraday[field] += tally.intraday[field]

    def _absorb_log(self, owned: Rows, tally: Tally) -> None:
        book = self._keeper.book
        book.log.openings[np.flatnonzero(owned)] = tally.openings
        book.classes["has_underlying"] |= tally.has_underlying
        for kind, theirs in enumerate(tally.breaches):
            kept = book.log.findings[kind, :-1]
            both = joined([kept[: book.log.counts[kind]], theirs])
            first = both[np.argsort(both["sequence"], kind="stable")][: len(kept)]
            kept[: len(first)] = first
        book.log.counts[:] += tally.breach_counts
