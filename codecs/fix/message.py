"""The message that is being read, and the events that it gives.

Look-ups see only the fields in focus: the whole message, or one entry of a group. A reader
that meets a bad value notes the flaw, and `seal` turns the event under way into damage.
"""

from typing import NamedTuple

from ..catalog import Tables
from ..events import NONE, Flag, Kind, begin_event
from ..jit import Bytes, Record, Rows, inline, inner, layout
from .frame import INTACT
from .profile import Profile

ABSENT = 0  # the number of a field that is not there
CURSOR = layout(
    entries="i8",  # how many took the fast path
    unconfirmed="i8",  # those of them that are not yet known to be what they seemed
    rereads="?",  # the message took the fast path in vain, and is now read field by field
    is_irregular="?",  # entries have had other fields among their instrument's
    field_end="i8",
    focus_start="i8",
    focus_end="i8",
    flaw="i8",
    has_depth="?",  # market data so far has had levels below the top
    is_guess="?",  # the expiry of the series that was read last
    first_event="i8",
    event_count="i8",
    sent="i8",  # its SendingTime, or INVALID
    sent_length="i8",  # of that field, which tells how fine it is
    retimed="i8",  # how many TransactTimes so far could not be right
    time="i8",  # this and the rest go on each event of the message
    offset="i8",
    sequence="i8",
    span="i8",
    connection="i8",
    badge="i8",
    event_flags="i8",
)


class Message(NamedTuple):
    data: Bytes
    fields: Rows
    field_of_tag: Rows  # never cleared: `field` checks what it finds here
    cursor: Record
    profile: Profile
    catalog: Tables
    scratch: Bytes
    series_keys: Rows  # of the message's quotes, until they are looked up
    entries: Rows  # those of its quotes that took the fast path
    amounts: Rows  # their prices and sizes
    quote_set: Record
    events: Rows


def packed(text: str) -> int:
    """Turn a short value into the integer that `code` returns for it."""
    return int.from_bytes(text.encode(), "little")


YES = packed("Y")


@inner
def focus(message: Message, start: int, end: int) -> None:
    fields, field_of_tag = message.fields, message.field_of_tag
    for at in range(end - 1, start - 1, -1):
        field_of_tag[fields[at].tag] = at
    message.cursor.focus_start, message.cursor.focus_end = start, end


@inner
def note_flaw(message: Message, flaw: int) -> None:
    if message.cursor.flaw == INTACT:
        message.cursor.flaw = flaw


@inline
def add(message: Message, kind: int) -> Record:
    cursor = message.cursor
    event = begin_event(message.events, cursor.event_count, kind)
    event.time, event.offset, event.connection = cursor.time, cursor.offset, cursor.connection
    event.sequence, event.span, event.badge = cursor.sequence, cursor.span, cursor.badge
    event.flags = cursor.event_flags
    if cursor.event_count > cursor.first_event:
        event.flags |= Flag.CONTINUES
    cursor.event_count += 1
    return event


@inline
def seal(message: Message, event: Record) -> None:
    if message.cursor.flaw != INTACT:
        event.kind, event.condition = Kind.DAMAGE, message.cursor.flaw
        event.series = event.underlying = event.instrument = event.other_time = NONE
        message.cursor.flaw = INTACT


@inner
def add_damage(message: Message, flaw: int) -> None:
    note_flaw(message, flaw)
    seal(message, add(message, Kind.DAMAGE))
