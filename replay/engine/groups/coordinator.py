"""The whole day's side of a replay in groups."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from firmquote.codecs.jit import Rows, joined
from ..day_pass import DayPass
from .group import GroupTask, Tally
from .lanes import Routes
from .partition import partition


class Coordinator(DayPass):
    """A pass over the day's summary, which settles all that crosses the groups.

    It sees every gap and connection, and its own book hears only of status and Directed Orders.
    After a pass that stands, replay each of `tasks`, `absorb` the tallies and take the `result`.
    """

    def tasks(self, routes: Routes, sizes: Sequence[int], most: int) -> Iterator[GroupTask]:
        """`sizes` has each lane's count of events."""
        rules = self.book.state.rules
        assumed = replace(self.start.assumed, open_assumed=bool(rules.open_assumed))
        for lanes in partition(self.book.state, routes, sizes, most):
            yield GroupTask(
                start=replace(self.start, assumed=assumed),
                closes_known=bool(rules.closes_known),
                coverage=self.coverage,
                lanes=lanes,
                owned=np.isin(routes.of_series, lanes),
                last=self.captured.last,
            )

    def absorb(self, tallies: Iterable[Tally]) -> None:
        ledger = self.book.state.ledger
        ledger.spent[ledger.has_time] = 0  # what its own book made of a day with no quotes
        ledger.intraday[:] = ledger.checkpoints["seconds"] = ledger.checkpoints["rest"] = 0
        for tally in tallies:
            self._absorb_time(tally.owned, tally)
            self._absorb_log(tally.owned, tally)
            self.feed.absorb(np.flatnonzero(tally.owned), tally.feed)

    def trade(self, events: Rows) -> None:
        self.follow_status(events)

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
        for field in ("before_end", "after_start"):
            ledger.intraday[field] = np.maximum(ledger.intraday[field], tally.intraday[field])
        for field in ("seconds", "rest"):
            ledger.checkpoints[field] += tally.checkpoints[field]

    def _absorb_log(self, owned: Rows, tally: Tally) -> None:
        book = self.book.state
        book.log.openings[np.flatnonzero(owned)] = tally.openings
        book.classes["has_underlying"] |= tally.has_underlying
        for kind, theirs in enumerate(tally.breaches):
            kept = book.log.findings[kind, :-1]
            both = joined([kept[: book.log.counts[kind]], theirs])
            first = both[np.lexsort((both["entry"], both["source"], both["time"]))][: len(kept)]
            kept[: len(first)] = first
        book.log.counts[:] += tally.breach_counts
