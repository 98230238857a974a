"""Telling a duplicate of a message or a fill from a different one that looks like it."""

from firmquote.codecs.events import NONE, UNSEQUENCED, Flag, Kind
from firmquote.codecs.jit import Record, Rows, inner
from firmquote.codecs.jit.hash_table import MISSING, find, forget, mixed, store
from .window import Window, event_at


@inner
def contradicts_first_copy(window: Window, message: Rows) -> bool:
    """Whether a message's number was taken by another message, and not by a copy of this one."""
    head = message[0]
    if head.flags & (Flag.RESENT | Flag.MULTICAST):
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
            if first.flags & Flag.RESENT or _is_copy(window, position, message):
                connection.last_copy = position
                return False
            taken = True
    return taken


@inner
def _is_copy(window: Window, position: int, message: Rows) -> bool:
    """The digest is short, so the prices and sizes are compared too."""
    if event_at(window, position).digest != message[0].digest:
        return False
    for at in range(min(len(message), window.cursor.end - position)):
        first, again = event_at(window, position + at), message[at]
        # Only a quote message's later events are sure to have stayed in a row.
        if again.kind == Kind.QUOTE or (at == 0 and again.kind == Kind.FILL):
            for side in range(2):
                if first.price[side] != again.price[side] or first.size[side] != again.size[side]:
                    return False
    return True


@inner
def _trade_key(fill: Record) -> int:
    key = mixed(mixed(fill.entry, fill.key), fill.badge * 2 + fill.side)
    return mixed(mixed(key, fill.price[fill.side]), fill.size[fill.side])


@inner
def is_repeated_fill(window: Window, fill: Record) -> bool:
    """One execution may be reported on a drop copy too, or again under a new number."""
    first = find(window.named, -fill.series, _trade_key(fill))
    if fill.entry == NONE or first == MISSING:
        return False
    is_elsewhere = event_at(window, first - 1).connection != fill.connection
    return bool(fill.flags & Flag.REPEATED or is_elsewhere)


@inner
def drop_repeated_fill(window: Window, position: int) -> None:
    fill = event_at(window, position)
    if is_repeated_fill(window, fill):
        fill.kind = Kind.HEARTBEAT
    elif fill.entry != NONE and find(window.named, -fill.series, _trade_key(fill)) == MISSING:
        store(window.named, -fill.series, _trade_key(fill), position + 1)


@inner
def release_fill(window: Window, position: int) -> None:
    fill = event_at(window, position)
    if find(window.named, -fill.series, _trade_key(fill)) == position + 1:
        forget(window.named, -fill.series, _trade_key(fill))
