"""Walking through the entries of a repeating group."""

from ..events import SET_BITS, Flaw
from ..jit import inner
from ..jit.scanning import digits
from .fields import key
from .message import Message, add_damage, focus
from .tags import Tag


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


@inner
def check_sets(message: Message) -> bool:
    return check_group(message, Tag.NoQuoteSets, Tag.QuoteSetID) and check_group(
        message, Tag.NoQuoteEntries, Tag.QuoteEntryID
    )


@inner
def focus_part(message: Message, start: int) -> int:
    """Focus on a quote entry, or on the fields of a set before its entries."""
    fields, field_of_tag, cursor = message.fields, message.field_of_tag, message.cursor
    at, tag, end = start, fields[start].tag, cursor.field_end
    while True:
        field_of_tag[tag] = at
        at += 1
        tag = fields[at].tag if at < end else Tag.QuoteSetID.value
        if tag == Tag.QuoteSetID or tag == Tag.QuoteEntryID:
            cursor.focus_start, cursor.focus_end = start, at
            return at


@inner
def set_key(message: Message) -> int:
    return key(message, Tag.QuoteSetID) & SET_BITS


@inner
def entry_key(message: Message, of_set: int) -> int:
    return (key(message, Tag.QuoteEntryID) & ~SET_BITS) | of_set
