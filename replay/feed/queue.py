"""Each series' queue of changes in flight.

After a fault the feed may go on from what it really sent or from what it should have sent. So a
change is *permitted* if it is due measured from either, and *required* only if it is due from both.
"""

from firmquote.codecs.jit import Record, inner
from ..book.state import Move
from .citing import cite_change, cite_last_message, report
from .messages import firm_part, shows
from .rule import EMPTY, Reason, Top, load, reason_due, save, update_due
from .state import Fault, ReconcilerState, change_at

NOWHERE = 0


@inner
def enqueue(reconciler: ReconcilerState, place: int) -> None:
    change = change_at(reconciler, place)
    series = reconciler.series[change.series]
    if series.head == NOWHERE:
        series.head = place
    series.in_flight += 1
    reconciler.cursor.longest_queue = max(reconciler.cursor.longest_queue, series.in_flight)


@inner
def next_in_flight(reconciler: ReconcilerState, change: Record) -> int:
    """Return the series' next change, unless it is one that has not been queued yet."""
    return int(change.next) if change.next <= reconciler.cursor.queued else NOWHERE


@inner
def dequeue(reconciler: ReconcilerState, series: Record) -> None:
    change = change_at(reconciler, series.head)
    if change.move == Move.OPEN:
        save(series.sent, EMPTY)
        series.astray = False
    if change.move != Move.REORDERED:
        save(series.should, load(change.update))
        save(series.top, load(change.top))
    series.head = next_in_flight(reconciler, change)
    series.in_flight -= 1


@inner
def expire(reconciler: ReconcilerState, place: int) -> None:
    change = change_at(reconciler, place)
    series = reconciler.series[change.series]
    if series.head == place:
        pass_over(reconciler, series, change.time + reconciler.cursor.late_update)


@inner
def pass_over(reconciler: ReconcilerState, series: Record, now: int) -> None:
    """Give up waiting for the oldest change in flight."""
    change = change_at(reconciler, series.head)
    missed = is_required(series, change)
    if missed:
        finding = report(reconciler, Fault.MISSED, change.series, change.time)
        cite_change(finding, change)
        cite_last_message(finding, series)
        allow_for_loss(reconciler, series, series.head, finding, now)
    dequeue(reconciler, series)
    series.astray |= missed


@inner
def allow_for_loss(
    reconciler: ReconcilerState, series: Record, place: int, finding: Record, now: int
) -> None:
    """Note when the message for this change would have been sent, in case a gap covers it."""
    time = change_at(reconciler, place).time
    # If an earlier message could have been this one, the loss may lie further back.
    since = min(series.unsure_since, time) if place <= series.furthest else time
    finding.doubt_from = since - reconciler.cursor.clock_skew - 1
    finding.doubt_until = min(now, time + reconciler.cursor.max_delay + 1)


@inner
def _from_sent(series: Record, change: Record, reopened: bool) -> tuple[int, Top]:
    sent = EMPTY if reopened else load(series.sent)
    return update_due(sent, load(change.top), change.traded, series.threshold)


@inner
def is_required(series: Record, change: Record) -> bool:
    reason, update = _from_sent(series, change, change.move == Move.OPEN)
    if change.reason == Reason.NOT_DUE or reason == Reason.NOT_DUE or change.is_optional:
        return False
    sent, condition = load(series.sent), series.condition
    firm_reason = reason_due(
        firm_part(sent, condition), firm_part(update, condition), series.threshold
    )
    return bool(change.move == Move.OPEN or firm_reason != Reason.NOT_DUE)


@inner
def answers(series: Record, change: Record, message: Record, reopened: bool) -> bool:
    """Whether the change is permitted, and the message shows it. A halt permits an empty quote."""
    if (change.reason or change.move == Move.SHUT) and shows(message, load(change.update)):
        return True
    reason, update = _from_sent(series, change, reopened)
    return reason != Reason.NOT_DUE and change.move != Move.REORDERED and shows(message, update)


@inner
def first_required(reconciler: ReconcilerState, series: Record) -> int:
    place = series.head
    while place != NOWHERE and not is_required(series, change_at(reconciler, place)):
        place = next_in_flight(reconciler, change_at(reconciler, place))
    return int(place)


@inner
def allow_other_order(
    reconciler: ReconcilerState, series: Record, other: Record, seen: bool
) -> None:
    """Excuse the updates that need not have been sent if the steps came in this other order.

    That is so if the feed was `seen` to show its top, or would have had no message for it.
    """
    place, top = series.head, load(other.top)
    earlier, since = NOWHERE, other.time - reconciler.cursor.clock_skew
    while place != NOWHERE and change_at(reconciler, place).time <= other.time:
        if change_at(reconciler, place).move != Move.REORDERED:
            change = change_at(reconciler, earlier or place)
            if earlier != NOWHERE and change.time >= since:
                silent = reason_due(load(change.before), top, series.threshold) == Reason.NOT_DUE
                change.is_optional |= seen or silent or top == load(series.latest_top)
            earlier = place
        place = next_in_flight(reconciler, change_at(reconciler, place))
