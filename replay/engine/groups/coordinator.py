"""The whole day's side of a replay in groups."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from firmquote.codecs.jit import Rows, joined
from ...market.setup import Setup
from ..day_pass import DayPass
from ..pipeline import Start
from .group import GroupTask, Tally
from .partition import Partition, whole_day_events


class Coordinator(DayPass):
    """A pass that settles all that crosses the groups, and leaves the trading to them.

    It sees every gap and connection, and its own book hears only of status and Directed Orders.
    After a pass that stands, replay each of `tasks`, `absorb` the tallies and take the `result`.
    """

    def __init__(
        self, setup: Setup, start: Start, most_groups: int, send: Callable[[int, Rows], None]
    ) -> None:
        super().__init__(setup, start)
        self._partition, self._send = Partition(self.book.state, most_groups), send

    def tasks(self) -> Iterator[GroupTask]:
        for group, part in self._partition.finish():
            self._send(group, part)
        rules = self.book.state.rules
        assumed = replace(self.start.assumed, open_assumed=bool(rules.open_assumed))
        for group in range(self._partition.groups):
            yield GroupTask(
                start=replace(self.start, assumed=assumed),
                closes_known=bool(rules.closes_known),
                coverage=self.coverage,
                owned=self._partition.owned(group),
            )

    def absorb(self, tallies: Iterable[Tally]) -> None:
        ledger = self.book.state.ledger
        ledger.spent[ledger.has_time] = 0  # what its own book made of a day with no quotes
        ledger.intraday[:] = ledger.checkpoints["seconds"] = ledger.checkpoints["rest"] = 0
        for group, tally in zip(range(self._partition.groups), tallies, strict=True):
            owned = self._partition.owned(group)
            self._absorb_time(owned, tally)
            self._absorb_log(owned, tally)
            self.feed.absorb(np.flatnonzero(owned), tally.feed)

    def trade(self, events: Rows) -> None:
        self._follow(self.book.push(whole_day_events(events)))
        for group, part in self._partition.split(events):
            self._send(group, part)

    def _follow(self, batches: Iterator[Rows]) -> None:
        super()._follow(steps[:0] for steps in batches)

    def _absorb_time(self, owned: Rows, tally: Tally) -> None:
        ledger = self.book.state.ledger
        accounts = np.flatnonzero(owned[ledger.accounts["series"][1:]]) + 1
        for plane, spent in tally.spent.items():
            ledger.spent[plane][accounts], ledger.has_time[plane] = spent, True
        if len(ledger.before_first_quote):
            ledger.before_first_quote[accounts] = tally.before_first_quote
        for field in ("running", "adjustment"):
            ledger.intraday[field] += tally.intraday[field]
        for field in ("seconds", "rest"):
            ledger.checkpoints[field] += tally.checkpoints[field]

    def _absorb_log(self, owned: Rows, tally: Tally) -> None:
        book = self.book.state
        book.log.openings[np.flatnonzero(owned)] = tally.openings
        book.classes["has_underlying"] |= tally.has_underlying
        for kind, theirs in enumerate(tally.breaches):
            kept = book.log.findings[kind, :-1]
            both = joined([kept[: book.log.counts[kind]], theirs])
            first = both[np.argsort(both["sequence"], kind="stable")][: len(kept)]
            kept[: len(first)] = first
        book.log.counts[:] += tally.breach_counts
