"""What the reconciler remembers, and the findings that it hands over."""

from enum import IntEnum
from typing import NamedTuple

from firmquote.codecs.jit import Record, Rows, inner, layout
from firmquote.codecs.jit.arrays import offset_of
from firmquote.codecs.jit.hash_table import Index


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
    omits="u1",  # a bit for each side that its last message may have left out
    lacks="u1",  # those of them that the book has had since
    lacked="?",  # the book had one when that message came
    lacked_until="i8",  # An earlier omission may explain a fault up to this time.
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
