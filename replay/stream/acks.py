"""The exchange's acks: a rejection unmakes a quote, and a confirmed cancel is no new purge."""

from firmquote.codecs.events import NONE, Flag, Flaw, Kind, message_end
from firmquote.codecs.jit import Record, inner
from firmquote.codecs.jit.hash_table import MISSING, find, forget, store
from .rejections import reject, reject_if_answered
from .window import Window, event_at, same_day, start_of_day

_QUOTE, _CANCEL = 0, 1  # the low bit of an entry in `named`; the rest is the position plus one
_NEVER_SENT, _FORGOTTEN = -1, -2
_QUOTES = (Kind.QUOTE, Kind.REJECTED, Kind.DAMAGE)


@inner
def _entry(position: int, head: Record) -> int:
    return 2 * (position + 1) + (_QUOTE if head.kind in _QUOTES else _CANCEL)


@inner
def _owners(connection: int, badge: int) -> tuple[int, int, int]:
    """A QuoteID is looked up under its connection and badge together, and under each alone."""
    return connection << 32 | badge, badge, connection << 32


@inner
def is_ack(event: Record) -> bool:
    is_report = event.kind == Kind.PURGE and event.flags & Flag.ACK != 0
    return bool(event.kind == Kind.REJECTION or is_report)


@inner
def note_request(window: Window, position: int, head: Record) -> None:
    """Note a member's quote or cancel message. Few are ever rejected, so indexing can wait."""
    connection = window.connections[head.connection]
    if not same_day(connection.quoted_at, head.time):
        connection.began = position
    connection.quoted_at = head.time
    request = window.requests[window.cursor.requests % len(window.requests)]
    request.time, request.key, request.sequence = head.time, head.key, head.sequence
    request.connection, request.badge, request.entry = head.connection, head.badge, head.entry
    window.cursor.requests += 1
    window.cursor.unindexed += 1
    if head.kind == Kind.PURGE:
        _index_requests(window)


@inner
def _index_requests(window: Window) -> None:
    cursor = window.cursor
    for position in range(max(cursor.indexed, cursor.settled), cursor.end):
        head = event_at(window, position)
        if head.flags & Flag.REQUEST and not head.flags & Flag.CONTINUES:
            before = find(window.named, _owners(head.connection, head.badge)[0], head.key) // 2 - 1
            if before >= cursor.settled:
                head.flags |= Flag.SHARED
                event_at(window, before).flags |= Flag.SHARED
            for owner in _owners(head.connection, head.badge):
                store(window.named, owner, head.key, _entry(position, head))
    cursor.indexed, cursor.unindexed = cursor.end, 0


@inner
def release(window: Window, position: int, head: Record) -> None:
    """Forget a message that leaves the window. A cancel waits on, until many more follow it."""
    cursor = window.cursor
    if head.flags & Flag.SHARED and cursor.settled == position < cursor.deferred:
        reject_if_answered(window, position)
    if position >= cursor.indexed:
        cursor.unindexed -= 1
    elif head.kind == Kind.PURGE and head.key != NONE and not head.flags & Flag.ACKED:
        oldest = window.cancels[cursor.cancels % len(window.cancels)]
        _forget_request(window, oldest.position, oldest.connection, oldest.badge, oldest.key)
        oldest.position, oldest.key = position, head.key
        oldest.connection, oldest.badge = head.connection, head.badge
        cursor.cancels += 1
    else:
        _forget_request(window, position, head.connection, head.badge, head.key)


@inner
def _forget_request(window: Window, position: int, connection: int, badge: int, key: int) -> None:
    for owner in _owners(connection, badge):
        if find(window.named, owner, key) // 2 == position + 1:
            forget(window.named, owner, key)


@inner
def apply_ack(window: Window, ack: Record, last_chance: bool) -> None:
    """An ack can come just before its message, from another file, so it is tried twice."""
    if ack.flags & Flag.BY_NUMBER:
        _reject_by_number(window, ack, last_chance)
        return
    _index_requests(window)
    both, badge, connection = _owners(window.connections[ack.connection].peer, ack.badge)
    entry = find(window.named, both, ack.key)
    if entry == MISSING and ack.flags & Flag.ANY_BADGE:
        entry = find(window.named, connection, ack.key)
    if entry == MISSING:  # a drop copy answers on a connection of its own
        entry = find(window.named, badge, ack.key)
    if entry == MISSING and not ack.flags & Flag.REPLIED:
        entry = _by_message_id(window, ack)
    position = entry // 2 - 1
    in_reach = position >= window.cursor.settled
    if ack.kind == Kind.PURGE:
        member = window.connections[window.connections[ack.connection].peer]
        is_current = in_reach or (position >= member.began and same_day(member.quoted_at, ack.time))
        if entry % 2 == _CANCEL and is_current and (ack.key != NONE or not last_chance):
            ack.kind = Kind.HEARTBEAT
            ack.flags |= Flag.ANSWER
            if in_reach:
                _note_acked(window, position)
        elif not last_chance:
            _narrow_purge(window, ack, position if in_reach and ack.key != NONE else -1)
        elif ack.condition:
            ack.kind, ack.series, ack.underlying = Kind.DAMAGE, NONE, NONE
    elif in_reach and event_at(window, position).flags & Flag.SHARED and not last_chance:
        window.cursor.deferred = window.cursor.end
    elif not (in_reach and reject(window, position, ack)) and last_chance:
        _give_up(window, ack)


