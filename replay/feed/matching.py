"""Matching the feed with a complete book, so that one fault gives one finding.

Each series has a queue of changes in flight. After a fault the feed may go on from what it really
sent or from what it should have sent, so a change is *permitted* if it is due measured from
either, and *required* only if it is due measured from both.
"""

from ...codecs.compiled import Record, inner
from ...codecs.index import find, store
from ..book.state import Move
from .rule import EMPTY, Reason, load, reason_due, save, shown_by
from .state import (
    Fault,
    Judge,
    change_at,
    cite_change,
    cite_last_message,
    cite_message,
    cite_top,
    is_firm,
    report,
    shows,
)

_NOWHERE = 0


@inner
def enqueue(judge: Judge, place: int) -> None:
    change = change_at(judge, place)
    series = judge.series[change.series]
    if series.head == _NOWHERE:
        series.head = place
    else:
        change_at(judge, series.tail).next = place
    series.tail = place
    series.in_flight += 1
    judge.cursor.longest_queue = max(judge.cursor.longest_queue, series.in_flight)


@inner
def expire(judge: Judge, place: int) -> None:
    change = change_at(judge, place)
    series = judge.series[change.series]
    if series.head == place:
        _pass_over(judge, series, change.time + judge.cursor.max_delay)


@inner
def _dequeue(judge: Judge, series: Record) -> None:
    change = change_at(judge, series.head)
    if change.move == Move.OPEN:
        save(series.sent, EMPTY)
        series.astray = False
    save(series.should, load(change.top if change.reason else change.before))
    save(series.top, load(change.top))
    series.head = change.next
    series.in_flight -= 1


@inner
def _pass_over(judge: Judge, series: Record, now: int) -> None:
    """Give up waiting for the oldest change in flight."""
    place, cursor = series.head, judge.cursor
    change = change_at(judge, place)
    missed = _is_required(series, change)
    if missed:
        finding = report(judge, Fault.MISSED, change.series, change.time)
        cite_change(finding, change)
        cite_last_message(finding, series)
        # If an earlier message could have been this one, the loss may lie further back.
        since = min(series.unsure_since, change.time) if place <= series.furthest else change.time
        finding.doubt_from = since - cursor.clock_skew
        finding.doubt_until = min(now, change.time + cursor.max_delay)
    _dequeue(judge, series)
    series.astray |= missed


@inner
def _due_from_sent(series: Record, change: Record) -> bool:
    sent = EMPTY if change.move == Move.OPEN else load(series.sent)
    return reason_due(sent, load(change.top), series.threshold) != Reason.NOT_DUE


@inner
def _is_required(series: Record, change: Record) -> bool:
    return change.reason != Reason.NOT_DUE and _due_from_sent(series, change)


@inner
def _is_permitted(series: Record, change: Record) -> bool:
    due = change.reason != Reason.NOT_DUE or change.move == Move.SHUT
    return bool(due or _due_from_sent(series, change))


@inner
def judge_message(judge: Judge, series: Record, message: Record) -> None:
    place, furthest = _shown_change(judge, series, message)
    if place != _NOWHERE:
        was_sure, oldest = series.head > series.furthest, change_at(judge, series.head).time
        _accept(judge, series, message, place)
        if was_sure:
            series.unsure_since = oldest
        series.furthest = max(series.furthest, furthest)
        return
    if is_firm(message.condition):
        _judge_unmatched(judge, series, message)
    save(series.sent, shown_by(message))


@inner
def _shown_change(judge: Judge, series: Record, message: Record) -> tuple[int, int]:
    """The oldest change that it shows in time, else the oldest at all; and the newest at all."""
    chosen = furthest = _NOWHERE
    chosen_in_time = any_due = overtakes = False
    place, waiting_in_time = series.head, False
    while place != _NOWHERE:
        change = change_at(judge, place)
        in_time = message.time - change.time <= judge.cursor.max_delay
        if shows(message, load(change.top)) and _is_permitted(series, change):
            if chosen == _NOWHERE or (in_time and not chosen_in_time):
                chosen, chosen_in_time, overtakes = place, in_time, waiting_in_time
            furthest = place
            any_due |= change.reason != Reason.NOT_DUE
        elif in_time and _is_required(series, change):
            waiting_in_time = True
        place = change.next
    if overtakes and not any_due:  # a top that was not due, in place of one that still is
        return _NOWHERE, _NOWHERE
    return chosen, furthest


@inner
def _accept(judge: Judge, series: Record, message: Record, place: int) -> None:
    while series.head != place:
        _pass_over(judge, series, message.time)
    change = change_at(judge, place)
    if change.reason != Reason.NOT_DUE:
        delay = message.time - change.time
        if delay > judge.cursor.max_delay and _is_required(series, change):
            finding = report(judge, Fault.LATE, change.series, change.time)
            cite_change(finding, change)
            cite_message(finding, message)
        _count_delay(judge, series, delay)
    _dequeue(judge, series)
    save(series.sent, load(change.top))
    series.astray = False


@inner
def _count_delay(judge: Judge, series: Record, delay: int) -> None:
    series.longest_delay = max(series.longest_delay, delay) if series.matched else delay
    series.matched += 1
    unit = 1
    while abs(delay) >= 1000 * unit:  # three significant digits
        unit *= 10
    rounded = delay // unit * unit
    count = find(judge.delays, series.option_class, rounded)
    store(judge.delays, series.option_class, rounded, count + 1)


@inner
def _judge_unmatched(judge: Judge, series: Record, message: Record) -> None:
    """A firm message that shows none of the updates due."""
    required, true_top = series.head, shows(message, load(series.top))
    while required != _NOWHERE and not _is_required(series, change_at(judge, required)):
        true_top |= shows(message, load(change_at(judge, required).top))
        required = change_at(judge, required).next
    repeats = shows(message, load(series.sent))
    if not repeats and (shows(message, load(series.should)) or (series.astray and true_top)):
        series.astray = False  # it only puts a fault right
        return
    new_condition = series.heard_at != 0 and message.condition != series.condition
    was_open = series.is_open == (series.status_at <= message.time)
    if shows(message, EMPTY) and not (was_open and series.is_open):
        return
    if new_condition and was_open and (repeats or true_top or required == _NOWHERE):
        return
    if required != _NOWHERE and (was_open or not series.is_open) and (repeats or not true_top):
        _report_wrong(judge, series, message, required)
        return
    fault = Fault.UNMITIGATED if repeats or true_top else Fault.PHANTOM
    finding = report(judge, fault if was_open else Fault.NOT_OPEN, message.series, message.time)
    cite_message(finding, message)
    cite_top(finding, series)
    series.astray |= not (repeats or true_top)


@inner
def _report_wrong(judge: Judge, series: Record, message: Record, place: int) -> None:
    change = change_at(judge, place)
    finding = report(judge, Fault.WRONG, message.series, message.time)
    cite_change(finding, change)
    cite_message(finding, message)
    while series.head != _NOWHERE and series.head <= place:
        _dequeue(judge, series)
    series.astray = True
