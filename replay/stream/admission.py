"""The sequencer's kernel: each message joins the window, and the oldest events leave it."""

from firmquote.codecs.events import NEVER, NONE, UNSEQUENCED, Flag, Kind, message_end
from firmquote.codecs.jit import Record, Rows, by_reference, inline, inner, kernel
from firmquote.codecs.jit.hash_table import room
from .acks import apply_ack, is_ack, is_of_a_request, note_acked_badge, note_request, release
from .connections import (
    disconnect,
    name_badges,
    note_quoter,
    note_session_status,
    settle_sender,
    thin_heartbeats,
)
from .directory import KEYS_A_LISTING, name_instrument, name_quotes
from .duplicates import drop_repeated_fill, release_fill
from .engine_order import keep_engine_order
from .gaps import admit_new
from .market_data import complete_market_data
from .orders import follow_orders
from .replies import PATIENCE, apply_reply, await_reply, give_up_replies, note_numbered_purge
from .reserves import note_order, replenish
from .sessions import session_of
from .times import catch_up, keep_to_numbers
from .window import Window, append, event_at, same_day
from .wire_order import keep_wire_order

SPARE = 8  # more than one message can add to any table, its own events and disconnects aside
KEYS = 3  # in `named`, for each message


@kernel
def admit(state: Window, events: Rows, at: int, hurry_to: int) -> int:
    window = by_reference(state)
    cursor = window.cursor
    hold = max(cursor.rejection_ns + cursor.out_of_order_ns, cursor.retransmission_ns)
    while at < len(events):
        message = events[at : message_end(events, at, len(events))]
        spreads = message[0].kind != Kind.QUOTE  # to each badge of its connection
        cursor.room_wanted = len(message) * (cursor.quoters + 1 if spreads else 1)
        cursor.keys_wanted = len(message) * spreads
        if not _has_room(window):
            return at
        is_later = cursor.awaited > cursor.given_up and message[0].time > cursor.clock
        if is_later and not same_day(cursor.clock, message[0].time):
            cursor.ends_day = True
            return at
        if not _complete_names(window, message):
            cursor.lacks_listing = True
            return at
        cursor.clock = max(cursor.clock, message[0].time)
        _settle(window, cursor.clock - hold, cursor.end)
        _admit_message(window, message)
        at += len(message)
    _settle(window, NEVER, hurry_to)
    return at


@kernel
def give_up_all(state: Window, last: Record) -> bool:
    """Report the requests that are left with no reply. Returns whether it reported any."""
    window = by_reference(state)
    cursor, end = window.cursor, window.cursor.end
    cursor.room_wanted = 0
    for number in range(len(window.connections)):
        give_up_replies(window, window.connections[number], NEVER, last)
    return bool(cursor.end > end)


@inner
def _has_room(window: Window) -> bool:
    cursor = window.cursor
    spare = min(
        len(window.events) - (cursor.end - cursor.first) - cursor.room_wanted,
        min(len(window.holes) - cursor.holes, len(window.quoters) - cursor.quoters),
        min(room(window.quoter_index), room(window.named) - KEYS * cursor.unindexed),
    )
    if cursor.keys_wanted:
        keys = min(len(window.entries) - cursor.entries, room(window.entry_index))
        keys = min(keys, len(window.orders) - cursor.orders, room(window.order_index))
        keys = min(keys, room(window.directory)) - KEYS_A_LISTING * cursor.keys_wanted
        spare = min(spare, keys, min(room(window.sessions), room(window.reserves)))
    return bool(spare >= SPARE)


@inner
def _complete_names(window: Window, message: Rows) -> bool:
    """Settle whose message it is, and about which series. False if that needs all listings."""
    is_block = message[0].kind == Kind.QUOTE and message[0].flags & Flag.REPLIED
    for at in range(0 if is_block and name_quotes(window, message) else len(message)):
        event = message[at]
        needs_listing = event.instrument != NONE or event.flags & Flag.GUESSED
        if (needs_listing or event.kind == Kind.LISTING) and not name_instrument(window, event):
            return False
    session = session_of(window, message[0])
    for at in range(len(message) if session != message[0].connection else 0):
        message[at].connection = session
    head = message[0]
    if head.flags & Flag.NUMBERING:
        _check_numbering(window, head)
    if head.flags & Flag.REQUEST and len(message) > 1:
        settle_sender(window, message)
    return True


@inner
def _check_numbering(window: Window, head: Record) -> None:
    """Numbers start again under a new key, unless a replay of today's has come before the key."""
    connection, numbering = (
        window.connections[head.connection],
        window.numberings[head.connection, 0],
    )
    is_first = not same_day(connection.keyed_at, head.time)
    if head.key != connection.numbering and not (
        is_first and same_day(numbering.latest, head.time)
    ):
        head.flags |= Flag.RESTARTS
    connection.numbering, connection.keyed_at = head.key, head.time


@inner
def _follow_replies(window: Window, message: Rows) -> None:
    """Call just before the message joins the window."""
    head, own = message[0], window.connections[message[0].connection]
    if head.flags & Flag.ANSWER:
        apply_reply(window, message)
    keep_wire_order(window, message)
    # A reply may still follow the firm's logout, but not a new logon.
    before = NEVER if head.kind == Kind.LOGON else head.time - PATIENCE
    give_up_replies(window, own, before, head)
    give_up_replies(window, window.connections[own.peer], head.time - PATIENCE, head)
    if head.flags & Flag.REQUEST:
        await_reply(window, message)
    elif head.kind == Kind.PURGE:
        note_numbered_purge(window, window.cursor.end)


