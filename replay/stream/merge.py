"""Interleaving any number of captures by time, with each one's own order kept."""

from collections.abc import Iterator, Sequence

import numpy as np

from firmquote.codecs.events import EVENT, NEVER, message_end
from firmquote.codecs.jit import Record, Rows, inner, kernel, layout
from firmquote.codecs.jit.intrinsics import rows_at

_LANE = layout(
    capture="i8",
    clock="i8",  # the latest time that the capture has reached
    address="i8",  # of its batch in hand
    at="i8",
    end="i8",
)
_SPENT = NEVER + 1  # the clock of a capture that has ended


def merged(captures: Sequence[Iterator[Rows]], batch_events: int = 1 << 14) -> Iterator[Rows]:
    """Batches must hold whole messages. Ties go to the capture that comes first in the list."""
    if len(captures) < 2:
        yield from (events for capture in captures for events in capture)
        return
    lanes = np.zeros(len(captures), _LANE)
    lanes["capture"] = range(len(captures))
    in_hand: dict[int, Rows] = {}  # keeps the addresses good
    out, written, top = np.empty(batch_events, EVENT), 0, lanes[0]
    while top["clock"] != _SPENT:
        if top["at"] < top["end"]:  # its next message did not fit
            yield out[:written]
            out, written = np.empty(batch_events if written else 2 * len(out), EVENT), 0
        elif (events := next(captures[top["capture"]], None)) is None:
            top["clock"] = _SPENT
            in_hand.pop(top["capture"], None)
        else:
            in_hand[top["capture"]] = events = np.ascontiguousarray(events)
            top["address"], top["at"], top["end"] = events.ctypes.data, 0, len(events)
        written = _interleave(lanes, out, written)
    yield out[:written]


@kernel
def _interleave(lanes: Rows, out: Rows, written: int) -> int:
    """Until `out` is full, or the next capture's batch is used up. `lanes` is a binary heap."""
    _sink(lanes)
    top = lanes[0]
    while top.at < top.end:
        events = rows_at(top.address, top.end, out)
        if events[top.at].time > top.clock:
            top.clock = events[top.at].time
            _sink(lanes)
            continue
        start, end = top.at, message_end(events, top.at, top.end)
        if written + end - start > len(out):
            break
        for at in range(start, end):
            out[written] = events[at]
            written += 1
        top.at = end
    return written


@inner
def _sink(lanes: Rows) -> None:
    place = 0
    while 2 * place + 1 < len(lanes):
        child = 2 * place + 1
        child += child + 1 < len(lanes) and _precedes(lanes[child + 1], lanes[child])
        upper, lower = lanes[place], lanes[child]
        if not _precedes(lower, upper):
            return
        upper.capture, lower.capture = lower.capture, upper.capture
        upper.clock, lower.clock = lower.clock, upper.clock
        upper.address, lower.address = lower.address, upper.address
        upper.at, upper.end, lower.at, lower.end = lower.at, lower.end, upper.at, upper.end
        place = child


@inner
def _precedes(first: Record, second: Record) -> bool:
    return bool((first.clock, first.capture) < (second.clock, second.capture))
