"""Reading the values of the fields in focus. A bad value is noted as the message's flaw."""

from ..catalog import KEY_SEED, MAX_NAME_BYTES, name_number, text_key
from ..events import NONE, Flaw
from ..jit import Rows, inline, inner
from ..jit.intrinsics import WORD
from ..jit.scanning import INVALID, digits, short_text
from .message import ABSENT, Message, note_flaw
from .values import parse_price, parse_size, parse_time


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
