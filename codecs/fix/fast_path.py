"""A fast path through plain MassQuote entries, which are nearly all of a day's bytes.

A plain entry is a QuoteEntryID, an instrument, then two short prices with or without sizes. A day
spells the same instruments again and again, so the catalog remembers which series each spelling
named when it was read field by field. Any other entry, and any new spelling, is read that way.

The work is in several short loops, because a processor overlaps the turns of a short loop.
"""

from ..catalog import KEY_SEED, fingerprint, remember_spelling, text_key
from ..events import ASK, BID, OMITTED, SET_BITS, Flag, Kind
from ..jit import Bytes, Record, Rows, inline, inner, layout
from ..jit.hash_table import MISSING, expect, find
from ..jit.intrinsics import VECTOR, WORD, lowest_bit, places_of, word_at
from ..jit.scanning import INVALID, digit_values, short_text
from .frame import INTACT, SOH, split_fields
from .message import Message, add, packed
from .tags import Tag
from .values import short_decimal

MOST_ENTRIES = 1 << 16
SIDE_FIELDS = 4  # BidPx, OfferPx, BidSize and OfferSize, which are tags in a row
_FIRST_SIZE = 2  # its place among them
ENTRY = layout(
    spelling=("i8", 2),  # the instrument's fingerprint
    name="i4",  # where its QuoteEntryID starts
    start="i4",  # of the instrument
    end="i4",
    field="i4",  # the one that stands for the entry's whole run
)

_REACH = 4 * VECTOR  # `_scan_entries` looks this far past the start of an entry
_HEAD = len("299=")
_HEAD_BITS, _THIRD_BYTE = (1 << 8 * _HEAD) - 1, 16
_ENTRY_HEAD, _SET_HEAD, _BID_HEAD = packed("299="), packed("302="), packed("132=")
_MASS_QUOTE_FIELD = packed("35=i\x01".rjust(WORD, "\0"))  # as `short_text` gives it
_ONE, _THREE = b"13"
_UNSTATED = SOH ^ ord("0")  # in place of a text: no value holds a delimiter
_LEFT_OUT = -2  # in place of a number


@inner
def split_with_fast_path(message: Message, frame: Record) -> int:
    """Split a message into fields. One field stands for each run of plain MassQuote entries."""
    data, fields = message.data, message.fields
    is_mass_quote = short_text(data, frame.body, len("35=i|")) == _MASS_QUOTE_FIELD
    has_fast_path = is_mass_quote and message.profile.has_fast_path and not message.cursor.rereads
    pause = Tag.QuoteEntryID.value if has_fast_path else INVALID
    at, count = frame.body, 1
    while at < frame.trailer:
        before = count
        count = split_fields(data, at, frame.trailer, message.profile, fields, count, pause)
        if count <= before or fields[count - 1].tag != pause:
            break
        opener = fields[count - 1]
        at = _scan_entries(message, opener.start, frame.trailer, count - 1)
        if at == opener.start:  # the rest are likely to be no plainer
            at, pause = opener.end + 1, INVALID
    return count


@inner
def _scan_entries(message: Message, at: int, limit: int, field: int) -> int:
    """Note the run of plain entries from the QuoteEntryID value at `at`. Returns the run's end."""
    data, entries, amounts = message.data, message.entries, message.amounts
    count, end = message.cursor.entries, at
    while count < len(entries) and at + _REACH <= len(data):
        entry, sides = entries[count], _first_side(data, at)
        instrument = at + lowest_bit(places_of(data, at, SOH)) + 1
        if sides == INVALID:
            break
        after = _scan_sides(data, sides, amounts, SIDE_FIELDS * count)
        following = word_at(data, after) & _HEAD_BITS
        opens_part = following in (_ENTRY_HEAD, _SET_HEAD) and data[after + _HEAD] != SOH
        if after != limit and not (opens_part and after < limit):
            break
        entry.name, entry.start = at, instrument
        entry.end, entry.field, end, at = sides, field, after, after + _HEAD
        count += 1
        if following != _ENTRY_HEAD:
            break
    message.cursor.entries = message.cursor.unconfirmed = count
    return end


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
        amounts[first + which] = _UNSTATED
    at, ends = start, places_of(data, start, SOH)
    for _ in range(SIDE_FIELDS):
        which, end = _side_field(word_at(data, at) & _HEAD_BITS), start + lowest_bit(ends)
        if which == INVALID or not 0 < end - at - _HEAD <= WORD or not ends:
            break
        if amounts[first + which] != _UNSTATED:  # A repeated tag is for the slow path to report.
            break
        amounts[first + which] = digit_values(data, at + _HEAD, end)
        at, ends = end + 1, ends & (ends - 1)
    return at


