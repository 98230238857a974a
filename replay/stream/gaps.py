"""Sequence numbers: each applies once, whichever copy comes first, and a missing one is a gap."""

from firmquote.codecs.events import MAX_SIZE, NEVER, NONE, UNSEQUENCED, Flag, Flaw, Kind
from firmquote.codecs.jit import Record, Rows, inner
from .duplicates import contradicts_first_copy
from .window import NO_GAP, Window, add_beside, event_at, report, same_day, start_of_day

_PRESENT, _PREVIOUS = 0, 1


@inner
def admit_new(window: Window, message: Rows) -> tuple[bool, bool]:
    """Void the events whose numbers have been seen.

    Returns whether any are left, and whether the message has its connection's highest number yet.
    """
    head = message[0]
    if head.span == UNSEQUENCED:
        return True, False
    numbering = _numbering_of(window, head)
    first, end = head.sequence, head.sequence + head.span
    expected = numbering.expected
    if first > expected:
        _open_hole(window, numbering, head)
    elif first == expected and _lacks_its_logon(window, numbering, head):
        add_beside(window, Kind.RESET, head).other_time = start_of_day(head.time)
    is_new = end > expected or first >= expected
    if first < expected:
        for at in range(1, len(message) if head.flags & Flag.MULTICAST else 0):
            _judge_old_quote(window, numbering, head, message[at])
        if not head.flags & Flag.MULTICAST:
            _hold_successors(window, window.holes[_hole_holding(window, numbering, first)], message)
        is_new |= _fill_holes(window, numbering, head, min(end, expected))
    numbering.expected = max(expected, end)
    if not is_new and head.span > 0 and contradicts_first_copy(window, message):
        report(window, Flaw.SEQUENCE_RESTART, head)
        is_new = True
    if is_new:
        numbering.latest = max(numbering.latest, head.time)
    elif head.span > 0:
        window.cursor.duplicates += 1
    is_present = numbering.started == window.numberings[head.connection, _PRESENT].started
    return bool(is_new), bool(first >= expected and is_present)


@inner
def _numbering_of(window: Window, head: Record) -> Record:
    both = window.numberings[head.connection]
    present, previous = both[_PRESENT], both[_PREVIOUS]
    if head.time <= present.started:
        if head.flags & Flag.RESTARTS and present.unannounced > window.cursor.settled:
            event_at(window, present.unannounced - 1).kind = Kind.VOID  # announced after all
        return previous if _is_from_before(present, previous, head) else present
    if head.flags & Flag.RESTARTS:
        _restart(window, both, head, head.sequence)
    elif present.started == 0 or _went_back(window, present, head):
        # What was numbered before the capture began is no gap, but is new if it comes.
        _restart(window, both, head, 0)
        if same_day(previous.latest, head.time):
            report(window, Flaw.SEQUENCE_RESTART, head).other_time = min(previous.latest, head.time)
            present.unannounced = window.cursor.end
    return present


@inner
def _is_from_before(present: Record, previous: Record, head: Record) -> bool:
    """A slower copy of the stream may still be on the numbers from before a restart."""
    if head.flags & Flag.RESTARTS or not same_day(previous.latest, head.time):
        return False
    if head.flags & Flag.MULTICAST and head.time < present.started and not present.unannounced:
        return True
    closer = abs(head.sequence - previous.expected) < abs(head.sequence - present.expected)
    return bool(closer or present.expected < head.sequence < previous.expected)


@inner
def _restart(window: Window, both: Rows, head: Record, expected: int) -> None:
    both[_PREVIOUS] = both[_PRESENT]
    present = both[_PRESENT]
    hides_loss = head.flags & Flag.MULTICAST or _ended_unseen(window, present, head)
    if hides_loss and same_day(present.latest, head.time):
        add_beside(window, Kind.RESET, head).other_time = min(present.latest, head.time)
    present.expected, present.started = expected, head.time
    present.latest = present.newest_hole = present.unannounced = 0


@inner
def _ended_unseen(window: Window, numbering: Record, head: Record) -> bool:
    """Whether a logon starts the numbers again, and nothing shows where the old ones ended."""
    own = window.connections[head.connection]
    peer = window.connections[own.peer]
    # A logout need not be answered, unless the other direction went on for long without this one.
    went_on = peer.busy > numbering.latest + window.cursor.out_of_order_ns
    peer_ended_it = peer.logged_out >= numbering.latest and not went_on
    return bool(
        head.kind == Kind.LOGON and own.logged_out < numbering.started and not peer_ended_it
    )


@inner
def _went_back(window: Window, numbering: Record, head: Record) -> bool:
    """An old number with a new time is no copy: the sender started again without saying so."""
    if head.sequence >= numbering.expected or head.time <= numbering.latest:
        return False
    if head.flags & Flag.REPLIED and not same_day(numbering.latest, head.time):
        return True  # A replay goes back to its own time, ahead of the login that asked for it.
    hole = window.holes[_hole_holding(window, numbering, head.sequence)]
    return not head.flags & Flag.RESENT and (hole.end == 0 or hole.gap == NO_GAP)


@inner
def _lacks_its_logon(window: Window, numbering: Record, head: Record) -> bool:
    """Yesterday's numbers run on only by chance if the other direction has logged on today."""
    logged_on = window.connections[window.connections[head.connection].peer].logged_on
    is_first = 0 < numbering.latest < logged_on and not same_day(numbering.latest, head.time)
    return bool(is_first and head.kind != Kind.LOGON and same_day(logged_on, head.time))


