"""The messages of a capture's streams and datagrams, put back in the capture's order."""

from typing import NamedTuple

import numpy as np

from ..events import EVENT, NEVER, Flag, blank_events
from ..jit import Rows, joined, kernel, layout, selected
from ..jit.intrinsics import rows_at

MESSAGE = layout(
    turn="i8",  # the file offset at which it stands in the capture's order
    stream="i8",  # which settles ties
    time="i8",
    packet_time="i8",  # 0 where there is none to compare its own with
    first="i8",  # the place of its first event
    count="i8",
    address="i8",  # of that event
)


_EVENT_BYTES = EVENT.itemsize
_STREAM_BITS = 20  # which leaves room for the turns of a capture of 8 TB
_LAST_TURN = 2 ** (63 - _STREAM_BITS) - 1


class Turns(NamedTuple):
    events: Rows
    messages: Rows  # `Waiting` fills in each one's count and address


def by_offset(events: Rows, stream: int = 0, times: Rows | None = None) -> Turns:
    """For events that take their turn where they lie. `times` has each one's packet's."""
    firsts = np.flatnonzero(events["flags"] & Flag.CONTINUES == 0)
    messages = np.zeros(len(firsts), MESSAGE)
    messages["first"], messages["turn"], messages["stream"] = (
        firsts,
        events["offset"][firsts],
        stream,
    )
    messages["time"] = events["time"][firsts]
    messages["packet_time"] = 0 if times is None else times[firsts]
    return Turns(events, messages)


class Waiting:
    def __init__(self) -> None:
        self._parts: list[Turns] = []
        self._earliest, self.damaged = NEVER, 0

    def add(self, part: Turns) -> None:
        if len(part.messages):
            earliest, damaged = _measure(*part, part.events.ctypes.data)
            self._earliest, self.damaged = min(self._earliest, earliest), self.damaged + damaged
            self._parts.append(part)

    def before(self, turn: int) -> Turns:
        """Take the messages whose turn is before this one."""
        if turn <= self._earliest:
            return by_offset(blank_events(0))
        parts, self._parts, self._earliest, self.damaged = self._parts, [], NEVER, 0
        messages = joined([part.messages for part in parts])
        keys = np.minimum(messages["turn"], _LAST_TURN) << _STREAM_BITS | messages["stream"]
        order = np.argsort(keys, kind="stable")
        count = np.count_nonzero(keys >> _STREAM_BITS < turn)
        self.add(_copied(messages, order[count:]))
        return _copied(messages, order[:count])


def _copied(messages: Rows, order: Rows) -> Turns:
    messages = selected(messages, order)
    events = np.empty(int(messages["count"].sum()), EVENT)
    _copy(messages, events)
    return Turns(events, messages)


@kernel
def _copy(messages: Rows, out: Rows) -> None:
    written = 0
    for at in range(len(messages)):
        events, messages[at].first = rows_at(messages[at].address, messages[at].count, out), written
        for place in range(len(events)):
            out[written + place] = events[place]
        written += len(events)


@kernel
def _measure(events: Rows, messages: Rows, address: int) -> tuple[int, int]:
    """Returns the earliest turn, and how many of the messages are damage with no time."""
    earliest, damaged, end = NEVER, 0, len(events)
    for at in range(len(messages) - 1, -1, -1):
        message = messages[at]
        message.count, end = end - message.first, message.first
        message.address = address + message.first * _EVENT_BYTES
        earliest, damaged = min(earliest, message.turn), damaged + (message.time == 0)
    return earliest, damaged
