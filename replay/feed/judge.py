"""The feed's judge: changes of the top and the feed's messages, taken in step."""

from bisect import bisect_left
from collections.abc import Iterator

import numpy as np

from ...codecs.backlog import Backlog
from ...codecs.compiled import Record, Rows, by_reference, inline, inner, kernel
from ...codecs.events import NEVER, Kind
from ...codecs.index import Index, room
from ...codecs.instructions import prefetch, prefetch_part
from ...codecs.rows import grown, record
from ...configs.settings import Settings
from ..book.state import Move
from ..stream.order import Reorder
from .matching import judge_message
from .mitigation import CHANGE
from .queue import enqueue, expire
from .rule import load, save, shown_by
from .state import (
    CURSOR,
    FEED_ALONE_BYTES,
    FINDING,
    NEWEST,
    SERIES,
    Captured,
    Judge,
    change_at,
    note_message,
)
from .unaided import follow_display, judge_against_last, report_overdue

_SPARE = 4096
_LEAD = 20  # rows by which fetching runs ahead


class FeedJudge:
    def __init__(self, captured: Captured, settings: Settings) -> None:
        self._changes = Backlog(CHANGE)
        self._cursor = record(
            CURSOR,
            captured=captured,
            max_delay=settings.max_delay.ns,
            clock_skew=settings.clock_skew.ns,
            late_update=max(settings.look_ahead.late_update.ns, settings.max_delay.ns),
        )
        self._reorder = Reorder()
        self._findings: Rows = np.zeros(0, FINDING)
        self.series: Rows = np.zeros(0, SERIES)
        self._newest: Rows = np.zeros(0, NEWEST)
        self.delays = Index.empty()

    def add_series(self, first: int, thresholds: Rows, classes: Rows) -> None:
        self.series = grown(self.series, first + len(classes))
        self._newest = grown(self._newest, first + len(classes))
        rows = self.series[first : first + len(classes)]
        rows["threshold"], rows["option_class"] = thresholds, classes

    def add_changes(self, changes: Rows) -> None:
        self._changes.extend(changes)

    def advance(self, events: Rows, horizon: int) -> Iterator[Rows]:
        """Yields findings. Every change and event before `horizon` must have been given."""
        messages = self._reorder.held
        messages.keep(_collect(events, messages.with_room(len(events)), len(messages)))
        self._reorder.sort(len(messages), horizon)
        cursor, done = self._cursor, False
        while not done:
            self._findings = grown(self._findings, int(cursor.longest_queue) + _SPARE)
            self.delays = self.delays.with_room(_SPARE)
            rows = (
                self._changes.rows,
                messages.rows[: bisect_left(messages.rows["time"], horizon)],
                self._findings,
            )
            done = _advance(Judge(cursor, self.series, self._newest, *rows, self.delays), horizon)
            yield self._findings[: cursor.findings].copy()
            self._changes.drop(int(cursor.expired - cursor.first))
            self._reorder.drop(int(cursor.message))
            cursor.first_message = messages.first
            cursor.first, cursor.message, cursor.findings = cursor.expired, 0, 0


@kernel
def _collect(events: Rows, messages: Rows, count: int) -> int:
    for at in range(len(events)):
        if events[at].kind == Kind.DISSEMINATED:
            messages[count] = events[at]
            if events[at].reference:  # judged at its latest time, with the earliest beside it
                messages[count].time = events[at].reference
                messages[count].reference = events[at].time
            count += 1
    return count


@kernel
def _advance(state: Judge, horizon: int) -> bool:
    """False if it stopped for want of room."""
    judge = by_reference(state)
    cursor, messages = judge.cursor, judge.messages
    _link_changes(judge)
    if cursor.captured == Captured.COMPLETE_BOOK:
        _link_messages(judge)
    while cursor.findings + cursor.longest_queue + 4 <= len(judge.findings) and room(judge.delays):
        now = messages[cursor.message].time if cursor.message < len(messages) else NEVER
        now = min(now, horizon)
        # The feed's clock may be behind, so a message may show a change that seems yet to come.
        reach = now + cursor.clock_skew
        oldest = (
            change_at(judge, cursor.expired + 1).time if cursor.expired < cursor.queued else NEVER
        )
        if oldest + cursor.late_update < now:
            cursor.expired += 1
            expire(judge, cursor.expired)
        elif _next_change(judge) <= min(reach, NEVER - 1):
            cursor.queued += 1
            _take_change(judge, cursor.queued)
        elif reach + cursor.max_delay < horizon and cursor.message < len(messages):
            _take_messages(judge, horizon)
        else:
            return True
    return False


