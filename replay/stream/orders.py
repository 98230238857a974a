"""Orders by their ClOrdIDs: the terms that only a request gives, and reports under another id.

An order keeps its first OrderID in the book, so that replacing it is a single step.
"""

from firmquote.codecs.events import BID, NONE, OMITTED, Flag, Flaw, Kind
from firmquote.codecs.jit import Record, Rows, inner
from firmquote.codecs.jit.hash_table import MISSING, find, forget, mixed, store
from firmquote.codecs.order_notes import Note
from .reserves import inherits_display, limit_display, note_order
from .window import Window, add_beside, event_at, report, same_day, start_of_day

# `order_index` has three kinds of key. (NONE, ClOrdID) gives the first row with that name, and
# (series, id) a connection's row. (-series, id) gives an order's first id from a later one, or its
# latest id from the first.
_ROW, _FIRST_ID, _LATEST_ID = range(3)


@inner
def follow_orders(window: Window, message: Rows) -> None:
    """Call before a message that ends in a note joins the window."""
    subject = len(message) - 1
    for at in range(len(message)):
        event = message[at]
        if event.kind == Kind.ORDER or event.kind == Kind.FILL:
            subject = at
        elif event.flags & Flag.ORDER_NOTE and event.condition <= Note.ASKS_CHANGE:
            _follow_request(window, event)
        elif event.flags & Flag.ORDER_NOTE:
            _follow_report(window, message[subject], event, subject)


@inner
def _follow_request(window: Window, note: Record) -> None:
    """Members' clocks differ from the exchange's, so the report may have come first."""
    answers, shown = window.connections[note.connection].peer, note.size[BID]
    at = find(window.order_index, NONE, note.entry)
    while at != NONE:
        row, at = window.orders[at], window.orders[at].next
        if row.connection == answers and row.key != NONE and same_day(row.time, note.time):
            row.is_asked_again |= not note.flags & (Flag.RESENT | Flag.REPEATED)
            if shown != OMITTED and not row.has_terms:
                _apply_late(window, row, note)
            return
    _drop(window, _request(window, answers, note))
    if shown != OMITTED or note.condition == Note.ASKS_CHANGE:
        row = window.orders[_add(window, note, answers)]
        row.side, row.price, row.shown = note.side, note.price[BID], shown


@inner
def _apply_late(window: Window, row: Record, note: Record) -> None:
    row.has_terms = True
    if row.only_report > window.cursor.settled:
        order = event_at(window, row.only_report - 1)
        limit_display(order, note.size[BID])
        note_order(window, order)
    elif find(window.reserves, row.series, row.key) == MISSING:
        report(window, Flaw.RESERVE_ORDER, note).other_time = min(row.time, note.time)


@inner
def _follow_report(window: Window, event: Record, note: Record, place: int) -> None:
    """`event` is the report's order or fill, or the note itself if it has neither."""
    is_order, at = event.kind == Kind.ORDER, NONE
    if is_order or event.kind == Kind.FILL:
        index, stated = window.order_index, event.key
        event.key = find(index, -event.series, _id_key(event, stated, _FIRST_ID)) or stated
        at, latest = _row(window, event), _id_key(event, event.key, _LATEST_ID)
        if is_order and find(index, -event.series, latest) not in (MISSING, stated):
            # It is about an id that was replaced, unless its OrigClOrdID is the present name.
            if at == NONE or window.orders[at].name != note.key:
                event.kind, event.series, event.badge = Kind.HEARTBEAT, NONE, NONE
                return
            store(index, -event.series, latest, stated)
    if at == NONE and note.key != NONE and (is_order or note.condition == Note.REJECTED):
        at = _earlier_order(window, event, note)
        if at != NONE:
            _take_over(window, window.orders[at], event, note)
    if note.condition != Note.STANDS:
        _drop(window, at)
        _drop(window, _request(window, note.connection, note))
    elif is_order:
        _name_order(window, event, note, at, place)
    elif at != NONE:
        window.orders[at].only_report = 0


@inner
def _id_key(event: Record, key: int, which: int) -> int:
    return mixed(mixed(key, start_of_day(event.time)), which)


@inner
def _row_key(row: Record) -> int:
    return mixed(_id_key(row, row.key, _ROW), row.connection)


@inner
def _row(window: Window, event: Record) -> int:
    return find(window.order_index, event.series, _row_key(event))