@inline
def _side_field(head: int) -> int:
    """0 for `132=` up to 3 for `135=`, which differ in their third byte alone; else INVALID."""
    difference = head - _BID_HEAD
    return (
        INVALID if difference & ~((SIDE_FIELDS - 1) << _THIRD_BYTE) else difference >> _THIRD_BYTE
    )


@inner
def _read_amounts(amounts: Rows) -> None:
    """Turn texts into numbers. The loop has no branch, so it is compiled to vector code."""
    for at in range(len(amounts)):
        text, is_price = amounts[at], at & _FIRST_SIZE == 0
        amounts[at] = _LEFT_OUT if text == _UNSTATED else short_decimal(text, is_price)


@inner
def run_end(message: Message, first: int, field: int) -> int:
    """One past the entries from `first` on that this field stands for."""
    entries, end, count = message.entries, first, message.cursor.entries
    while end < count and entries[end].field == field:
        end += 1
    return end


@inner
def add_run(message: Message, first: int, end: int, quote_set: Record) -> None:
    """The run stays unconfirmed if it holds a new spelling, or any flaw is in sight."""
    data, run = message.data, message.entries[first:end]
    known, seed = message.catalog.spelling_index, _seed(message, quote_set)
    for at in range(len(run)):
        low, high = fingerprint(data, run[at].start, run[at].end, seed)
        run[at].spelling[0], run[at].spelling[1] = low, high
        expect(known, low, high)
    amounts = message.amounts[SIDE_FIELDS * first : SIDE_FIELDS * end]
    _read_amounts(amounts)
    events = message.events[message.cursor.event_count :]
    _add_quotes(message, len(run), quote_set)
    for at in range(len(run)):
        name = text_key(data, run[at].name, run[at].start - 1, KEY_SEED)
        events[at].entry = name & ~SET_BITS | quote_set.key
    least = 0
    for at in range(len(run)):
        event = events[at]
        for side in (BID, ASK):
            price = amounts[SIDE_FIELDS * at + side]
            size = amounts[SIDE_FIELDS * at + _FIRST_SIZE + side]
            if price == _LEFT_OUT and size == _LEFT_OUT:
                event.size[side] = OMITTED
                continue
            size = quote_set.default_size[side] if size == _LEFT_OUT else size
            event.price[side], event.size[side], least = price, size, min(least, price, size)
    for at in range(len(run)):
        events[at].series = find(known, run[at].spelling[0], run[at].spelling[1])
        if events[at].series == MISSING:
            return
    if least >= 0 and message.cursor.flaw == INTACT:
        message.cursor.unconfirmed -= len(run)


@inner
def _add_quotes(message: Message, count: int, quote_set: Record) -> None:
    cursor, model = message.cursor, add(message, Kind.QUOTE)
    model.key, model.underlying = quote_set.quote_id, quote_set.underlying
    model.other_time = max(quote_set.expires, model.time) if quote_set.expires else 0
    events, flags = message.events, model.flags | Flag.CONTINUES
    for at in range(cursor.event_count, cursor.event_count + count - 1):
        events[at] = model
        events[at].flags = flags
    cursor.event_count += count - 1


@inner
def learn_spelling(message: Message, quote_set: Record, root: int, terms: int) -> None:
    """Remember which series the entry in focus names, if its text alone decides that."""
    fields, opener, end = message.fields, message.cursor.focus_start, message.cursor.focus_end
    sides = opener + 1
    while sides < end and message.profile.of_instrument[fields[sides].tag]:
        sides += 1
    for at in range(sides, end):
        if not Tag.BidPx <= fields[at].tag <= Tag.OfferSize:
            return
    start, stop = fields[opener].end + 1, fields[sides - 1].end + 1
    spelling = fingerprint(message.data, start, stop, _seed(message, quote_set))
    remember_spelling(message.catalog, spelling, root, terms)


@inline
def _seed(message: Message, quote_set: Record) -> int:
    """A spelling's meaning also depends on the profile and on the quote set's root."""
    return int(message.profile.identity ^ quote_set.root)
