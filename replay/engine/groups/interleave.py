"""Merging lanes of streams that were sequenced apart, in the order that one stream would have."""

from collections.abc import Iterator, Sequence

import numpy as np

from firmquote.codecs.events import EVENT, NEVER
from firmquote.codecs.jit import Record, Rows, inline, inner, kernel, layout, record
from firmquote.codecs.jit.intrinsics import rows_at
from ...stream.reorder import tie_of

BATCH_EVENTS = 1 << 15
_LANE = layout(stream="i8", address="i8", at="i8", end="i8", order=("i8", 4))
_LAST = layout(stream="i8", place="i8")
_Order = tuple[int, int, int, int]


def interleaved(lanes: Sequence[tuple[int, Iterator[Rows]]]) -> Iterator[Rows]:
    """Each lane comes with its stream's number. An event that two lanes hold is given once."""
    rows, in_hand = np.zeros(len(lanes), _LANE), [np.zeros(0, EVENT)] * len(lanes)
    rows["stream"], heap, last = (
        [stream for stream, _ in lanes],
        np.arange(len(lanes)),
        record(_LAST),
    )
    out, written = np.empty(BATCH_EVENTS, EVENT), 0
    while len(lanes) and (top := rows[heap[0]])["order"][0] != NEVER:
        if written == len(out):
            yield out
            out, written = np.empty(BATCH_EVENTS, EVENT), 0
        if top["at"] == top["end"]:
            events = in_hand[heap[0]] = next(filter(len, lanes[heap[0]][1]), out[:0])
            top["address"], top["at"], top["end"] = events.ctypes.data, 0, len(events)
        written = _take(rows, heap, last, out, written)
    if written:
        yield out[:written]


@inline
def _order_of(event: Record, stream: int) -> _Order:
    return int(event.time), tie_of(event), stream, int(event.entry)


@inline
def _order_in(lane: Record) -> _Order:
    return lane.order[0], lane.order[1], lane.order[2], lane.order[3]


@kernel
def _take(lanes: Rows, heap: Rows, last: Record, out: Rows, written: int) -> int:
    """Until `out` is full, or the first lane's batch is used up. An empty batch ends a lane."""
    lane = lanes[heap[0]]
    if lane.end == 0:
        lane.order[0] = NEVER
        _sink(lanes, heap)
        lane = lanes[heap[0]]
    while lane.at < lane.end and written < len(out):
        events, limit = rows_at(lane.address, lane.end, out), (NEVER, 0, 0, 0)
        for child in range(1, min(3, len(heap))):
            other = _order_in(lanes[heap[child]])
            limit = other if other < limit else limit
        at, order = int(lane.at), _order_of(events[lane.at], lane.stream)
        while order <= limit and written < len(out):
            out[written] = events[at]
            written += last.stream != lane.stream or last.place != order[3]
            last.stream, last.place, at = lane.stream, order[3], at + 1
            if at == len(events):
                lane.at = at
                return int(written)
            order = _order_of(events[at], lane.stream)
        lane.at = at
        lane.order[0], lane.order[1], lane.order[2], lane.order[3] = order
        _sink(lanes, heap)
        lane = lanes[heap[0]]
    return written


@inner
def _sink(lanes: Rows, heap: Rows) -> None:
    place, order = 0, _order_in(lanes[heap[0]])
    while 2 * place + 1 < len(heap):
        child = 2 * place + 1
        if child + 1 < len(heap):
            child += _order_in(lanes[heap[child + 1]]) < _order_in(lanes[heap[child]])
        if order <= _order_in(lanes[heap[child]]):
            return
        heap[place], heap[child], place = heap[child], heap[place], child