@inner
def _earlier_order(window: Window, event: Record, note: Record) -> int:
    """The row of the order that a report names by ClOrdID. If that is not sure, it is damage."""
    is_rejection = note.condition == Note.REJECTED
    at, found, own, others = find(window.order_index, NONE, note.key), NONE, 0, 0
    while at != NONE:
        row = window.orders[at]
        is_in_series = event.series == NONE or event.series == row.series
        if row.key != NONE and is_in_series and same_day(row.time, note.time):
            if event.kind == Kind.ORDER and row.key == event.key:
                return NONE  # Another connection reported it, under the same id.
            if row.connection == note.connection and row.badge == note.badge:
                # What is rejected may be a second request with the same ClOrdID.
                found, own = at, own + 1 + (is_rejection and row.is_asked_again)
            elif row.connection == note.connection or not is_rejection:
                others += 1
        at = row.next
    if own != 1 and own + others:
        report(window, Flaw.UNKNOWN_ORDER, note)
    return int(found) if own == 1 else NONE


@inner
def _take_over(window: Window, row: Record, event: Record, note: Record) -> None:
    if event.kind != Kind.ORDER:
        removal = add_beside(window, Kind.ORDER, note)
        removal.series, removal.key, removal.badge = row.series, row.key, row.badge
        note_order(window, removal)
        return
    if note.condition == Note.STANDS:
        store(window.order_index, -row.series, _id_key(event, event.key, _FIRST_ID), row.key)
        store(window.order_index, -row.series, _id_key(event, row.key, _LATEST_ID), event.key)
    event.key = row.key


@inner
def _name_order(window: Window, order: Record, note: Record, at: int, place: int) -> None:
    if note.entry == NONE or (at != NONE and window.orders[at].name == note.entry):
        window.orders[at].only_report = 0
        return
    _drop(window, at)
    own = _request(window, note.connection, note)
    asked = own or _request_elsewhere(window, order, note)
    shown = window.orders[asked].shown if asked != NONE else OMITTED
    if shown != OMITTED:
        limit_display(order, shown)
    elif asked != NONE and inherits_display(window, order):
        # Exchanges differ on whether a replacement keeps the terms that it does not repeat.
        report(window, Flaw.RESERVE_ORDER, note)
    _drop(window, own)
    at = _add(window, note, note.connection)
    row = window.orders[at]
    row.series, row.key, row.only_report = order.series, order.key, window.cursor.end + place + 1
    row.has_terms = shown != OMITTED
    store(window.order_index, row.series, _row_key(row), at)


@inner
def _request(window: Window, answers: int, note: Record) -> int:
    """The row of the request with this name that awaits a report on the connection `answers`."""
    at = find(window.order_index, NONE, note.entry)
    while at != NONE:
        row = window.orders[at]
        if row.key == NONE and row.connection == answers and same_day(row.time, note.time):
            break
        at = row.next
    return int(at)


@inner
def _request_elsewhere(window: Window, order: Record, note: Record) -> int:
    """A drop copy may report an order before the connection on which it was just asked for."""
    at = find(window.order_index, NONE, note.entry)
    while at != NONE:
        row = window.orders[at]
        is_alike = row.side == order.side and row.price == order.price[order.side]
        if row.key == NONE and is_alike and note.time - row.time <= window.cursor.out_of_order_ns:
            break
        at = row.next
    return int(at)


@inner
def _add(window: Window, note: Record, connection: int) -> int:
    cursor = window.cursor
    at = cursor.free_order or cursor.orders
    cursor.orders += cursor.free_order == NONE
    row = window.orders[at]
    cursor.free_order = row.next if cursor.free_order else NONE
    row.name, row.time, row.connection, row.badge = note.entry, note.time, connection, note.badge
    row.key, row.is_asked_again = NONE, False
    row.next = find(window.order_index, NONE, note.entry)
    store(window.order_index, NONE, note.entry, at)
    return int(at)


@inner
def _drop(window: Window, at: int) -> None:
    if at == NONE:
        return
    index, row = window.order_index, window.orders[at]
    first = find(index, NONE, row.name)
    if first != at:
        before = window.orders[first]
        while before.next != at:
            before = window.orders[before.next]
        before.next = row.next
    elif row.next != NONE:
        store(index, NONE, row.name, row.next)
    else:
        forget(index, NONE, row.name)
    if row.key != NONE:
        forget(index, row.series, _row_key(row))
    row.next, window.cursor.free_order = window.cursor.free_order, at
