"""What the feed's judge remembers, and the findings that it hands over."""

from enum import IntEnum
from typing import NamedTuple

from firmquote.codecs.events import NO_SOURCE
from firmquote.codecs.jit import Record, Rows, inner, layout
from firmquote.codecs.jit.arrays import offset_of
from firmquote.codecs.jit.hash_table import Index
from .rule import EMPTY, Reason, Top, load, save, shown_by


class Fault(IntEnum):
    MISSED = 0
    LATE = 1
    WRONG = 2
    UNMITIGATED = 3
    PHANTOM = 4
    NOT_OPEN = 5
    UNDISPLAYED = 6
    UNVERIFIABLE = 7


class Captured(IntEnum):
    COMPLETE_BOOK = 0
    PARTIAL_BOOK = 1
    FEED_ALONE = 2


_NOT_FIRM = tuple(b"FRTI")
OFFER_NOT_FIRM, BID_NOT_FIRM = b"XY"

SPELL = layout(  # one side of the firm's quote is better than the feed shows
    since="i8", price="i8", offset="i8", doubt_from="i8", source="i4", reported="?"
)
SERIES = layout(
    sent=("i8", 4),  # the quote really last disseminated
    threshold="i8",
    status_at="i8",
    observed="i8",
    heard_at="i8",  # this and the next three are of its last message
    offset="i8",
    source="i4",
    condition="u1",
    is_open="?",
    astray="?",  # the feed shows something that is already reported
    changes_condition="?",
    should=("i8", 4),  # the one that should have been, as of the last change passed
    top=("i8", 4),  # as of the last change passed
    latest_top=("i8", 4),  # this and the next three are of the newest change
    latest_at="i8",
    latest_offset="i8",
    latest_source="i4",
    option_class="i4",
    head="i8",  # the oldest change in flight; this and others like it are positions plus one
    in_flight="i8",
    furthest="i8",  # the newest change that some message so far could have shown
    unsure_since="i8",  # when a message first had two changes that it could have shown
    matched="i8",
    longest_delay="i8",
    spells=(SPELL, 2),
)
FEED_ALONE_BYTES = offset_of(SERIES, "should")  # a feed alone needs only the fields before it
NEWEST = layout(change="i8", message="i8")  # of a series, so that the next can be linked to it
FINDING = layout(
    time="i8",
    due=("i8", 4),
    before=("i8", 4),
    came=("i8", 4),
    due_time="i8",
    due_offset="i8",
    came_time="i8",
    came_offset="i8",
    doubt_from="i8",  # a message lost in this stretch would explain it; 0 where none could
    doubt_until="i8",
    series="i4",
    due_source="i4",
    came_source="i4",
    fault="u1",
    reason="u1",
    condition="u1",
)
CURSOR = layout(
    captured="i8",
    max_delay="i8",
    clock_skew="i8",
    late_update="i8",
    first="i8",  # the position of changes[0]
    queued="i8",  # changes before this position have joined their series' queues
    linked_changes="i8",
    expired="i8",
    first_message="i8",  # the position of messages[0]
    message="i8",  # the next to judge
    linked="i8",  # in messages before this position, `entry` leads to the series' next one
    findings="i8",
    longest_queue="i8",
)


class ReconcilerState(NamedTuple):
    cursor: Record
    series: Rows
    newest: Rows
    changes: Rows
    messages: Rows
    findings: Rows
    delays: Index  # how many updates, by class and rounded delay


@inner
def change_at(reconciler: ReconcilerState, place: int) -> Record:
    return reconciler.changes[place - 1 - reconciler.cursor.first]


@inner
def sent_from(message: Record) -> int:
    """The earliest time at which the message may have been sent."""
    return int(message.other_time or message.time)


@inner
def is_firm(condition: int) -> bool:
    return condition not in _NOT_FIRM


@inner
def firm_part(top: Top, condition: int) -> Top:
    if condition == OFFER_NOT_FIRM:
        return top[0], top[1], 0, 0
    return (0, 0, top[2], top[3]) if condition == BID_NOT_FIRM else top


@inner
def shows(message: Record, top: Top) -> bool:
    return firm_part(shown_by(message), message.condition) == firm_part(top, message.condition)


@inner
def note_message(series: Record, message: Record) -> None:
    series.heard_at, series.condition = message.time, message.condition
    series.source, series.offset = message.source, message.offset
    series.observed += 1


@inner
def report(reconciler: ReconcilerState, fault: int, number: int, time: int) -> Record:
    finding = reconciler.findings[reconciler.cursor.findings]
    reconciler.cursor.findings += 1
    finding.fault, finding.series, finding.time = fault, number, time
    finding.due_source = finding.came_source = NO_SOURCE
    finding.due_time = finding.came_time = finding.doubt_from = finding.doubt_until = 0
    finding.reason = Reason.NOT_DUE
    save(finding.due, EMPTY)
    save(finding.before, load(reconciler.series[number].sent))
    return finding


@inner
def cite_change(finding: Record, change: Record) -> None:
    finding.due_time, finding.reason = change.time, change.reason
    finding.due_source, finding.due_offset = change.source, change.offset
    save(finding.due, load(change.update))
    save(finding.before, load(change.before))


@inner
def cite_top(finding: Record, series: Record) -> None:
    """The series' latest top, and the message that made it."""
    if series.latest_at:
        finding.due_time = series.latest_at
        finding.due_source, finding.due_offset = series.latest_source, series.latest_offset
        save(finding.due, load(series.latest_top))


@inner
def cite_message(finding: Record, message: Record) -> None:
    finding.came_time, finding.condition = sent_from(message), message.condition
    finding.came_source, finding.came_offset = message.source, message.offset
    save(finding.came, shown_by(message))


@inner
def cite_last_message(finding: Record, series: Record) -> None:
    if series.heard_at:
        finding.came_time, finding.condition = series.heard_at, series.condition
        finding.came_source, finding.came_offset = series.source, series.offset
        save(finding.came, load(series.sent))
