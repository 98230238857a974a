"""The firm's clock and the exchange's differ a little, so one session's own order wins over both.

A quote that was answered before a notice about its series came before what the notice tells of.
One that was sent after the notice had arrived came after it.
"""

from firmquote.codecs.events import NONE, Flag, Kind
from firmquote.codecs.jit import Record, Rows, inner
from .window import Window, event_at

_NOTICES = (Kind.FILL, Kind.HALT, Kind.REOPEN, Kind.DELISTING)


@inner
def keep_wire_order(window: Window, message: Rows) -> None:
    """Call just before a message of a session with replies joins the window."""
    head, own = message[0], window.connections[message[0].connection]
    peer = window.connections[own.peer]
    if head.kind == Kind.LOGOUT:
        head.time = max(head.time, own.last_sent, peer.last_sent)
    elif head.kind in _NOTICES and not head.flags & Flag.RESENT:
        own.noticed = max(own.noticed, head.time)
        if head.time <= peer.quoted_at:
            _move_answered_before(window, head, own.peer)
    elif head.flags & Flag.REQUEST and head.time <= peer.noticed:
        _move_after_notices(window, message, own.peer)


@inner
def _move_answered_before(window: Window, notice: Record, firm: int) -> None:
    cursor, first_awaited = window.cursor, window.connections[firm].first_awaited
    end = (
        window.awaited[first_awaited % len(window.awaited)].position
        if first_awaited
        else cursor.end
    )
    for position in range(end - 1, cursor.settled - 1, -1):
        quote = event_at(window, position)
        if quote.connection == firm and quote.kind == Kind.QUOTE:
            if quote.time < notice.time - cursor.out_of_order_ns:
                return
            if quote.series == notice.series and quote.time >= notice.time:
                quote.time = notice.time - 1
                cursor.lateness = max(cursor.lateness, cursor.clock - quote.time)


@inner
def _move_after_notices(window: Window, message: Rows, exchange: int) -> None:
    cursor, sent = window.cursor, message[0].time
    for position in range(cursor.end - 1, cursor.settled - 1, -1):
        notice = event_at(window, position)
        if notice.connection == exchange and notice.kind in _NOTICES and notice.series != NONE:
            if notice.time < sent:
                return
            for at in range(len(message)):
                if message[at].series == notice.series:
                    message[at].time = max(message[at].time, notice.time + 1)