@inner
def _admit_message(window: Window, message: Rows) -> None:
    cursor, before = window.cursor, window.cursor.end
    is_new, is_latest = admit_new(window, message)
    if is_latest:
        keep_to_numbers(window, message)
    if is_new:
        catch_up(window, message)
    for position in range(before, cursor.end):  # a gap keeps to the time of what revealed it
        time = max(message[0].time, cursor.clock - cursor.out_of_order_ns)
        event_at(window, position).time = time
        cursor.lateness = max(cursor.lateness, cursor.clock - time)
    if not is_new:
        return
    if message[0].flags & Flag.REPLIED:
        _follow_replies(window, message)
    if message[len(message) - 1].flags & Flag.ORDER_NOTE:
        follow_orders(window, message)
    for at in range(len(message)):
        if message[at].kind == Kind.FILL:
            if message[at].flags & Flag.NAMED and not is_of_a_request(window, message[at]):
                message[at].flags &= ~Flag.NAMED
            replenish(window, message[at])
        event = append(window, message[at])
        cursor.clock = max(cursor.clock, event.time)
        cursor.lateness = max(cursor.lateness, cursor.clock - event.time)
        if not _is_routine(window, event):
            _follow(window, cursor.end - 1)
    if message[0].span != UNSEQUENCED or message[0].flags & Flag.REPLIED:
        connection = window.connections[message[0].connection]
        connection.last_sent = max(connection.last_sent, message[0].time)
        if message[0].kind == Kind.LOGOUT:
            connection.logged_out = connection.last_sent
        elif message[0].kind == Kind.LOGON:
            connection.logged_on = connection.last_sent
        else:
            connection.busy = connection.last_sent


@inline
def _is_routine(window: Window, event: Record) -> bool:
    """Whether it is a further quote in a message or block, from which nothing follows."""
    if event.kind == Kind.QUOTE and event.flags & Flag.CONTINUES:
        return bool(window.connections[event.connection].last_badge == event.badge)
    return bool(event.kind == Kind.DISSEMINATED and event.flags & Flag.MULTICAST)


@inner
def _follow(window: Window, position: int) -> None:
    event = event_at(window, position)
    kind = event.kind
    if is_ack(event):
        apply_ack(window, event, False)
    elif event.flags & Flag.REQUEST:
        if not event.flags & Flag.CONTINUES:
            note_request(window, position, event)
        if kind == Kind.QUOTE or (kind == Kind.DAMAGE and event.series != NONE):
            note_quoter(window, event)
    elif kind in (Kind.DISSEMINATED, Kind.UNDERLYING) and not event.flags & Flag.MULTICAST:
        complete_market_data(window, position)
    elif kind == Kind.ORDER:
        note_order(window, event)
    elif kind == Kind.CLOSE or kind == Kind.RESUME:
        note_session_status(window, event)
    elif kind in (Kind.LOGON, Kind.LOGOUT):
        own = window.connections[event.connection]
        own.began, peer = position, own.peer
        if kind == Kind.LOGON and own.busy < own.logged_on < event.time:
            event.other_time = own.logged_on
        heard = max(own.last_sent, window.connections[peer].last_sent)
        dropped = kind == Kind.LOGON and same_day(heard, event.time) and heard < event.time
        disconnect(window, event.connection, event, heard if dropped else 0)
        if kind == Kind.LOGOUT and peer != NONE:
            disconnect(window, peer, event, 0)
    if event.kind in (Kind.PURGE, Kind.FILL) and event.flags & Flag.ANY_BADGE:
        name_badges(window, position)
    if kind == Kind.FILL:
        drop_repeated_fill(window, position)
    elif kind == Kind.HEARTBEAT and event.badge != NONE and not event.flags & Flag.REQUEST:
        note_acked_badge(window, event)
    if event.kind in (Kind.HEARTBEAT, Kind.FEED_HEARTBEAT):
        thin_heartbeats(window, position)


@inner
def _settle(window: Window, horizon: int, end: int) -> None:
    cursor = window.cursor
    while cursor.settled < end and event_at(window, cursor.settled).time < horizon:
        event = event_at(window, cursor.settled)
        if event.kind not in (Kind.QUOTE, Kind.DISSEMINATED) or not event.flags & Flag.CONTINUES:
            _let_go(window, event)
        cursor.settled += 1
        if not event.flags & Flag.HELD:  # which may be ahead of those that follow it
            cursor.settled_at = max(cursor.settled_at, event.time)


@inner
def _let_go(window: Window, event: Record) -> None:
    is_request_or_purge = event.flags & Flag.REQUEST or event.kind == Kind.PURGE
    if event.flags & (Flag.REPLIED | Flag.CONTINUES) == Flag.REPLIED and is_request_or_purge:
        keep_engine_order(window, window.cursor.settled)
    if is_ack(event):
        apply_ack(window, event, True)
    elif event.flags & Flag.REQUEST and not event.flags & Flag.CONTINUES:
        release(window, window.cursor.settled, event)
    elif event.kind == Kind.FILL:
        release_fill(window, window.cursor.settled)
    if event.kind == Kind.HEARTBEAT:
        event.badge = event.series = event.underlying = NONE
    elif event.kind == Kind.ACK:
        event.series = event.underlying = NONE
