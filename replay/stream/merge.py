"""Interleaving any number of captures by time, with each one's own order kept."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...codecs.compiled import Rows, inner, kernel
from ...codecs.events import EVENT, message_end
from ...codecs.rows import joined

_NO_EVENTS = np.zeros(0, EVENT)


def merged(captures: Sequence[Iterator[Rows]]) -> Iterator[Rows]:
    """Batches must hold whole messages. Ties go to the capture that comes first in the list."""
    if len(captures) == 1:
        yield from captures[0]
        return
    heads = [_Head(capture) for capture in captures]
    while heads := [head for head in heads if head.refill()]:
        # Nothing still unread can come before the batch in hand that ends first.
        limit = min(range(len(heads)), key=lambda place: heads[place].clock[-1])
        horizon = heads[limit].clock[-1]
        parts = [head.take(horizon, place <= limit) for place, head in enumerate(heads)]
        yield _interleaved([part for part in parts if len(part[0])])


class _Head:
    """The unread events of one capture, each with the latest time that the capture has reached."""

    def __init__(self, capture: Iterator[Rows]) -> None:
        self._capture = capture
        self._reached = 0
        self.events: Rows = _NO_EVENTS
        self.clock: Rows = np.zeros(0, np.int64)

    def refill(self) -> bool:
        while not len(self.events):
            events = next(self._capture, None)
            if events is None:
                return False
            self.events, self.clock = events, np.empty(len(events), np.int64)
            self._reached = _wind_clock(events, self.clock, self._reached)
        return True

    def take(self, horizon: int, inclusive: bool) -> tuple[Rows, Rows]:
        count = np.searchsorted(self.clock, horizon, "right" if inclusive else "left")
        taken = self.events[:count], self.clock[:count]
        self.events, self.clock = self.events[count:], self.clock[count:]
        return taken


def _interleaved(parts: list[tuple[Rows, Rows]]) -> Rows:
    if len(parts) == 1:
        return parts[0][0]
    events = joined([events for events, _ in parts])
    clock = np.concatenate([clock for _, clock in parts])
    ends = np.cumsum([len(clock) for _, clock in parts])
    out = np.empty(len(events), EVENT)
    _interleave(events, clock, np.concatenate([[0], ends[:-1]]), ends, out)
    return out


@kernel
def _wind_clock(events: Rows, clock: Rows, reached: int) -> int:
    at = 0
    while at < len(events):
        reached = max(reached, events[at].time)
        for member in range(at, message_end(events, at, len(events))):
            clock[member] = reached
            at += 1
    return reached


@kernel
def _interleave(events: Rows, clock: Rows, heads: Rows, ends: Rows, out: Rows) -> None:
    """`heads` and `ends` form a binary heap of the parts, the one that is next on top."""
    live = len(heads)
    for place in range(live // 2, -1, -1):
        _sink(clock, heads, ends, place, live)
    for written in range(len(out)):
        at = heads[0]
        out[written] = events[at]
        heads[0] += 1
        if heads[0] == ends[0]:
            live -= 1
            heads[0], ends[0] = heads[live], ends[live]
        elif clock[at + 1] == clock[at]:
            continue
        _sink(clock, heads, ends, 0, live)


@inner
def _sink(clock: Rows, heads: Rows, ends: Rows, place: int, live: int) -> None:
    while True:
        first = place
        for child in range(2 * place + 1, min(2 * place + 3, live)):
            if (clock[heads[child]], heads[child]) < (clock[heads[first]], heads[first]):
                first = child
        if first == place:
            return
        heads[place], heads[first] = heads[first], heads[place]
        ends[place], ends[first] = ends[first], ends[place]
        place = first
