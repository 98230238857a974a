"""One message with a wild time becomes damage, so that it cannot move the clock of the rest.

Only a message that jumps ahead of its whole file, or far behind its connection, is looked into.
Where it is not clear which of two messages is wrong, both are left to the sequencer.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from firmquote.codecs.events import SECOND, UNSEQUENCED, Flag, Flaw, Kind, begin_event, blank_events
from firmquote.codecs.jit import (
    Record,
    Rows,
    grown,
    inline,
    inner,
    joined,
    kernel,
    layout,
    record,
    selected,
)
from firmquote.configs.settings import LookAhead
from firmquote.replay.stream.window import same_day, start_of_day

HORIZON = 1 << 16  # events after a message, among which the evidence on it must be
_FAR = 15 * 60 * SECOND
_SOUND, _UNDECIDED = 0, -1  # in place of the time by which a wild message had been sent
_DROPPED = -1  # in place of an event's time
_MAY_BE_OLD = tuple(
    kind.value for kind in (Kind.ORDER, Kind.LISTING, Kind.UNDERLYING, Kind.DISSEMINATED)
)

_FILE = layout(
    at="i8",
    slack="i8",
    clock="i8",  # the latest time so far
    connection_wanted="i8",  # one that the table has no row for
    disordered="?",  # so one connection's times say nothing of another's
    changed="?",
    final="?",
)
# `silence` has the times on either side of the connection's latest long one.
_CONNECTION = layout(time="i8", next_number="i8", silence=("i8", 2))


class WildTimes:
    def __init__(self, look_ahead: LookAhead) -> None:
        self._file = record(_FILE, slack=look_ahead.out_of_order.ns)
        self._connections: Rows = np.zeros(16, _CONNECTION)

    def filtered(self, batches: Iterable[Rows]) -> Iterator[Rows]:
        """Batches must hold whole messages. It may be called again when the file has grown."""
        held = blank_events(0)
        for events in batches:
            ready, held = self._judged(joined([held, events]) if len(held) else events, final=False)
            yield ready
        if len(held):
            yield self._judged(held, final=True)[0]

    def _judged(self, events: Rows, *, final: bool) -> tuple[Rows, Rows]:
        file = self._file
        file.at, file.changed, file.final = 0, False, final
        while not _judge(events, file, self._connections):
            self._connections = grown(self._connections, int(file.connection_wanted) + 1)
        ready, held = events[: file.at], events[file.at :]
        if file.changed:
            ready, held = (selected(part, part["time"] != _DROPPED) for part in (ready, held))
        return ready, held


@kernel
def _judge(events: Rows, file: Record, connections: Rows) -> bool:
    """Stops at a message that needs later ones. Returns False if `connections` is too short."""
    while file.at < len(events):
        head, end, latest = events[file.at], file.at + 1, events[file.at].time
        while end < len(events) and events[end].flags & Flag.CONTINUES:
            end, latest = end + 1, max(latest, events[end].time)
        if _has_own_time(head):
            if head.connection >= len(connections):
                file.connection_wanted = head.connection
                return False
            own, until = connections[head.connection], _SOUND
            if latest > file.clock + file.slack:
                until = _if_ahead(events, end, latest, file, own)
            elif head.time < own.time - max(_FAR, file.slack):
                until = _if_behind(events, end, file, own)
            if until == _UNDECIDED:
                return True
            if until == _SOUND:
                _accept(head, latest, file, own)
            else:
                _spoil(events, end, until, file, own)
        file.at = end
    return True


@inline
def _has_own_time(event: Record) -> bool:
    """Damage with no number has no time, or one that it took from another message."""
    return bool(event.time > 0 and (event.kind != Kind.DAMAGE or event.span != UNSEQUENCED))


@inline
def _is_witness(event: Record) -> bool:
    """Whether it begins a message whose time says when it was sent."""
    is_fresh = not event.flags & (Flag.CONTINUES | Flag.RESENT | Flag.REPEATED)
    return bool(is_fresh and _has_own_time(event) and event.kind not in _MAY_BE_OLD)


@inline
def _follows(event: Record, number: int) -> bool:
    return bool(
        event.span == UNSEQUENCED or event.sequence >= number or event.flags & Flag.RESTARTS
    )


@inline
def _accept(head: Record, latest: int, file: Record, own: Record) -> None:
    if _is_witness(head):
        file.disordered |= head.time < file.clock - _FAR
        if head.time - own.time >= _FAR:
            own.silence[0], own.silence[1] = own.time, head.time
        if head.time > own.time or _follows(head, own.next_number):
            own.time, own.next_number = head.time, head.sequence + head.span
    file.clock = max(file.clock, latest)


@inner
def _if_ahead(events: Rows, end: int, time: int, file: Record, own: Record) -> int:
    """It is wild if two later messages carry on from the time before it, before any reaches it."""
    head, last = events[file.at], min(end + HORIZON, len(events))
    successors, others, until, is_reached = 0, 0, 0, False
    for at in range(end, last):
        later = events[at]
        if later.flags & Flag.CONTINUES or not _has_own_time(later):
            continue
        is_own = later.connection == head.connection
        is_copy = later.sequence == head.sequence and later.time == head.time
        if later.offset == head.offset or (is_own and is_copy and head.span != UNSEQUENCED):
            continue
        if later.time >= time - file.slack:
            if is_own:
                return _SOUND
            is_reached = True
            break
        if not _is_witness(later):
            continue
        is_in_step = not file.disordered and later.time >= file.clock - file.slack
        if is_own and _follows(later, head.sequence + head.span):
            if later.time < own.time - file.slack:
                continue
            successors += 1
        elif is_own or not (is_in_step and own.time):
            continue
        elif later.time <= time - _FAR:  # Two connections' clocks may differ by less.
            others += 1
        until = until or later.time
        if successors and successors + others >= 2:
            return int(until)
    if not (is_reached or file.final or last == end + HORIZON):
        return _UNDECIDED
    is_another_day = until > 0 and same_day(own.time, until) and not same_day(until, time)
    return int(until) if others >= 2 or (is_another_day and successors + others) else _SOUND


@inner
def _if_behind(events: Rows, end: int, file: Record, own: Record) -> int:
    """It is wild if its connection's next message carries on from the one before it."""
    head, last = events[file.at], min(end + HORIZON, len(events))
    # If it fits in a silence, it may be the messages since then that are wrong.
    fits = own.silence[0] - file.slack <= head.time < own.silence[1]
    if not (_is_witness(head) and _follows(head, own.next_number)):
        return _SOUND
    if fits and same_day(head.time, own.time):
        return _SOUND
    until = 0
    for at in range(end, last):
        later = events[at]
        if not _is_witness(later) or later.offset == head.offset:
            continue
        if later.connection != head.connection:
            if not (until or file.disordered) and later.time >= file.clock - file.slack:
                until = later.time
        elif _follows(later, head.sequence + head.span):
            if later.time < own.time - file.slack:
                return _SOUND
            return int(min(until or later.time, later.time))
    return int(until) if file.final or last == end + HORIZON else _UNDECIDED


@inner
def _spoil(events: Rows, end: int, until: int, file: Record, own: Record) -> None:
    head = events[file.at]
    wild, offset, connection = head.time, head.offset, head.connection
    sequence, span = head.sequence, head.span
    flags = head.flags & (Flag.MULTICAST | Flag.RESTARTS)
    damage = begin_event(events, file.at, Kind.DAMAGE)
    damage.condition, damage.offset, damage.connection = Flaw.WILD_TIME, offset, connection
    damage.sequence, damage.span, damage.size[0] = sequence, span, max(span, 1)
    # Its new time must not pass for a new use of its number, where a copy has come before.
    damage.flags = flags if flags & Flag.RESTARTS else flags | Flag.RESENT
    damage.time = max(until, own.time)
    damage.other_time = max(own.time, start_of_day(damage.time))
    for at in range(file.at + 1, end):
        events[at].time = _DROPPED
    for at in range(end, min(end + HORIZON, len(events))):
        later = events[at]
        if _has_own_time(later):
            break
        if later.time == wild:
            # One wild time is no sign of a wrong clock.
            later.time = _DROPPED if later.condition == Flaw.CLOCK else damage.time
    file.changed = True
