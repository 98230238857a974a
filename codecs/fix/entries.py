"""Finding the parts of a MassQuote entry without cutting it into fields.

Most engines write the instrument and then the prices and sizes, which are found with a few vector
comparisons. Whatever follows, or an entry in any other order, is walked a field at a time.
"""

from firmquote.configs.settings import MAX_TAG
from ..catalog import text_key
from ..jit import Bytes, Rows, inline, inner, layout
from ..jit.intrinsics import VECTOR, WORD, lowest_bit, places_of, word_at
from ..jit.scanning import INVALID, digit_values
from .frame import SOH, read_tag
from .message import Message, packed
from .profile import ON_MORE, ON_SERIES, ON_TIME
from .tags import UNREAD, Tag

SIDE_FIELDS = 4  # BidPx, OfferPx, BidSize and OfferSize, which are tags in a row
UNSTATED = SOH ^ ord("0")  # in place of a text: no value holds a delimiter
ENTRY = layout(
    spelling=("i8", 2),  # the instrument's fingerprint
    rest="i8",  # a hash of the instrument's fields that lie outside `start` and `end`
    name="i4",  # where its QuoteEntryID starts
    start="i4",  # of the instrument
    end="i4",
    time_start="i4",  # of its TransactTime, or 0
    time_end="i4",
    field="i4",  # the one that stands for the entry's whole run
)
HEAD = len("299=")

_REACH = 4 * VECTOR  # `scan_entry` looks this far past the start of an entry
_HEAD_BITS, _THIRD_BYTE = (1 << 8 * HEAD) - 1, 16
_ENTRY_HEAD, _SET_HEAD, _BID_HEAD = packed("299="), packed("302="), packed("132=")
_ONE, _THREE = b"13"


@inline
def scan_entry(message: Message, at: int, limit: int, number: int) -> int:
    """Fill in an entry from its QuoteEntryID's value at `at`. Returns its end, or INVALID."""
    data, entry = message.data, message.entries[number]
    if at + _REACH > len(data) or not places_of(data, at, SOH):
        return INVALID
    entry.name, entry.start = at, at + lowest_bit(places_of(data, at, SOH)) + 1
    sides = int(entry.start) if message.cursor.is_irregular else _first_side(data, at)
    if sides == INVALID:
        return INVALID
    entry.end, entry.rest, entry.time_start = sides, 0, 0
    after = _scan_sides(data, sides, message.amounts, SIDE_FIELDS * number)
    if after < limit and not _opens_part(data, after):
        after = _scan_rest(message, after, limit, number)
    return after if after <= limit else INVALID


@inline
def opens_entry(data: Bytes, at: int) -> bool:
    return bool(word_at(data, at) & _HEAD_BITS == _ENTRY_HEAD)


@inline
def _opens_part(data: Bytes, at: int) -> bool:
    head = word_at(data, at) & _HEAD_BITS
    return bool(head in (_ENTRY_HEAD, _SET_HEAD) and data[at + HEAD] != SOH)


@inner
def _scan_rest(message: Message, at: int, limit: int, number: int) -> int:
    data, entry, profile = message.data, message.entries[number], message.profile
    while at < limit and not _opens_part(data, at):
        if at + VECTOR + WORD > len(data) or not places_of(data, at, SOH):
            return INVALID
        end = at + lowest_bit(places_of(data, at, SOH))
        tag, start = read_tag(data, at, end)
        if tag == INVALID or start >= end:
            return INVALID
        tag = int(profile.standard_tag[tag if tag <= MAX_TAG else UNREAD])
        if Tag.BidPx <= tag <= Tag.OfferSize:
            place = SIDE_FIELDS * number + tag - Tag.BidPx
            if message.amounts[place] != UNSTATED or end - start > WORD:
                return INVALID
            message.amounts[place] = digit_values(data, start, end)
        elif profile.in_entry[tag] == ON_SERIES:
            entry.rest = text_key(data, at, end, entry.rest)
        elif profile.in_entry[tag] == ON_TIME and not entry.time_start:
            entry.time_start, entry.time_end = start, end
        elif profile.in_entry[tag] == ON_TIME or profile.in_entry[tag] == ON_MORE:
            return INVALID
        at = end + 1
    return at


@inline
def _first_side(data: Bytes, start: int) -> int:
    """Where the next field with a tag like 13x starts, or INVALID if that is far off."""
    for at in (start, start + VECTOR):
        ends = places_of(data, at, SOH)
        found = ends & places_of(data, at + 1, _ONE) & places_of(data, at + 2, _THREE)
        if found:
            return at + lowest_bit(found) + 1
        if not ends:
            break
    return INVALID


@inline
def _scan_sides(data: Bytes, start: int, amounts: Rows, first: int) -> int:
    """Set the text of the prices and sizes aside, and return where they end."""
    for which in range(SIDE_FIELDS):
        amounts[first + which] = UNSTATED
    at, ends = start, places_of(data, start, SOH)
    for _ in range(SIDE_FIELDS):
        which, end = _side_field(word_at(data, at) & _HEAD_BITS), start + lowest_bit(ends)
        if which == INVALID or not 0 < end - at - HEAD <= WORD or not ends:
            break
        if amounts[first + which] != UNSTATED:  # A repeated tag is for the slow path to report.
            break
        amounts[first + which] = digit_values(data, at + HEAD, end)
        at, ends = end + 1, ends & (ends - 1)
    return at


@inline
def _side_field(head: int) -> int:
    """0 for `132=` up to 3 for `135=`, which differ in their third byte alone; else INVALID."""
    difference = head - _BID_HEAD
    return (
        INVALID if difference & ~((SIDE_FIELDS - 1) << _THIRD_BYTE) else difference >> _THIRD_BYTE
    )