@inner
def _by_message_id(window: Window, ack: Record) -> int:
    """An ack may name a request by its QuoteMsgID alone."""
    cursor, member = window.cursor, window.connections[ack.connection].peer
    for position in range(cursor.end - 1, cursor.settled - 1 if ack.key else cursor.end, -1):
        head = event_at(window, position)
        if head.entry == ack.key and head.connection == member and head.flags & Flag.REQUEST:
            ack.key, ack.entry = head.key, head.entry
            return _entry(position, head)
    return MISSING


@inner
def _narrow_purge(window: Window, ack: Record, position: int) -> None:
    """A report that names a quote message touches only its quotes. The id may be the exchange's."""
    cursor = window.cursor
    if ack.entry != NONE and not ack.condition:  # It has a QuoteMsgID, which a requote changes.
        latest = _latest_request(window, ack)
        if latest >= 0 and window.requests[latest].entry not in (NONE, ack.entry):
            ack.kind = Kind.HEARTBEAT
        ack.entry = NONE
    if ack.entry != NONE and position >= 0:
        start = position - cursor.first
        for at in range(start, message_end(window.events, start, cursor.end - cursor.first)):
            if window.events[at].entry == ack.entry and window.events[at].series != NONE:
                ack.series, ack.condition = window.events[at].series, 0
                ack.flags |= Flag.NAMED
    if not ack.flags & Flag.NAMED or (ack.entry != NONE and ack.series == NONE):
        return
    if ack.series != NONE:
        ack.flags &= ~Flag.NAMED
        ack.condition = 0
        for later in range(position + 1, cursor.end if position >= 0 else 0):
            quote = event_at(window, later)
            is_same = quote.series == ack.series and quote.badge == ack.badge
            if quote.kind == Kind.QUOTE and is_same and quote.key != ack.key:
                ack.kind = Kind.HEARTBEAT  # The quote that is gone had been replaced already.
        return
    sent = _when_sent(window, ack)
    if sent == 0:
        ack.flags &= ~Flag.NAMED
    elif sent == start_of_day(ack.time):
        ack.condition = Flaw.NAMED_PURGE
    else:
        ack.condition = 0


@inner
def _reject_by_number(window: Window, ack: Record, last_chance: bool) -> None:
    cursor, member = window.cursor, window.connections[ack.connection].peer
    for position in range(cursor.end - 1, cursor.settled - 1, -1):
        head = event_at(window, position)
        is_named = head.connection == member and head.sequence == ack.key and head.span > 0
        if is_named and not head.flags & Flag.CONTINUES:
            if not head.flags & Flag.REQUEST or reject(window, position, ack):
                ack.kind = Kind.HEARTBEAT
                return
            break
    if last_chance:
        _give_up(window, ack)


@inner
def _give_up(window: Window, ack: Record) -> None:
    """Turn a rejection that found nothing into damage, dated from the message that it names."""
    ack.other_time = _when_sent(window, ack)
    ack.kind, ack.condition, ack.series = Kind.DAMAGE, Flaw.LATE_REJECTION, NONE


@inner
def is_of_a_request(window: Window, event: Record) -> bool:
    """Whether the event's key is that of a request that was sent today, or may be."""
    return _latest_request(window, event) != _NEVER_SENT


@inner
def _when_sent(window: Window, ack: Record) -> int:
    """The time of today's request that an ack names, or 0 if there was none."""
    at = _latest_request(window, ack)
    if at == _FORGOTTEN:  # It could be from any time.
        return start_of_day(ack.time)
    return int(window.requests[at].time) if at >= 0 else 0


@inner
def _latest_request(window: Window, ack: Record) -> int:
    """Its place in the ring, or _NEVER_SENT or _FORGOTTEN."""
    count, ring = window.cursor.requests, window.requests
    member = window.connections[ack.connection].peer
    for back in range(1, min(count, len(ring)) + 1):
        request = ring[(count - back) % len(ring)]
        is_named = request.key == ack.key and (
            request.badge == ack.badge or request.connection == member
        )
        if ack.flags & Flag.BY_NUMBER:
            is_named = request.connection == member and request.sequence == ack.key
        if not same_day(request.time, ack.time):
            return _NEVER_SENT
        if is_named and request.time <= ack.time:
            return int((count - back) % len(ring))
    return _FORGOTTEN if count > len(ring) else _NEVER_SENT


@inner
def note_acked_badge(window: Window, heartbeat: Record) -> None:
    """An ack shows that a badge quoted, even if its quotes are in no capture. One a day will do."""
    day = start_of_day(heartbeat.time)
    if find(window.quoter_index, -heartbeat.connection, heartbeat.badge) != day:
        store(window.quoter_index, -heartbeat.connection, heartbeat.badge, day)
        heartbeat.kind = Kind.ACK


@inner
def _note_acked(window: Window, position: int) -> None:
    cancel = event_at(window, position)
    cancel.flags |= Flag.ACKED
    if cancel.key == NONE:  # with no name to go by, only the first answer is its own
        release(window, position, cancel)
