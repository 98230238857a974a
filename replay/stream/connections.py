"""What follows from a connection's past: whom a logout purges, and who sent a cancel."""

from firmquote.codecs.events import NONE, UNSEQUENCED, Flag, Flaw, Kind
from firmquote.codecs.jit import Record, Rows, inner
from firmquote.codecs.jit.hash_table import MISSING, find, store
from .window import Window, add_beside, append, event_at, report, same_day


@inner
def note_quoter(window: Window, quote: Record) -> None:
    connection, cursor = window.connections[quote.connection], window.cursor
    if connection.last_badge == quote.badge:
        return
    connection.last_badge, window.connections[quote.badge].has_quoted = quote.badge, True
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
    # A connection that acts for several firms does not say which badges are whose.
    to_each = event.kind == Kind.PURGE and not event.flags & Flag.ON_BEHALF
    at, named, badge = window.connections[number].first_quoter, 0, NONE
    while at:
        if window.quoters[at].live:
            named += 1
            if to_each:
                append(window, event).badge = window.quoters[at].badge
                event_at(window, window.cursor.end - 1).flags |= Flag.CONTINUES
            badge = window.quoters[at].badge
        at = window.quoters[at].next
    if not to_each and named == 1:
        event.badge = badge
    elif not to_each and named > 1:
        report(window, Flaw.AMBIGUOUS_BADGE, event)


@inner
def settle_sender(window: Window, cancel: Rows) -> None:
    """A cancel that goes toward a badge that quotes is the exchange's report of a purge."""
    own, other = window.connections[cancel[0].connection], cancel[len(cancel) - 1]
    is_members = own.first_quoter or window.connections[cancel[0].badge].has_quoted
    is_to_member = (
        window.connections[own.peer].first_quoter or window.connections[other.badge].has_quoted
    )
    if other.kind != Kind.VOID or is_members or not is_to_member:
        return
    of_badge = Flag.REQUEST | Flag.ANY_BADGE | Flag.ON_BEHALF
    for at in range(len(cancel)):
        event = cancel[at]
        event.badge, event.entry = other.badge, NONE
        event.flags = event.flags & ~of_badge | other.flags & of_badge | Flag.ACK


@inner
def note_session_status(window: Window, event: Record) -> None:
    """A trading session that is said to be open after it was closed has opened again."""
    connection = window.connections[event.connection]
    if event.kind == Kind.RESUME and connection.has_closed:
        event.kind = Kind.REOPEN
    if event.series == NONE and event.underlying == NONE and event.span != UNSEQUENCED:
        connection.has_closed = event.kind == Kind.CLOSE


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
