"""Telling a second copy of something from a second thing."""

from ...codecs.compiled import Record, inner
from ...codecs.events import NONE, UNSEQUENCED, Flag, Kind
from ...codecs.index import MISSING, find, forget, mixed, store
from .window import Window, event_at


@inner
def contradicts_first_copy(window: Window, head: Record) -> bool:
    """Whether a message's number was taken by another message, and not by a copy of this one."""
    if head.flags & (Flag.RESENT | Flag.FEED):
        return False
    cursor, connection = window.cursor, window.connections[head.connection]
    # Copies come in order, so the first place to look is just after the last one.
    resume = max(connection.last_copy, cursor.settled)
    taken = False
    for step in range(cursor.end - cursor.settled):
        position = resume + step if resume + step < cursor.end else cursor.end - 1 - step
        first = event_at(window, position)
        if first.connection != head.connection or first.sequence != head.sequence:
            continue
        if first.span != UNSEQUENCED and not first.flags & Flag.CONTINUES:
            if first.digest == head.digest or first.flags & Flag.RESENT:
                connection.last_copy = position
                return False
            taken = True
    return taken


@inner
def _trade_key(fill: Record) -> int:
    key = mixed(mixed(fill.entry, fill.reference), fill.badge * 2 + fill.side)
    return mixed(mixed(key, fill.price[fill.side]), fill.size[fill.side])


@inner
def drop_repeated_fill(window: Window, position: int) -> None:
    """One execution may be reported on a drop copy too, or again under a new number."""
    fill = event_at(window, position)
    if fill.entry == NONE:
        return
    first = find(window.named, -fill.series, _trade_key(fill))
    if first == MISSING:
        store(window.named, -fill.series, _trade_key(fill), position + 1)
    elif fill.flags & Flag.REPEATED or event_at(window, first - 1).connection != fill.connection:
        fill.kind = Kind.HEARTBEAT


@inner
def release_fill(window: Window, position: int) -> None:
    fill = event_at(window, position)
    if find(window.named, -fill.series, _trade_key(fill)) == position + 1:
        forget(window.named, -fill.series, _trade_key(fill))
