"""A stream of any number of trade dates, replayed until every date's result stands."""

from bisect import bisect_left
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from itertools import groupby
from operator import itemgetter
from typing import TypeVar

from firmquote.codecs.jit import Rows
from ..market.calendar import TradeDay, trade_date
from ..market.schedule import DirectedState
from ..market.setup import Setup
from .assumptions import Assumptions
from .day_pass import DayPass

Directed = Mapping[str, DirectedState]
Pass = TypeVar("Pass", bound=DayPass)
Begin = Callable[[Setup, TradeDay, Assumptions, Directed], Pass]
# A guess, then one each for the classes, the day's other facts and the feed's gaps.
_MOST_PASSES = 4


@dataclass(frozen=True, kw_only=True)
class Scope:
    # The state after the latest day stored between two dates.
    stored_directed: Callable[[date, date], Directed | None] = lambda _after, _before: None
    dates: Collection[date] | None = None  # None for all
    traced: tuple[str, str] | None = None  # the member and series whose history is wanted


class Days:
    """Call `run` on the same stream, again and again, until `settled`."""

    def __init__(
        self, setup: Setup, guess: Assumptions, calendar: Callable[[date], TradeDay], scope: Scope
    ) -> None:
        self._setup, self._guess, self._calendar, self._scope = setup, guess, calendar, scope
        self._assumed: dict[date, Assumptions] = {}
        self._directed_after: dict[date, Directed] = {}
        self.passes = 0
        self.settled = False
        self.idle_dates: set[date] = set()

    def run(
        self, stream: Iterable[Rows], begin: Begin[Pass], *, every_date: bool = False
    ) -> Iterator[Pass]:
        """Yields each date's standing pass once. `every_date` replays even those that stood."""
        assert self.passes < _MOST_PASSES, "the facts of a day do not settle"
        self.passes += 1
        self.settled = True
        scope, previous = self._scope, date.min
        directed: Directed = {}
        for day, batches in groupby(by_date(stream), itemgetter(0)):
            if scope.dates is not None and day not in scope.dates:
                if day > max(scope.dates):
                    return
                continue
            stored = scope.stored_directed(previous, day)
            directed = directed if stored is None else stored
            known = day in self._directed_after
            if known and not every_date:
                previous, directed = day, self._directed_after[day]
                continue
            assumed = self._assumed.get(day, self._guess)
            replay = begin(self._setup, self._calendar(day), assumed, directed)
            if scope.traced:
                replay.start_trace(*scope.traced)
            for _, events in batches:
                replay.push(events)
            replay.flush()
            if not replay.is_trading:
                self.idle_dates.add(day)
                del replay
                continue
            if revised := replay.finish():
                # The days after it wait too, since they start from its directed state.
                self._assumed[day], self.settled = revised, False
            elif self.settled and not known:
                self._directed_after[day] = replay.directed()
                yield replay
            previous, directed = day, replay.directed()
            del replay  # or two days would be in memory at once


def by_date(stream: Iterable[Rows]) -> Iterator[tuple[date, Rows]]:
    for events in stream:
        while len(events):
            day = trade_date(int(events["time"][0]))
            count = bisect_left(events["time"], TradeDay(day).end)
            yield day, events[:count]
            events = events[count:]
