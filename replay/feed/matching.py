"""Matching each message with a complete book, so that one fault gives one finding."""

from firmquote.codecs.events import REGULAR, Flag
from firmquote.codecs.jit import Record, inner
from firmquote.codecs.jit.hash_table import find, store
from firmquote.codecs.multicast import ZEROED
from ..book.state import Move
from .citing import cite_change, cite_message, cite_top, report
from .messages import BID_NOT_FIRM, OFFER_NOT_FIRM, is_firm, sent_from, shows
from .queue import (
    NOWHERE,
    allow_for_loss,
    allow_other_order,
    answers,
    dequeue,
    first_required,
    is_required,
    next_in_flight,
    pass_over,
)
from .rule import EMPTY, Reason, load, reason_due, save, shown_by
from .state import Fault, ReconcilerState, change_at

_LOOK_AHEAD = 8  # messages


@inner
def judge_message(reconciler: ReconcilerState, series: Record, message: Record) -> None:
    place, furthest = _shown_change(reconciler, series, message)
    was_sure = series.head > series.furthest
    oldest = change_at(reconciler, series.head).time if series.head != NOWHERE else 0
    in_turn = place != NOWHERE and not _is_out_of_turn(reconciler, series, message, place)
    is_next = in_turn and place <= (first_required(reconciler, series) or place)
    if not is_next and _shows_other_order(reconciler, series, message):
        save(series.sent, shown_by(message))
    elif in_turn:
        _accept(reconciler, series, message, place)
    elif is_firm(message.condition):
        _judge_unmatched(reconciler, series, message, place != NOWHERE)
        save(series.sent, shown_by(message))
    if was_sure:
        series.unsure_since = oldest
    series.furthest = max(series.furthest, furthest)
    series.changes_condition |= message.condition != (series.condition or REGULAR)


@inner
def _in_time(reconciler: ReconcilerState, change: Record, message: Record) -> bool:
    return bool(sent_from(message) - change.time <= reconciler.cursor.max_delay)


@inner
def _shown_change(reconciler: ReconcilerState, series: Record, message: Record) -> tuple[int, int]:
    """Return the change that a message shows (the oldest, in time if it can be) and the newest."""
    chosen = furthest = NOWHERE
    reopened = False
    place, chosen_in_time, firm = series.head, False, is_firm(message.condition)
    while place != NOWHERE:
        change = change_at(reconciler, place)
        in_time = _in_time(reconciler, change, message)
        reopened |= change.move == Move.OPEN
        if (firm or in_time) and answers(series, change, message, reopened):
            if chosen == NOWHERE or (in_time and not chosen_in_time):
                chosen, chosen_in_time = place, in_time
            furthest = place
        if change.move == Move.SHUT and not firm:  # it tells of the halt, whatever its prices
            break
        place = next_in_flight(reconciler, change)
    return chosen, furthest


@inner
def _shows_other_order(reconciler: ReconcilerState, series: Record, message: Record) -> bool:
    """Whether it is an update that was due if steps from different connections changed places."""
    place = series.head
    while place != NOWHERE:
        change = change_at(reconciler, place)
        is_unused = change.move == Move.REORDERED and not change.is_matched
        if is_unused and _in_time(reconciler, change, message):
            is_due = reason_due(load(series.sent), load(change.top), series.threshold) != 0
            if is_due and shows(message, load(change.top)):
                change.is_matched = True
                allow_other_order(reconciler, series, change, True)
                return True
        place = next_in_flight(reconciler, change)
    return False


@inner
def _is_out_of_turn(
    reconciler: ReconcilerState, series: Record, message: Record, place: int
) -> bool:
    """A message that jumps the queue follows a missed update, or is itself the fault."""
    waiting = series.head
    while waiting != place:
        change = change_at(reconciler, waiting)
        if _in_time(reconciler, change, message) and is_required(series, change):
            break
        waiting = change.next
    if waiting == place:
        return False
    shown = change_at(reconciler, place)
    after_jump = _run_length(reconciler, message, shown.next)
    as_extra = _run_length(reconciler, message, waiting)
    as_wrong = _run_length(reconciler, message, change_at(reconciler, waiting).next)
    if shown.reason == Reason.NOT_DUE and shown.move != Move.SHUT:
        return max(as_extra, as_wrong) >= after_jump
    return max(as_extra, as_wrong) > after_jump


@inner
def _run_length(reconciler: ReconcilerState, message: Record, place: int) -> int:
    """How many of the series' next messages show the updates due from `place` on, in order."""
    length, follower = 0, message
    while place != NOWHERE and length < _LOOK_AHEAD and follower.entry:
        change = change_at(reconciler, place)
        following = reconciler.messages[follower.entry - 1 - reconciler.cursor.first_message]
        if following.time - message.time > reconciler.cursor.max_delay:
            break
        if change.time > following.time + reconciler.cursor.clock_skew:
            break
        if change.reason != Reason.NOT_DUE:
            if not (
                shows(following, load(change.update)) and _in_time(reconciler, change, following)
            ):
                break
            length, follower = length + 1, following
        place = change.next
    return length


