"""Reading the values of the fields in focus. A bad value is noted as the message's flaw."""

from ..catalog import KEY_SEED, MAX_NAME_BYTES, name_number, text_key
from ..events import NONE, SECOND, Flag, Flaw
from ..jit import Record, Rows, inline, inner
from ..jit.hash_table import find
from ..jit.intrinsics import WORD
from ..jit.scanning import INVALID, digits, short_text
from .meanings import Meaning, value_key
from .message import ABSENT, Message, note_flaw
from .tags import Tag
from .values import parse_price, parse_size, parse_time

_HOUR = 3600 * SECOND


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
    stated, value = message.fields[at], int(message.cursor.sent)
    if stated.tag != Tag.SendingTime:
        value = parse_time(message.data, stated.start, stated.end)
    if stated.tag == Tag.TransactTime and message.profile.look_ahead >= 0:
        value = _held_to_sending_time(message, value, stated)
    return _checked(message, value, at, Flaw.BAD_TIME) or int(message.cursor.time)


@inner
def _held_to_sending_time(message: Message, time: int, stated: Record) -> int:
    """SendingTime is used where it is the finer of the two, or TransactTime cannot be right."""
    cursor, slack = message.cursor, message.profile.look_ahead
    if time == INVALID or cursor.sent == INVALID:
        return time
    if stated.end - stated.start < cursor.sent_length and time // SECOND == cursor.sent // SECOND:
        return int(cursor.sent)
    behind, is_resent = cursor.sent - time, cursor.event_flags & (Flag.RESENT | Flag.REPEATED)
    is_local = behind > _HOUR // 2 and (behind + slack) % _HOUR <= 2 * slack and not is_resent
    if behind < -slack or is_local:
        cursor.retimed += 1
        return int(cursor.sent)
    return time


@inner
def meaning(message: Message, tag: int, like: int) -> int:
    """What the value of a field means, among those of the field `like`."""
    value = message.fields[field(message, tag)]
    return find(
        message.profile.meanings, like, value_key(message.data, value.start, value.end, like)
    )


@inner
def known_meaning(message: Message, tag: int) -> int:
    """The same for a field that decides what its message does. An unknown value is a flaw."""
    found = meaning(message, tag, tag)
    if found == Meaning.UNKNOWN:
        is_there = field(message, tag) != ABSENT
        note_flaw(message, Flaw.UNKNOWN_VALUE.value if is_there else Flaw.MISSING_FIELD.value)
    return found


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


@inner
def check_repeats(message: Message, where: int) -> None:
    """It is a flaw if a tag that may come once has two different values among those in focus."""
    fields, data = message.fields, message.data
    for at in range(message.cursor.focus_start, message.cursor.focus_end):
        tag = fields[at].tag
        is_again = message.profile.once[tag] & where and field(message, tag) != at
        if is_again and key(message, tag) != text_key(
            data, fields[at].start, fields[at].end, KEY_SEED
        ):
            note_flaw(message, Flaw.REPEATED_TAG)


@inner
def lists(message: Message, tag: int, letter: int) -> bool:
    """Whether a field of values with spaces between them has this one."""
    values, data = message.fields[field(message, tag)], message.data
    for at in range(values.start, values.end):
        starts = at == values.start or data[at - 1] == 32
        if data[at] == letter and starts and (at + 1 == values.end or data[at + 1] == 32):
            return True
    return False
