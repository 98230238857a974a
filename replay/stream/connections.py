"""What follows from a connection's past: whom a logout purges, and what an increment changes."""

from ...codecs.compiled import Record, inner
from ...codecs.events import NONE, OMITTED, Flag, Kind
from ...codecs.index import MISSING, find, store
from .window import Window, add_beside, event_at, same_day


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
def disconnect(window: Window, number: int, cause: Record) -> None:
    connection = window.connections[number]
    connection.last_badge = NONE
    at = connection.first_quoter
    while at:
        quoter = window.quoters[at]
        if quoter.live:
            quoter.live = False
            event = add_beside(window, Kind.DISCONNECT, cause)
            event.badge, event.connection = quoter.badge, number
        at = quoter.next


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