@inner
def _accept(reconciler: ReconcilerState, series: Record, message: Record, place: int) -> None:
    while series.head != place:
        pass_over(reconciler, series, message.time)
    change = change_at(reconciler, place)
    # A message with one firm side may only announce that, with the update itself still to follow.
    is_one_sided = message.condition == OFFER_NOT_FIRM or message.condition == BID_NOT_FIRM
    may_follow = is_one_sided and message.condition != series.condition
    may_follow &= change.move != Move.OPEN and shows(message, load(series.sent))
    if change.reason != Reason.NOT_DUE and not change.is_matched:
        if not _in_time(reconciler, change, message) and is_required(series, change):
            finding = report(reconciler, Fault.LATE, change.series, change.time)
            cite_change(finding, change)
            cite_message(finding, message)
        delay = sent_from(message) - change.time
        _count_delay(reconciler, series, max(delay, 0) if message.other_time else delay)
    change.is_matched = change.is_optional = True
    if not may_follow:
        dequeue(reconciler, series)
    if shows(message, load(change.update)):  # which gives a side that is not firm too
        save(series.sent, load(change.update))
    else:
        save(series.sent, shown_by(message))
    series.astray = False


@inner
def _count_delay(reconciler: ReconcilerState, series: Record, delay: int) -> None:
    series.longest_delay = max(series.longest_delay, delay) if series.matched else delay
    series.matched += 1
    unit = 1
    while abs(delay) >= 1000 * unit:  # three significant digits
        unit *= 10
    rounded = delay // unit * unit
    count = find(reconciler.delays, series.option_class, rounded)
    store(reconciler.delays, series.option_class, rounded, count + 1)


@inner
def _judge_unmatched(
    reconciler: ReconcilerState, series: Record, message: Record, out_of_turn: bool
) -> None:
    """Judge a firm message that shows none of the updates due, or shows one out of turn."""
    required = first_required(reconciler, series)
    repeats, true_top = (
        shows(message, load(series.sent)),
        _shows_true_top(reconciler, series, message, required),
    )
    if repeats and message.flags & Flag.REFRESH:
        return
    if not repeats and (shows(message, load(series.should)) or (series.astray and true_top)):
        series.astray = False  # it only puts a fault right
        return
    if shows(message, EMPTY) and not (series.is_open and series.status_at <= message.time):
        return
    in_trading = series.is_open or message.time <= series.status_at + reconciler.cursor.max_delay
    new_condition = series.heard_at != 0 and message.condition != series.condition
    # After OPRA's own zero quote, the exchange must show what it really has.
    may_differ = series.is_open and not required and series.condition != ZEROED
    if new_condition and ((in_trading and (repeats or true_top)) or may_differ):
        return
    if required != NOWHERE and (repeats or not true_top):
        _report_wrong(reconciler, series, message, required, out_of_turn)
        return
    fault = Fault.UNMITIGATED if repeats or true_top else Fault.PHANTOM
    was_open = series.is_open == (series.status_at <= message.time)
    finding = report(
        reconciler, fault if was_open else Fault.NOT_OPEN, message.series, message.time
    )
    cite_message(finding, message)
    cite_top(finding, series)
    if finding.fault == Fault.UNMITIGATED and (series.changes_condition or out_of_turn):
        # A lost message may have had another condition.
        finding.doubt_from, finding.doubt_until = series.heard_at, message.time
    series.astray |= not (repeats or true_top)


@inner
def _shows_true_top(
    reconciler: ReconcilerState, series: Record, message: Record, required: int
) -> bool:
    """Whether it shows a top that the series had before the first update still due."""
    place, found = series.head, shows(message, load(series.top))
    while place != required and not found:
        found = shows(message, load(change_at(reconciler, place).top))
        place = next_in_flight(reconciler, change_at(reconciler, place))
    return found


@inner
def _report_wrong(
    reconciler: ReconcilerState, series: Record, message: Record, place: int, out_of_turn: bool
) -> None:
    change = change_at(reconciler, place)
    finding = report(reconciler, Fault.WRONG, message.series, message.time)
    cite_change(finding, change)
    cite_message(finding, message)
    if out_of_turn:
        allow_for_loss(reconciler, series, place, finding, message.time)
    as_extra = _run_length(reconciler, message, place)
    replaces_update = _run_length(reconciler, message, change.next) >= as_extra
    while replaces_update and series.head != NOWHERE and series.head <= place:
        dequeue(reconciler, series)
    series.astray = True
