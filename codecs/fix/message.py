"""Reading the fields of one message, and writing its events.

Look-ups see only the fields in focus: the whole message, or one entry of a group. A reader
that meets a bad value notes the flaw, and `seal` turns the event under way into damage.
"""

from typing import NamedTuple

from ..catalog import KEY_SEED, MAX_NAME_BYTES, Tables, name_number, series_number, text_key
from ..events import NONE, Flag, Flaw, Kind, begin_event
from ..jit import Bytes, Record, Rows, inline, inner, layout
from ..jit.intrinsics import WORD
from ..jit.scanning import INVALID, digits, short_text
from ..symbols import ROOT_LENGTH, TERMS_LENGTH, pack_root, pack_terms, parse_osi
from .frame import INTACT
from .tags import Profile, Tag
from .values import parse_price, parse_size, parse_time

ABSENT = 0  # the number of a field that is not there
CURSOR = layout(
    entries="i8",  # how many were skimmed
    unconfirmed="i8",  # those of them that are not yet known to be what they seemed
    rereads="?",  # the message was skimmed in vain, and is now read field by field
    field_end="i8",
    focus_start="i8",
    focus_end="i8",
    flaw="i8",
    first_event="i8",
    event_count="i8",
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
    entries: Rows  # those of its quotes that were skimmed
    amounts: Rows  # their prices and sizes
    quote_set: Record
    events: Rows


def packed(text: str) -> int:
    """A short value as `code` returns it."""
    return int.from_bytes(text.encode(), "little")


_NOT_APPLICABLE, _OPTION, _STOCK = packed("[N/A]"), packed("OPT"), packed("CS")
YES = packed("Y")


@inner
def focus(message: Message, start: int, end: int) -> None:
    fields, field_of_tag = message.fields, message.field_of_tag
    for at in range(end - 1, start - 1, -1):
        field_of_tag[fields[at].tag] = at
    message.cursor.focus_start, message.cursor.focus_end = start, end


@inline
def field(message: Message, tag: int) -> int:
    """The first field in focus with this tag."""
    at, cursor = message.field_of_tag[tag], message.cursor
    found = cursor.focus_start <= at < cursor.focus_end and message.fields[at].tag == tag
    return int(at) if found else ABSENT


@inline
def first_field(message: Message, tags: Rows) -> int:
    for place in range(len(tags)):
        at = field(message, tags[place])
        if at != ABSENT:
            return at
    return ABSENT


@inner
def next_field(message: Message, at: int, tag: int, other_tag: int) -> int:
    """The next field from `at` on with either tag, in focus or not; else the message's end."""
    fields, end = message.fields, message.cursor.field_end
    while at < end and fields[at].tag != tag and fields[at].tag != other_tag:
        at += 1
    return min(at, int(end))


@inner
def focus_entry(message: Message, start: int) -> int:
    """Focus on the entry of a flat group that opens at `start`, and return its end."""
    opener = message.fields[start].tag
    end = next_field(message, start + 1, opener, opener)
    focus(message, start, end)
    return end


@inner
def check_group(message: Message, count_tag: int, opener: int) -> bool:
    """Whether each count is followed by that many entries. If not, the message is damage."""
    due = 0
    for at in range(1, message.cursor.field_end):
        tag = message.fields[at].tag
        if tag == opener:
            due -= 1
        elif tag == count_tag:
            if due != 0:
                break
            due = digits(message.data, message.fields[at].start, message.fields[at].end)
    if due != 0:
        add_damage(message, Flaw.BAD_GROUP)
    return due == 0


@inline
def code(message: Message, tag: int) -> int:
    """Up to seven bytes of a value as one integer, or ABSENT."""
    value = message.fields[field(message, tag)]
    length = int(value.end - value.start)
    if not 0 < length < WORD:
        return INVALID if length else ABSENT
    return (short_text(message.data, value.start, length) >> (8 * (WORD - length))) & ~(
        -1 << (8 * length)
    )


@inline
def number(message: Message, tag: int) -> int:
    """A whole number, or INVALID if it is absent or something else."""
    value = message.fields[field(message, tag)]
    return digits(message.data, value.start, value.end)


@inline
def key(message: Message, tag: int) -> int:
    value = message.fields[field(message, tag)]
    return text_key(message.data, value.start, value.end, KEY_SEED)


@inner
def note_flaw(message: Message, flaw: int) -> None:
    if message.cursor.flaw == INTACT:
        message.cursor.flaw = flaw


@inline
def _checked(message: Message, value: int, at: int, flaw: int) -> int:
    if value == INVALID:
        note_flaw(message, flaw if at != ABSENT else Flaw.MISSING_FIELD.value)
    return max(value, 0)


@inline
def price(message: Message, at: int) -> int:
    value = parse_price(message.data, message.fields[at].start, message.fields[at].end)
    return _checked(message, value, at, Flaw.BAD_PRICE)


@inline
def size(message: Message, at: int) -> int:
    value = parse_size(message.data, message.fields[at].start, message.fields[at].end)
    return _checked(message, value, at, Flaw.BAD_SIZE)


@inner
def timestamp(message: Message, at: int) -> int:
    """A bad time leaves the last good one, so that the damage has a place in the day."""
    value = parse_time(message.data, message.fields[at].start, message.fields[at].end)
    return _checked(message, value, at, Flaw.BAD_TIME) or int(message.cursor.time)


@inner
def name(message: Message, at: int) -> int:
    data, start, end = message.data, int(message.fields[at].start), int(message.fields[at].end)
    while start < end and data[start] == 32:
        start += 1
    while start < end and data[end - 1] == 32:
        end -= 1
    if end - start > MAX_NAME_BYTES:
        note_flaw(message, Flaw.BAD_NAME)
        return NONE
    return name_number(message.catalog, data, start, end)


@inline
def symbol_field(message: Message, tag: int) -> int:
    return ABSENT if code(message, tag) == _NOT_APPLICABLE else field(message, tag)


@inline
def is_other_product(message: Message) -> bool:
    """Whether the instrument in focus says that it is neither an option nor a stock."""
    product = code(message, Tag.SecurityType)
    return product != ABSENT and product != _OPTION and product != _STOCK


@inner
def series_key(message: Message, default_root: int) -> tuple[int, int]:
    """The root and terms in focus. They are INVALID, and no flaw, if it has no terms at all."""
    data, fields = message.data, message.fields
    for place in range(len(message.profile.osi_symbol)):
        value = fields[field(message, message.profile.osi_symbol[place])]
        if value.end - value.start > TERMS_LENGTH:
            root, terms = parse_osi(data, value.start, value.end)
            if root != INVALID and terms != INVALID:
                return root, terms
    strike, expiry, right = field(message, Tag.StrikePrice), _expiry(message), _right(message)
    has_terms = strike != ABSENT or expiry != ABSENT or field(message, Tag.PutOrCall) != ABSENT
    if not has_terms or code(message, Tag.SecurityType) == _STOCK:
        return INVALID, INVALID
    value = fields[symbol_field(message, Tag.Symbol) or default_root]
    root = pack_root(data, value.start, value.end)
    terms = pack_terms(
        expiry, right == 1, parse_price(data, fields[strike].start, fields[strike].end)
    )
    if root == INVALID or terms == INVALID or not 0 <= right <= 1:
        note_flaw(message, Flaw.BAD_SERIES)
        return INVALID, INVALID
    return root, terms


@inner
def series(message: Message, default_root: int) -> int:
    root, terms = series_key(message, default_root)
    return series_number(message.catalog, root, terms)


@inner
def required_series(message: Message, default_root: int) -> int:
    found = series(message, default_root)
    if found == NONE:
        note_flaw(message, Flaw.BAD_SERIES)
    return found


@inner
def _expiry(message: Message) -> int:
    if field(message, Tag.MaturityDate) != ABSENT:
        return number(message, Tag.MaturityDate)
    if field(message, Tag.MaturityMonthYear) == ABSENT:
        return ABSENT
    month, day = number(message, Tag.MaturityMonthYear), number(message, Tag.MaturityDay)
    if month >= 10**6:
        return month
    return month * 100 + day if month > 0 and 0 < day < 32 else INVALID


@inner
def _right(message: Message) -> int:
    """1 for a call and 0 for a put, as PutOrCall has it."""
    if field(message, Tag.PutOrCall) != ABSENT:
        return number(message, Tag.PutOrCall)
    cfi = message.fields[field(message, Tag.CFICode)]
    if cfi.end - cfi.start < 2 or message.data[cfi.start] != 79:  # "O"
        return INVALID
    letter = message.data[cfi.start + 1]
    return 1 if letter == 67 else 0 if letter == 80 else INVALID


@inner
def name_scope(message: Message, event: Record, whole_class: bool, default_class: int) -> None:
    """Point an event at the series in focus, or else at the class, or else at nothing."""
    underlying = symbol_field(message, Tag.UnderlyingSymbol) or default_class
    event.series = series(message, underlying)
    if event.series == NONE:
        symbol = symbol_field(message, Tag.Symbol)
        event.underlying = name(
            message, (underlying or symbol) if whole_class else (symbol or underlying)
        )
        if event.underlying == NONE and field(message, Tag.SecurityID) != ABSENT:
            note_flaw(message, Flaw.BAD_SERIES)
        return
    event.underlying = name(message, underlying)
    if whole_class:
        if event.underlying == NONE:
            root, end = message.catalog.symbols[event.series], ROOT_LENGTH
            while root[end - 1] == 32:
                end -= 1
            event.underlying = name_number(message.catalog, root, 0, end)
        event.series = NONE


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
        event.series = event.underlying = NONE
        message.cursor.flaw = INTACT


@inner
def add_damage(message: Message, flaw: int) -> None:
    note_flaw(message, flaw)
    seal(message, add(message, Kind.DAMAGE))
