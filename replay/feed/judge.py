"""The feed's judge: changes of the top and the feed's messages, taken in step."""

from collections.abc import Iterator

import numpy as np

from ...codecs.compiled import Record, Rows, by_reference, inner, kernel
from ...codecs.events import EVENT, NEVER
from ...codecs.index import Index, room
from ...codecs.rows import Backlog, grown, record
from ...configs.settings import Settings
from ..book.state import Move
from ..stream.order import Reorder
from .matching import judge_message
from .mitigation import CHANGE
from .queue import enqueue, expire
from .rule import load, save, shown_by
from .state import CURSOR, FINDING, SERIES, Captured, Judge, change_at, note_message
from .unaided import follow_display, judge_against_last, report_overdue

_SPARE = 4096


class FeedJudge:
    def __init__(self, captured: Captured, settings: Settings) -> None:
        self._changes, self._messages = Backlog(CHANGE), Backlog(EVENT)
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
        self.delays = Index.empty()

    def add_series(self, first: int, thresholds: Rows, classes: Rows) -> None:
        self.series = grown(self.series, first + len(classes))
        rows = self.series[first : first + len(classes)]
        rows["threshold"], rows["option_class"] = thresholds, classes

    def add_changes(self, changes: Rows) -> None:
        self._changes.extend(changes)

    def advance(self, messages: Rows, horizon: int) -> Iterator[Rows]:
        """Yields findings. Every change and message before `horizon` must have been given."""
        uncertain = messages["reference"] != 0
        if uncertain.any():  # judged at the latest time it may have, with the earliest beside it
            earliest = messages["time"][uncertain]
            messages["time"][uncertain] = messages["reference"][uncertain]
            messages["reference"][uncertain] = earliest
        for ready in self._reorder.push(messages, horizon):
            self._messages.extend(ready)
        cursor, done = self._cursor, False
        while not done:
            self._findings = grown(self._findings, int(cursor.longest_queue) + _SPARE)
            self.delays = self.delays.with_room(_SPARE)
            rows = self._changes.rows, self._messages.rows, self._findings
            done = _advance(Judge(cursor, self.series, *rows, self.delays), horizon)
            yield self._findings[: cursor.findings].copy()
            self._changes.drop(int(cursor.expired - cursor.first))
            self._messages.drop(int(cursor.message))
            cursor.first_message = self._messages.first
            cursor.first, cursor.message, cursor.findings = cursor.expired, 0, 0


@kernel
def _advance(state: Judge, horizon: int) -> bool:
    """False if it stopped for want of room."""
    judge = by_reference(state)
    cursor, messages = judge.cursor, judge.messages
    _link_changes(judge)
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
            _take_message(judge, messages[cursor.message])
            cursor.message += 1
        else:
            return True
    return False


@inner
def _link_changes(judge: Judge) -> None:
    cursor = judge.cursor
    for at in range(cursor.linked_changes - cursor.first, len(judge.changes)):
        series = judge.series[judge.changes[at].series]
        cursor.linked_changes += 1
        if series.newest_change > cursor.first:
            change_at(judge, series.newest_change).next = cursor.linked_changes
        series.newest_change = cursor.linked_changes


@inner
def _link_messages(judge: Judge) -> None:
    cursor, messages = judge.cursor, judge.messages
    for at in range(cursor.linked - cursor.first_message, len(messages)):
        series = judge.series[messages[at].series]
        cursor.linked += 1
        if series.newest_message > cursor.first_message:
            messages[series.newest_message - 1 - cursor.first_message].entry = cursor.linked
        series.newest_message, messages[at].entry = cursor.linked, 0


@inner
def _next_change(judge: Judge) -> int:
    waiting = judge.cursor.queued - judge.cursor.first < len(judge.changes)
    return int(change_at(judge, judge.cursor.queued + 1).time) if waiting else NEVER


@inner
def _take_change(judge: Judge, place: int) -> None:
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


@inner
def _take_message(judge: Judge, message: Record) -> None:
    series = judge.series[message.series]
    if judge.cursor.captured == Captured.COMPLETE_BOOK:
        judge_message(judge, series, message)
        note_message(series, message)
        return
    report_overdue(judge, message.series, message.time)
    judge_against_last(judge, series, message)
    save(series.sent, shown_by(message))
    note_message(series, message)
    follow_display(series, message.time)
