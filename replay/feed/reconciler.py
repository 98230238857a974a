"""The reconciler takes the changes of each top and the feed's messages together, by time."""

from bisect import bisect_left
from collections.abc import Iterator

import numpy as np

from firmquote.codecs.events import NEVER, Flag, Kind
from firmquote.codecs.jit import Record, Rows, by_reference, grown, inline, inner, kernel, record
from firmquote.codecs.jit.backlog import Backlog
from firmquote.codecs.jit.hash_table import Index, room
from firmquote.codecs.jit.intrinsics import prefetch, prefetch_part
from firmquote.configs.settings import Settings
from ..book.state import Move
from ..stream.reorder import Reorder
from .feed_only import follow_display, judge_against_last, report_overdue
from .matching import judge_message
from .messages import note_message
from .mitigation import CHANGE
from .omissions import follow_omission, hear_omission
from .queue import allow_other_order, enqueue, expire
from .rule import load, save, shown_by
from .state import (
    CURSOR,
    FEED_ALONE_BYTES,
    FINDING,
    NEWEST,
    SERIES,
    Captured,
    ReconcilerState,
    change_at,
)

_SPARE = 4096
_LEAD = 20  # rows by which fetching runs ahead


class Reconciler:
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
            done = _advance(
                ReconcilerState(cursor, self.series, self._newest, *rows, self.delays), horizon
            )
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
            if events[at].other_time:  # judged at its latest time, with the earliest beside it
                messages[count].time = events[at].other_time
                messages[count].other_time = events[at].time
            count += 1
    return count


@kernel
def _advance(state: ReconcilerState, horizon: int) -> bool:
    """Reconcile up to the horizon. Return False if it stopped early because a table was full."""
    reconciler = by_reference(state)
    cursor, messages = reconciler.cursor, reconciler.messages
    _link_changes(reconciler)
    if cursor.captured == Captured.COMPLETE_BOOK:
        _link_messages(reconciler)
    while cursor.findings + cursor.longest_queue + 4 <= len(reconciler.findings) and room(
        reconciler.delays
    ):
        now = messages[cursor.message].time if cursor.message < len(messages) else NEVER
        now = min(now, horizon)
        # The feed's clock may be behind, so a message may show a change that seems yet to come.
        reach = now + cursor.clock_skew
        oldest = (
            change_at(reconciler, cursor.expired + 1).time
            if cursor.expired < cursor.queued
            else NEVER
        )
        if oldest + cursor.late_update < now:
            cursor.expired += 1
            expire(reconciler, cursor.expired)
        elif _next_change(reconciler) <= min(reach, NEVER - 1):
            cursor.queued += 1
            _take_change(reconciler, cursor.queued)
        elif reach + cursor.max_delay < horizon and cursor.message < len(messages):
            _take_messages(reconciler, horizon)
        else:
            return True
    return False


@inner
def _take_messages(reconciler: ReconcilerState, horizon: int) -> None:
    """Judge the next message. With no book to wait for, judge all that are safely past."""
    cursor, messages = reconciler.cursor, reconciler.messages
    at = end = cursor.message
    if cursor.captured == Captured.FEED_ALONE:
        end = min(len(messages), at + len(reconciler.findings) - cursor.findings)
    until = min(horizon, _next_change(reconciler)) - cursor.clock_skew - cursor.max_delay
    while at == cursor.message or (at < end and messages[at].time < until):
        prefetch(messages, at + 3 * _LEAD)
        _expect_series(reconciler, messages[min(at + _LEAD, len(messages) - 1)].series)
        _take_message(reconciler, messages[at])
        at += 1
    cursor.message = at


@inline
def _expect_series(reconciler: ReconcilerState, number: int) -> None:
    if reconciler.cursor.captured == Captured.FEED_ALONE:
        prefetch_part(reconciler.series, number, FEED_ALONE_BYTES)
    else:
        prefetch(reconciler.series, number)


@inner
def _link_changes(reconciler: ReconcilerState) -> None:
    cursor = reconciler.cursor
    for at in range(cursor.linked_changes - cursor.first, len(reconciler.changes)):
        prefetch(
            reconciler.newest,
            reconciler.changes[min(at + _LEAD, len(reconciler.changes) - 1)].series,
        )
        newest = reconciler.newest[reconciler.changes[at].series]
        cursor.linked_changes += 1
        if newest.change > cursor.first:
            change_at(reconciler, newest.change).next = cursor.linked_changes
        newest.change = cursor.linked_changes


@inner
def _link_messages(reconciler: ReconcilerState) -> None:
    cursor, messages = reconciler.cursor, reconciler.messages
    for at in range(cursor.linked - cursor.first_message, len(messages)):
        prefetch(reconciler.newest, messages[min(at + _LEAD, len(messages) - 1)].series)
        newest = reconciler.newest[messages[at].series]
        cursor.linked += 1
        if newest.message > cursor.first_message:
            messages[newest.message - 1 - cursor.first_message].entry = cursor.linked
        newest.message, messages[at].entry = cursor.linked, 0


@inner
def _next_change(reconciler: ReconcilerState) -> int:
    waiting = reconciler.cursor.queued - reconciler.cursor.first < len(reconciler.changes)
    return int(change_at(reconciler, reconciler.cursor.queued + 1).time) if waiting else NEVER


@inner
def _take_change(reconciler: ReconcilerState, place: int) -> None:
    coming = min(place - reconciler.cursor.first + _LEAD, len(reconciler.changes)) - 1
    prefetch(reconciler.series, reconciler.changes[coming].series)
    change = change_at(reconciler, place)
    series, complete = (
        reconciler.series[change.series],
        reconciler.cursor.captured == Captured.COMPLETE_BOOK,
    )
    if change.move == Move.REORDERED:
        enqueue(reconciler, place)
        allow_other_order(reconciler, series, change, False)
        return
    if not complete:
        lead = reconciler.cursor.clock_skew if change.move != Move.SHUT else 0
        report_overdue(reconciler, change.series, change.time - lead)
    if change.move == Move.OPEN or change.move == Move.SHUT:
        series.is_open, series.status_at = change.move == Move.OPEN, change.time
    series.latest_at, series.latest_source = change.time, change.source
    series.latest_offset = change.offset
    save(series.latest_top, load(change.top))
    if series.omits:
        follow_omission(series)
    if complete:
        enqueue(reconciler, place)
    else:
        follow_display(series, change.time)


@inline
def _take_message(reconciler: ReconcilerState, message: Record) -> None:
    series, captured = reconciler.series[message.series], reconciler.cursor.captured
    if series.omits or message.flags & Flag.MAY_OMIT:
        hear_omission(series, message, reconciler.cursor.max_delay)
    if captured == Captured.COMPLETE_BOOK:
        judge_message(reconciler, series, message)
        note_message(series, message)
        return
    if captured == Captured.PARTIAL_BOOK:
        report_overdue(reconciler, message.series, message.time)
    judge_against_last(reconciler, series, message)
    save(series.sent, shown_by(message))
    note_message(series, message)
    if captured == Captured.PARTIAL_BOOK:
        follow_display(series, message.time)
