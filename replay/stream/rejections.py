"""Which quotes a rejection unmakes, also where several messages share their QuoteID."""

from firmquote.codecs.events import NONE, SET_BITS, Flag, Kind, message_end
from firmquote.codecs.jit import Record, inner
from .window import Window, event_at

_MOST_IN_FLIGHT = 64  # requests with one id, past which the exchange is taken not to answer each


@inner
def _end_of(window: Window, position: int) -> int:
    """The position after the message that begins at this one."""
    first = int(window.cursor.first)
    return first + message_end(window.events, position - first, window.cursor.end - first)


@inner
def _is_named(event: Record, answer: Record) -> bool:
    # An answer that names no set means the entry of that name in any set.
    compared = -1 if answer.entry & SET_BITS else ~SET_BITS
    is_entry = not (answer.entry and event.entry) or (event.entry ^ answer.entry) & compared == 0
    is_series = not (answer.series and event.series) or event.series == answer.series
    return bool(is_entry and is_series and event.kind != Kind.VOID)


@inner
def _names_any(window: Window, position: int, answer: Record) -> bool:
    at, end = position, _end_of(window, position)
    while at < end and not _is_named(event_at(window, at), answer):
        at += 1
    return at < end


@inner
def _unmake(window: Window, position: int, answer: Record) -> None:
    for at in range(position, _end_of(window, position)):
        event = event_at(window, at)
        if _is_named(event, answer) and event.kind != Kind.REJECTED:
            # What is no quote is a cancel, or an entry that we could not read either.
            event.kind = Kind.REJECTED if event.kind == Kind.QUOTE else Kind.HEARTBEAT


@inner
def reject(window: Window, position: int, rejection: Record) -> bool:
    """Apply a rejection to the request at this position, if it can be about that one."""
    is_near = abs(rejection.time - event_at(window, position).time) <= window.cursor.rejection_ns
    if not (is_near and _names_any(window, position, rejection)):
        return False
    _unmake(window, position, rejection)
    rejection.kind = Kind.HEARTBEAT
    rejection.flags |= Flag.ACKED
    if rejection.series == NONE or _end_of(window, position) == position + 1:
        event_at(window, position).flags |= Flag.ACKED  # So it takes no other request's answer.
    return True


@inner
def reject_if_answered(window: Window, position: int) -> None:
    """Call as a request whose id is shared leaves the window.

    Answers come in the order of their requests, but not every request gets one. So it takes the
    first answer only if the later requests with its id are too few for all the answers.
    """
    head = event_at(window, position)
    if head.flags & Flag.FRAGMENT:
        _reject_entries(window, position)
    elif head.flags & Flag.ACKED:
        return
    first = _next_answer(window, position)
    if first == window.cursor.end:
        return
    answer, at, in_flight, is_requoted = event_at(window, first), position + 1, 0, False
    while at < window.cursor.end and 0 <= in_flight < _MOST_IN_FLIGHT:
        later = event_at(window, at)
        if _is_answer(window, position, later):
            in_flight -= 1
        elif later.key == head.key and later.flags & Flag.REQUEST and later.badge == head.badge:
            is_head = not later.flags & Flag.CONTINUES and later.connection == head.connection
            in_flight += is_head and _names_any(window, at, answer)
            is_requoted |= at < first and later.series == head.series
        at += 1
    if in_flight < 0:
        answer.flags |= Flag.ACKED
        for at in range(first, _end_of(window, first)):
            if event_at(window, at).kind == Kind.REJECTION:
                reject(window, position, event_at(window, at))
    elif (
        head.flags & Flag.FRAGMENT
        and not (is_requoted or answer.entry)
        and answer.kind == Kind.REJECTION
    ):
        _unmake(window, position, answer)  # One rejection may do for all of a quote's fragments.


@inner
def _reject_entries(window: Window, position: int) -> None:
    """One answer may reject entries of several fragments. Each takes those that only it has."""
    head = event_at(window, position)
    for at in range(position, window.cursor.deferred):
        answer = event_at(window, at)
        if answer.kind == Kind.REJECTION and answer.key == head.key and answer.entry != NONE:
            rivals = 0
            for other in range(position + 1, at):
                later = event_at(window, other)
                is_own = later.key == head.key and later.connection == head.connection
                rivals += is_own and later.kind == Kind.QUOTE and _is_named(later, answer)
            if not rivals and _is_of_session(window, head, answer):
                reject(window, position, answer)


@inner
def _next_answer(window: Window, position: int) -> int:
    at = position
    while at < window.cursor.end and not _is_answer(window, position, event_at(window, at)):
        at += 1
    return at


@inner
def _is_answer(window: Window, position: int, event: Record) -> bool:
    """Whether the event begins an answer that is not yet taken, and may be to this request."""
    head = event_at(window, position)
    if (
        event.key != head.key
        or event.flags & (Flag.ANSWER | Flag.ACKED | Flag.CONTINUES) != Flag.ANSWER
    ):
        return False
    return _is_of_session(window, head, event) and _names_any(window, position, event)


@inner
def _is_of_session(window: Window, head: Record, answer: Record) -> bool:
    is_peer = window.connections[answer.connection].peer == head.connection
    return bool(answer.badge == head.badge or (is_peer and answer.flags & Flag.ANY_BADGE))
