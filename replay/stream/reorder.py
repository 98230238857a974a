"""Putting a nearly ordered stream into its one true order."""

from collections.abc import Iterable, Iterator

import numpy as np

from firmquote.codecs.events import EVENT, NEVER, Flag, Kind
from firmquote.codecs.jit import Record, Rows, inline, kernel, layout, record, selected
from firmquote.codecs.jit.backlog import Backlog

_AFTER_EVERY_FILE = 2**32
_BY_SEQUENCE = int(Flag.MULTICAST | Flag.HELD)
_MOST_RELEASED = 1 << 17  # in one batch, though a burst may set millions free at once
_CURSOR = layout(
    checked="i8",  # how many of the held events
    time="i8",  # this and the next are the furthest place among those
    tie="i8",
    unsorted="i8",  # one past the last straggler, which belongs before an event that it follows
    straggler_time="i8",  # the earliest
)


class Reorder:
    """Sorts by time, then file, then position. The feed's ties go last, by sequence number."""

    def __init__(self) -> None:
        self.held = Backlog(EVENT)
        self._cursor = record(_CURSOR, straggler_time=NEVER)

    def push(self, events: Rows, horizon: int) -> Iterator[Rows]:
        self.held.extend(events)
        return self.release(len(self.held), horizon)

    def release(self, count: int, horizon: int) -> Iterator[Rows]:
        """Yield, in order, those of the first `count` events that come before `horizon`."""
        self.sort(count, horizon)
        more = count > 0
        while more:
            checked = self.held.rows[: self._cursor.checked]
            ready = np.empty(min(len(checked), _MOST_RELEASED), EVENT)
            taken, live = _take(checked, horizon, ready)
            self.drop(taken)
            more = live == _MOST_RELEASED
            if live:
                yield ready[:live]

    def drop(self, count: int) -> None:
        self.held.drop(count)
        self._cursor.checked -= count
        self._cursor.unsorted -= count

    def sort(self, count: int, horizon: int) -> None:
        """Put in order the events that `release` would yield, and leave them in the queue."""
        held, cursor = self.held, self._cursor
        _find_stragglers(held.rows[:count], cursor)
        if cursor.straggler_time < horizon:
            rows = held.rows[: cursor.unsorted]
            feed = rows["flags"] & _BY_SEQUENCE != 0
            ties = np.where(feed, rows["sequence"] + _AFTER_EVERY_FILE, rows["source"])
            held.replace(selected(rows, np.lexsort((ties, rows["time"]))))
            cursor.straggler_time = NEVER


def in_time_order(batches: Iterable[Rows], disorder: int) -> Iterator[Rows]:
    """Sort events of which none is more than `disorder` nanoseconds behind an earlier one."""
    reorder, reached = Reorder(), 0
    for events in batches:
        reached = max(reached, int(events["time"].max(initial=0)))
        yield from reorder.push(events, reached - disorder)
    yield from reorder.push(np.zeros(0, EVENT), NEVER)


@inline
def tie_of(event: Record) -> int:
    return int(event.sequence + _AFTER_EVERY_FILE if event.flags & _BY_SEQUENCE else event.source)


@kernel
def _find_stragglers(events: Rows, cursor: Record) -> None:
    furthest = cursor.time, cursor.tie
    for at in range(cursor.checked, len(events)):
        event = events[at]
        if event.kind == Kind.VOID:
            continue
        tie = tie_of(event)
        if (event.time, tie) >= furthest:
            furthest = event.time, tie
        else:
            cursor.unsorted, cursor.straggler_time = at + 1, min(cursor.straggler_time, event.time)
    cursor.checked = len(events)
    cursor.time, cursor.tie = furthest


@kernel
def _take(events: Rows, horizon: int, ready: Rows) -> tuple[int, int]:
    """How many events it passed, and how many of them are live and now in `ready`."""
    taken = live = 0
    while taken < len(events) and live < len(ready):
        if events[taken].kind != Kind.VOID:
            if events[taken].time >= horizon:
                break
            ready[live] = events[taken]
            ready[live].entry = 0  # Its work is done, and events pack better without it.
            live += 1
        taken += 1
    return taken, live
