"""Putting a nearly ordered stream into its one true order."""

from collections.abc import Iterable, Iterator

import numpy as np

from ...codecs.compiled import Record, Rows, inner, kernel
from ...codecs.events import EVENT, NEVER, Flag, Kind
from ...codecs.rows import Backlog, selected

_AFTER_EVERY_FILE = 2**32
_BY_SEQUENCE = int(Flag.FEED | Flag.HELD)


class Reorder:
    """Sorts by time, then file, then position. The feed's ties go last, by sequence number."""

    def __init__(self) -> None:
        self._held = Backlog(EVENT)
        self._earliest = NEVER

    def push(self, events: Rows, horizon: int) -> Rows:
        """The events before `horizon`, which the caller promises no later event will precede."""
        held = self._held
        kept, earliest = _append_live(events, held.with_room(len(events)), len(held))
        held.keep(kept)
        self._earliest = min(self._earliest, earliest)
        if self._earliest >= horizon:
            return events[:0]
        ready, in_order = _ready(held.rows, horizon)
        if not in_order:
            rows = held.rows[:ready]
            feed = rows["flags"] & _BY_SEQUENCE != 0
            ties = np.where(feed, rows["sequence"] + _AFTER_EVERY_FILE, rows["source"])
            held.replace(selected(rows, np.lexsort((ties, rows["time"]))))
            ready = int(np.searchsorted(rows["time"], horizon))
        self._earliest = horizon if ready < len(held) else NEVER
        return held.take(ready)


def in_time_order(batches: Iterable[Rows], disorder: int) -> Iterator[Rows]:
    """For events of which none is more than `disorder` nanoseconds behind an earlier one."""
    reorder, reached = Reorder(), 0
    for events in batches:
        reached = max(reached, int(events["time"].max(initial=0)))
        yield reorder.push(events, reached - disorder)
    yield reorder.push(np.zeros(0, EVENT), NEVER)


@kernel
def _append_live(events: Rows, held: Rows, count: int) -> tuple[int, int]:
    earliest = NEVER
    for at in range(len(events)):
        if events[at].kind != Kind.VOID:
            held[count] = events[at]
            earliest = min(earliest, events[at].time)
            count += 1
    return count, earliest


@inner
def _place(event: Record) -> tuple[int, int]:
    return (
        event.time,
        event.sequence + _AFTER_EVERY_FILE if event.flags & _BY_SEQUENCE else event.source,
    )


@kernel
def _ready(events: Rows, horizon: int) -> tuple[int, bool]:
    """One past the last event before `horizon`, and whether all up to there are in order."""
    end = len(events)
    while end > 0 and events[end - 1].time >= horizon:
        end -= 1
    for at in range(1, end):
        if _place(events[at]) < _place(events[at - 1]):
            return end, False
    return end, True
