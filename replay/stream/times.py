"""Timestamps that disagree with the sequence numbers, or with the rest of the stream."""

from firmquote.codecs.events import Flag, Flaw, Kind
from firmquote.codecs.jit import Rows, inner
from .window import Window, report, same_day

_TIMELESS = (Kind.VOID, Kind.DAMAGE, Kind.LISTING, Kind.PERMISSION)


@inner
def keep_to_numbers(window: Window, message: Rows) -> None:
    """A timestamp never moves a message before one that has a lower number on its connection."""
    head, connection = message[0], window.connections[message[0].connection]
    if head.flags & (Flag.RESENT | Flag.MULTICAST) or head.kind == Kind.DAMAGE:
        return
    _check_against_earlier(window, message)
    if head.kind >= Kind.HEARTBEAT:  # An ack may well be sent after the fill that follows it.
        return
    floor, slack = connection.floor, window.cursor.out_of_order_ns
    for at in range(len(message)):
        if floor - slack <= message[at].time < floor:
            message[at].time = floor
        connection.floor = max(connection.floor, message[at].time)


@inner
def _check_against_earlier(window: Window, message: Rows) -> None:
    """If the times go back, those since the jump forward that they contradict are all in doubt."""
    head, connection = message[0], window.connections[message[0].connection]
    last, jump = connection.last_sent, connection.jump
    if not same_day(last, head.time):
        jump[0] = jump[1] = 0
        return
    if head.time - last > jump[1] - jump[0]:
        jump[0], jump[1] = last, head.time
    goes_back = head.time < last - window.cursor.out_of_order_ns and head.kind != Kind.ORDER
    undoes_jump = jump[0] <= head.time < jump[1]
    if goes_back and not connection.contradicted and (undoes_jump or head.kind == Kind.HEARTBEAT):
        report(window, Flaw.WILD_TIME, head).other_time = jump[0] if undoes_jump else head.time
    connection.contradicted = goes_back


@inner
def catch_up(window: Window, message: Rows) -> None:
    """Move what comes too late to the earliest time that can still take it, and report it."""
    cursor, clock, own_time, flaw = window.cursor, window.cursor.clock, 0, Flaw.OUT_OF_ORDER.value
    for at in range(len(message)):
        event = message[at]
        resent = event.flags & Flag.RESENT != 0
        waits = (
            cursor.retransmission_ns
            if resent and event.flags & Flag.MULTICAST
            else cursor.out_of_order_ns
        )
        clock = max(clock, event.time)
        if event.time >= clock - waits:
            continue
        old_news = not same_day(event.time, clock - waits)
        if event.kind in (Kind.HEARTBEAT, Kind.FEED_HEARTBEAT):
            event.kind = Kind.VOID
        elif event.kind not in _TIMELESS and not (old_news and event.kind == Kind.ORDER):
            # An order that rests overnight may be restated with the time of its entry.
            own_time = own_time or event.time
            if old_news:
                event.kind = Kind.VOID
                flaw = flaw if resent else Flaw.EARLIER_DATE.value
        if event.kind == Kind.DAMAGE and event.condition == Flaw.CLOCK:
            event.other_time += clock - waits - event.time  # The two stay as far apart.
        event.time = clock - waits
    if own_time:
        report(window, flaw, message[0]).other_time = own_time