@inner
def _open_hole(window: Window, numbering: Record, head: Record) -> None:
    cursor = window.cursor
    hole = window.holes[cursor.holes]
    hole.first, hole.end, hole.older = numbering.expected, head.sequence, numbering.newest_hole
    hole.since, hole.until, hole.gap = 0, NEVER, NO_GAP
    numbering.newest_hole = cursor.holes
    cursor.holes += 1
    is_same_day = same_day(numbering.latest, head.time)  # Each day is judged on its own.
    # A feed that gives status counts from 1 each day, so all that came before its capture is lost.
    if is_same_day or (head.flags & Flag.WITH_STATUS and head.sequence > 1):
        hole.first = max(hole.first, 1)
        is_first = not is_same_day or (head.flags & Flag.REPLIED and hole.first == 1)
        since = start_of_day(head.time) if is_first else min(numbering.latest, head.time)
        hole.since, hole.until, hole.gap = since, head.time, cursor.end
        gap = add_beside(window, Kind.GAP, head)
        gap.other_time, gap.size[0] = hole.since, min(hole.end - hole.first, MAX_SIZE)
    elif head.sequence > 1 and not (head.flags & Flag.MULTICAST or numbering.unannounced):
        add_beside(window, Kind.RESET, head).other_time = start_of_day(head.time)


@inner
def _hole_holding(window: Window, numbering: Record, number: int) -> int:
    at = numbering.newest_hole
    while at and window.holes[at].first > number:
        at = window.holes[at].older
    return int(at) if at and number < window.holes[at].end else 0


@inner
def _is_too_late(window: Window, hole: Record, event: Record) -> bool:
    cursor = window.cursor
    since = min(event.time, hole.until) if event.flags & Flag.MULTICAST else hole.until
    return bool(
        hole.gap != NO_GAP and cursor.clock - max(since, hole.since) > cursor.retransmission_ns
    )


@inner
def _hold_successors(window: Window, hole: Record, message: Rows) -> None:
    """A FIX engine applies messages by number, so those that overtook this one wait for it."""
    head, cursor = message[0], window.cursor
    if hole.end == 0 or hole.gap == NO_GAP or head.kind == Kind.HEARTBEAT:
        return
    from_member = head.flags & Flag.REQUEST != 0
    if from_member and hole.gap < cursor.settled:
        if window.connections[head.connection].quoted_at >= hole.until:
            report(window, Flaw.OUT_OF_ORDER, head)
        return
    for position in range(max(hole.gap, cursor.settled), cursor.end):
        later = event_at(window, position)
        follows = later.connection == head.connection and later.sequence > head.sequence
        overtook = later.time == head.time or (from_member and later.time < head.time)
        if follows and overtook and later.kind < Kind.LOGON and _touches(later, message):
            later.time = head.time
            later.flags |= Flag.HELD


@inner
def _touches(event: Record, message: Rows) -> bool:
    for at in range(len(message)):
        if event.series == message[at].series or event.series == NONE or message[at].series == NONE:
            return True
    return False


@inner
def _judge_old_quote(window: Window, numbering: Record, head: Record, event: Record) -> None:
    """A retransmitted block may hold some messages that were lost and some that were not."""
    if event.sequence >= numbering.expected or event.kind == Kind.VOID:
        return
    hole = window.holes[_hole_holding(window, numbering, event.sequence)]
    if hole.end == 0:
        event.kind = Kind.VOID
    elif _is_too_late(window, hole, event):  # it must not overwrite a newer quote
        event.kind, event.condition = Kind.DAMAGE, Flaw.LATE_RETRANSMISSION
        event.time, event.series = window.cursor.clock, 0
    elif event.flags & Flag.RESENT and event.sequence > head.sequence and hole.gap != NO_GAP:
        # Such a block has the time of its first message only.
        event.time, event.other_time = min(max(event.time, hole.since), hole.until), hole.until


@inner
def _fill_holes(window: Window, numbering: Record, head: Record, end: int) -> bool:
    first, filled_any = head.sequence, False
    at, newer = numbering.newest_hole, 0
    while at and window.holes[at].end > first:
        hole = window.holes[at]
        filled = min(hole.end, end) - max(hole.first, first)
        if filled > 0:
            filled_any = True
            _shrink_gap(window, hole, head, filled)
            _cut(window, at, head, end)
        if hole.first < hole.end:
            newer = at
        elif newer:
            window.holes[newer].older = hole.older
        else:
            numbering.newest_hole = hole.older
        at = hole.older
    return filled_any


@inner
def _cut(window: Window, at: int, head: Record, end: int) -> None:
    """Split a hole around a message that fills part of it. The lower part is a new hole."""
    cursor, hole = window.cursor, window.holes[at]
    timed = head.flags & Flag.MULTICAST and not head.flags & Flag.RESENT and hole.gap != NO_GAP
    if hole.first < head.sequence:
        window.holes[cursor.holes] = hole
        older = window.holes[cursor.holes]
        older.end, older.until = head.sequence, head.time if timed else hole.until
        hole.older = cursor.holes
        cursor.holes += 1
    hole.first, hole.since = min(end, hole.end), head.time if timed else hole.since


@inner
def _shrink_gap(window: Window, hole: Record, head: Record, filled: int) -> None:
    if hole.gap >= window.cursor.settled and not _is_too_late(window, hole, head):
        gap = event_at(window, hole.gap)
        gap.size[0] -= min(filled, gap.size[0])
        if gap.size[0] == 0:
            gap.kind = Kind.VOID
