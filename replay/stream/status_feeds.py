"""Feeds whose messages lean on earlier ones: for a side left out, or for whether a series trades.

This follows the sequencer, since each message must be seen once, and in its order.
"""

import numpy as np

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.events import (
    NEITHER_FIRM,
    NONE,
    NOT_FIRM_SIDE,
    OMITTED,
    PURGES,
    REGULAR,
    Flag,
    Flaw,
    Kind,
)
from firmquote.codecs.jit import Record, Rows, grown, inner, kernel, layout
from firmquote.codecs.nasdaq.top import CLOSED, HALTED, OPENED, RESUMED
from .window import start_of_day

_SERIES = layout(
    day="i8",  # on which a feed last named it; the rest is of that day
    price=("i8", 2),
    seen=("i8", 2),  # the time of each side
    size=("i4", 2),
    flags_seen="i8",
    is_open="?",
    has_opened="?",
    is_halted="?",
)
_NO_LOSS = (Flaw.CLOCK, Flaw.UNKNOWN_STATUS)
_BLANK = np.zeros(1, _SERIES)


class StatusFeeds:
    def __init__(self, catalog: Catalog, *, ends_halts_only: bool = False) -> None:
        """Streams that were completed apart still need their halts' ends settled, once merged."""
        self._catalog, self._ends_halts_only = catalog, ends_halts_only
        self._series: Rows = np.zeros(0, _SERIES)
        self._losses: Rows = np.zeros(0, np.int64)  # by line: the time of its latest

    def completed(self, events: Rows) -> Rows:
        """Changes the events in place."""
        self._series = grown(self._series, self._catalog.series_count)
        self._losses = grown(self._losses, self._catalog.name_count)
        _complete(events, self._series, self._losses, self._ends_halts_only)
        return events


@kernel
def _complete(events: Rows, all_series: Rows, losses: Rows, ends_halts_only: bool) -> None:
    for at in range(len(events)):
        event = events[at]
        if event.kind == Kind.GAP or event.kind == Kind.DAMAGE:
            is_told = event.kind == Kind.GAP or event.condition not in _NO_LOSS
            losses[event.connection] = event.time if is_told else losses[event.connection]
        elif event.flags & Flag.WITH_STATUS and event.series != NONE:
            series, day = all_series[event.series], start_of_day(event.time)
            if series.day != day:
                all_series[event.series] = _BLANK[0]
                series.day = day
            if ends_halts_only:
                continue
            lost = losses[event.connection] if losses[event.connection] >= day else 0
            if event.kind == Kind.DISSEMINATED:
                _complete_sides(event, series, lost)
            elif Kind.OPEN <= event.kind <= Kind.CLOSE and event.condition:
                _follow_flags(event, series, lost)
        elif event.kind == Kind.REOPEN and all_series[event.series].day == start_of_day(event.time):
            _ignore(event)  # The feed says when the series really opens again.


@inner
def _ignore(event: Record) -> None:
    event.kind, event.series, event.condition = Kind.HEARTBEAT, NONE, 0


@inner
def _complete_sides(quote: Record, series: Record, lost: int) -> None:
    """A side not seen since the last loss is marked as not firm, so that it is not compared."""
    for side in range(2):
        if quote.size[side] != OMITTED:
            series.price[side], series.size[side] = quote.price[side], quote.size[side]
            series.seen[side] = quote.time
            continue
        quote.price[side], quote.size[side] = series.price[side], series.size[side]
        if series.seen[side] <= lost and quote.condition in (REGULAR, NOT_FIRM_SIDE[1 - side]):
            quote.condition = NOT_FIRM_SIDE[side] if quote.condition == REGULAR else NEITHER_FIRM


@inner
def _follow_flags(event: Record, series: Record, lost: int) -> None:
    """A series trades while it is open and not halted. Each of the two has messages of its own."""
    flag, event.condition = event.condition, 0
    if flag in (OPENED, CLOSED):
        series.is_open = flag == OPENED
        series.has_opened |= series.is_open
    else:
        is_first_halt = flag == HALTED and not series.is_halted
        event.condition = PURGES * (is_first_halt and series.has_opened and not series.is_open)
        series.is_halted = flag == HALTED
    if (flag in (OPENED, RESUMED)) and (series.is_halted or not series.is_open):
        _ignore(event)
        if series.flags_seen < lost:  # The message that would have let it trade may be lost.
            event.kind, event.condition = Kind.DAMAGE, Flaw.UNKNOWN_STATUS
    elif flag in (OPENED, CLOSED):
        series.flags_seen = event.time