@inner
def _take_messages(judge: Judge, horizon: int) -> None:
    """The next; on a feed alone, all that come well before the horizon and the next change."""
    cursor, messages = judge.cursor, judge.messages
    at = end = cursor.message
    if cursor.captured == Captured.FEED_ALONE:
        end = min(len(messages), at + len(judge.findings) - cursor.findings)
    until = min(horizon, _next_change(judge)) - cursor.clock_skew - cursor.max_delay
    while at == cursor.message or (at < end and messages[at].time < until):
        prefetch(messages, at + 3 * _LEAD)
        _expect_series(judge, messages[min(at + _LEAD, len(messages) - 1)].series)
        _take_message(judge, messages[at])
        at += 1
    cursor.message = at


@inline
def _expect_series(judge: Judge, number: int) -> None:
    if judge.cursor.captured == Captured.FEED_ALONE:
        prefetch_part(judge.series, number, FEED_ALONE_BYTES)
    else:
        prefetch(judge.series, number)


@inner
def _link_changes(judge: Judge) -> None:
    cursor = judge.cursor
    for at in range(cursor.linked_changes - cursor.first, len(judge.changes)):
        prefetch(judge.newest, judge.changes[min(at + _LEAD, len(judge.changes) - 1)].series)
        newest = judge.newest[judge.changes[at].series]
        cursor.linked_changes += 1
        if newest.change > cursor.first:
            change_at(judge, newest.change).next = cursor.linked_changes
        newest.change = cursor.linked_changes


@inner
def _link_messages(judge: Judge) -> None:
    cursor, messages = judge.cursor, judge.messages
    for at in range(cursor.linked - cursor.first_message, len(messages)):
        prefetch(judge.newest, messages[min(at + _LEAD, len(messages) - 1)].series)
        newest = judge.newest[messages[at].series]
        cursor.linked += 1
        if newest.message > cursor.first_message:
            messages[newest.message - 1 - cursor.first_message].entry = cursor.linked
        newest.message, messages[at].entry = cursor.linked, 0


@inner
def _next_change(judge: Judge) -> int:
    waiting = judge.cursor.queued - judge.cursor.first < len(judge.changes)
    return int(change_at(judge, judge.cursor.queued + 1).time) if waiting else NEVER


@inner
def _take_change(judge: Judge, place: int) -> None:
    coming = min(place - judge.cursor.first + _LEAD, len(judge.changes)) - 1
    prefetch(judge.series, judge.changes[coming].series)
    change = change_at(judge, place)
    series, complete = judge.series[change.series], judge.cursor.captured == Captured.COMPLETE_BOOK
    if not complete:
        lead = judge.cursor.clock_skew if change.move != Move.SHUT else 0
        report_overdue(judge, change.series, change.time - lead)
    if change.move == Move.OPEN or change.move == Move.SHUT:
        series.is_open, series.status_at = change.move == Move.OPEN, change.time
    series.latest_at, series.latest_source = change.time, change.source
    series.latest_offset = change.offset
    save(series.latest_top, load(change.top))
    if complete:
        enqueue(judge, place)
    else:
        follow_display(series, change.time)


@inline
def _take_message(judge: Judge, message: Record) -> None:
    series, captured = judge.series[message.series], judge.cursor.captured
    if captured == Captured.COMPLETE_BOOK:
        judge_message(judge, series, message)
        note_message(series, message)
        return
    if captured == Captured.PARTIAL_BOOK:
        report_overdue(judge, message.series, message.time)
    judge_against_last(judge, series, message)
    save(series.sent, shown_by(message))
    note_message(series, message)
    if captured == Captured.PARTIAL_BOOK:
        follow_display(series, message.time)
