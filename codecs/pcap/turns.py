"""The messages of a capture's streams and datagrams, put back in the capture's order."""

from typing import NamedTuple

import numpy as np

from ..events import EVENT, NEVER, Flag, blank_events
from ..jit import Rows, joined, kernel, layout, selected
from ..jit.intrinsics import rows_at

MESSAGE = layout(
    turn="i8",  # the file offset at which it stands in the capture's order
    stream="i8",  # which settles ties
    packet_time="i8",  # 0 where there is none to compare its own with
    first="i8",  # the place of its first event
    count="i8",
    address="i8",  # of that event
)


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
    messages["packet_time"] = 0 if times is None else times[firsts]
    return Turns(events, messages)


class Waiting:
    def __init__(self) -> None:
        self._parts: list[Turns] = []
        self._earliest = NEVER

    def add(self, part: Turns) -> None:
        events, messages = part
        if len(messages):
            messages["count"] = np.diff(messages["first"], append=len(events))
            messages["address"] = events.ctypes.data + messages["first"] * EVENT.itemsize
            self._parts.append(part)
            self._earliest = min(self._earliest, int(messages["turn"].min()))

    def before(self, turn: int) -> Turns:
        """Take the messages whose turn is before this one."""
        if turn <= self._earliest:
            return by_offset(blank_events(0))
        parts, self._parts, self._earliest = self._parts, [], NEVER
        messages = joined([part.messages for part in parts])
        order = np.lexsort((messages["stream"], messages["turn"]))
        ready, rest = np.split(order, [np.count_nonzero(messages["turn"] < turn)])
        self.add(_copied(selected(messages, rest)))
        return _copied(selected(messages, ready))


def _copied(messages: Rows) -> Turns:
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
