"""Sessions on which every request gets a reply, which refuses quotes by their place in it."""

from firmquote.codecs.events import ACCEPTED, NONE, SECOND, UNDECIDED, Flaw, Kind
from firmquote.codecs.jit import Record, Rows, inner
from .window import Window, event_at, report, same_day

PATIENCE = 60 * SECOND  # A reply may come late, but after so long it is taken to be lost.


@inner
def _awaited(window: Window, number: int) -> Record:
    """Requests are numbered from 1 in the order in which they were sent."""
    return window.awaited[number % len(window.awaited)]


@inner
def await_reply(window: Window, message: Rows) -> None:
    """Call just before the request joins the window."""
    head, cursor = message[0], window.cursor
    cursor.awaited += 1
    request, connection = _awaited(window, cursor.awaited), window.connections[head.connection]
    if request.is_open:  # The ring is full, so this is the oldest request of its connection.
        _give_up(window, window.connections[request.connection], head)
    request.position, request.count, request.kind = cursor.end, len(message), head.kind
    request.next, request.is_open = 0, True
    request.time, request.key, request.offset = head.time, head.key, head.offset
    request.connection, request.badge, request.source = head.connection, head.badge, head.source
    if connection.first_awaited:
        _awaited(window, connection.last_awaited).next = cursor.awaited
    else:
        connection.first_awaited = cursor.awaited
    connection.last_awaited = cursor.awaited


@inner
def give_up_replies(window: Window, connection: Record, before: int, cause: Record) -> None:
    """Report the requests sent before this time that have had no reply, a few at a time."""
    cursor = window.cursor
    for _ in range(len(window.events) - (cursor.end - cursor.first) - cursor.room_wanted - 4):
        if not (
            connection.first_awaited and _awaited(window, connection.first_awaited).time < before
        ):
            return
        _give_up(window, connection, cause)


@inner
def _give_up(window: Window, connection: Record, cause: Record) -> None:
    request = _awaited(window, connection.first_awaited)
    connection.first_awaited, request.is_open = request.next, False
    if connection.has_replies and same_day(request.time, cause.time):
        loss = report(window, Flaw.NO_REPLY, cause)
        loss.connection, loss.badge, loss.other_time = connection.peer, request.badge, request.time
        loss.source, loss.offset, loss.flags = request.source, request.offset, 0
    elif not connection.has_replies:  # If one does come, it shows that this one was lost.
        connection.unanswered_since = connection.unanswered_since or request.time


@inner
def apply_reply(window: Window, message: Rows) -> None:
    """It answers the earliest unanswered request with its badge and key."""
    reply, cursor = message[0], window.cursor
    connection = window.connections[window.connections[reply.connection].peer]
    if connection.unanswered_since and same_day(connection.unanswered_since, reply.time):
        report(window, Flaw.NO_REPLY, reply).other_time = connection.unanswered_since
    connection.has_replies, connection.unanswered_since = True, 0
    before, number = 0, connection.first_awaited
    while number and (_awaited(window, number).key, _awaited(window, number).badge) != (
        reply.key,
        reply.badge,
    ):
        before, number = number, _awaited(window, number).next
    is_clean = reply.condition == ACCEPTED and len(message) == 1
    if number == 0:
        if not is_clean:
            report(window, Flaw.LATE_REJECTION, reply)
        return
    request = _awaited(window, number)
    request.is_open = False
    if before:
        _awaited(window, before).next = request.next
    else:
        connection.first_awaited = request.next
    if connection.last_awaited == number:
        connection.last_awaited = before
    if request.kind == Kind.HEARTBEAT:  # It was about something other than simple quotes.
        reply.badge = NONE
        return
    in_reach = request.position >= cursor.settled
    if in_reach:
        event_at(window, request.position).sequence = reply.price[0]
        if event_at(window, request.position).kind == Kind.PURGE:
            note_numbered_purge(window, request.position)
    if is_clean and reply.size[0] == request.count:
        return
    if in_reach and reply.time - request.time <= cursor.rejection_ns:
        _refuse(window, request, message)
    else:
        report(window, Flaw.LATE_REJECTION, reply).other_time = request.time


@inner
def _refuse(window: Window, request: Record, message: Rows) -> None:
    reply = message[0]
    if reply.size[0] == request.count and len(message) > 1:
        for at in range(1, len(message)):
            _mark(event_at(window, request.position + message[at].entry), message[at].condition)
        return
    is_whole = reply.size[0] == 0 and reply.condition != ACCEPTED
    for position in range(request.position, request.position + request.count):
        _mark(event_at(window, position), reply.condition if is_whole else UNDECIDED)


@inner
def _mark(event: Record, status: int) -> None:
    if status != UNDECIDED:
        event.kind = Kind.REJECTED if event.kind == Kind.QUOTE else Kind.HEARTBEAT
    elif event.kind != Kind.HEARTBEAT:
        event.kind, event.condition, event.underlying = Kind.DAMAGE, Flaw.UNDECIDED_REPLY, NONE


@inner
def note_numbered_purge(window: Window, position: int) -> None:
    window.purges[window.cursor.purges % len(window.purges)] = position
    window.cursor.purges += 1
