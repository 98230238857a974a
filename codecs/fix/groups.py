"""Walking through the entries of a repeating group."""

from ..events import Flaw
from ..jit import inner
from ..jit.scanning import digits
from .message import Message, add_damage, focus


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
