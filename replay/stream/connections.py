"""What follows from a connection's past: whom a logout purges, and what an increment changes."""

from firmquote.codecs.events import NONE, OMITTED, Flag, Flaw, Kind
from firmquote.codecs.jit import Record, inner
from firmquote.codecs.jit.hash_table import MISSING, find, store
from .window import Window, add_beside, append, event_at, report, same_day


@inner
def note_quoter(window: Window, quote: Record) -> None:
    connection, cursor = window.connections[quote.connection], window.cursor
    if connection.last_badge == quote.badge:
        return
    connection.last_badge = quote.badge
    at = find(window.quoter_index, quote.connection, quote.badge)
    if at == MISSING:
        at = cursor.quoters
        cursor.quoters += 1
        store(window.quoter_index, quote.connection, quote.badge, at)
        window.quoters[at].badge, window.quoters[at].next = quote.badge, connection.first_quoter
        connection.first_quoter = at
    window.quoters[at].live = True


@inner
def disconnect(window: Window, number: int, cause: Record, last_heard: int) -> None:
    """Disconnect each badge. `last_heard` is 0 after a logout, or else when it may have ended."""
    connection = window.connections[number]
    connection.last_badge = NONE
    at = connection.first_quoter
    while at:
        quoter = window.quoters[at]
        if quoter.live:
            quoter.live = False
            event = add_beside(window, Kind.DISCONNECT, cause)
            event.badge, event.connection, event.other_time = quoter.badge, number, last_heard
        at = quoter.next


@inner
def name_badges(window: Window, position: int) -> None:
    """A purge or fill that names only its connection is about the badges that quote on it."""
    event = event_at(window, position)
    number = (
        event.connection
        if event.flags & Flag.REQUEST
        else window.connections[event.connection].peer
    )
    if find(window.quoter_index, number, event.badge) != MISSING:
        return
    at, named, badge = window.connections[number].first_quoter, 0, NONE
    while at:
        if window.quoters[at].live:
            named += 1
            if event.kind == Kind.PURGE:
                append(window, event).badge = window.quoters[at].badge
                event_at(window, window.cursor.end - 1).flags |= Flag.CONTINUES
            badge = window.quoters[at].badge
        at = window.quoters[at].next
    if event.kind == Kind.FILL and named == 1:
        event.badge = badge
    elif event.kind == Kind.FILL and named > 1:
        report(window, Flaw.AMBIGUOUS_BADGE, event)


@inner
def thin_heartbeats(window: Window, position: int) -> None:
    """Only a connection's first sign of life in a day, and the last before a silence, matter."""
    heartbeat = event_at(window, position)
    connection = window.connections[heartbeat.connection]
    if not same_day(connection.heard, heartbeat.time):
        connection.heartbeat = 0
    elif heartbeat.time < connection.heard:
        heartbeat.kind = Kind.VOID
        return
    else:
        if connection.heartbeat > window.cursor.settled:
            event_at(window, connection.heartbeat - 1).kind = Kind.VOID
        connection.heartbeat = position + 1
    connection.heard = heartbeat.time


@inner
def complete_market_data(window: Window, event: Record) -> None:
    shown = (
        window.shown_series[event.series] if event.series else window.shown_stocks[event.underlying]
    )
    for side in range(2):
        if event.size[side] == OMITTED and event.flags & Flag.INCREMENT:
            event.price[side], event.size[side] = shown.price[side], shown.size[side]
        shown.price[side], shown.size[side] = event.price[side], event.size[side]
