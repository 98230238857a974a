"""A fast path through plain MassQuote entries, which are nearly all of a day's bytes.

A plain entry has an instrument, short prices and sizes, and perhaps a time, in any order. A day
spells the same instruments again and again, so the catalog remembers which series each spelling
named when it was read field by field. Any other entry, and any new spelling, is read that way.

The work is in several short loops, because a processor overlaps the turns of a short loop.
"""

from ..catalog import KEY_SEED, fingerprint, remember_spelling, text_key
from ..events import ASK, BID, NONE, OMITTED, SET_BITS, Flag, Kind
from ..jit import Bytes, Record, Rows, inline, inner
from ..jit.hash_table import MISSING, expect, find
from ..jit.intrinsics import WORD, word_at
from ..jit.scanning import INVALID, short_text
from .entries import HEAD, SIDE_FIELDS, UNSTATED, opens_entry, scan_entry
from .fields import timestamp
from .frame import INTACT, split_fields
from .message import Message, add, packed
from .profile import ON_SERIES
from .tags import Tag
from .values import short_decimal

MOST_ENTRIES = 1 << 16
_FIRST_SIZE = 2  # its place among the fields of the sides
_MASS_QUOTE_FIELD = packed("35=i\x01".rjust(WORD, "\0"))  # as `short_text` gives it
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
    count, end = message.cursor.entries, at
    while count < len(message.entries):
        after = scan_entry(message, at, limit, count)
        if after == INVALID:
            break
        message.entries[count].field, end, at, count = field, after, after + HEAD, count + 1
        if after == limit or not opens_entry(message.data, after):
            break
    message.cursor.entries = message.cursor.unconfirmed = count
    return end


@inner
def _read_amounts(amounts: Rows) -> None:
    """Turn texts into numbers. The loop has no branch, so it is compiled to vector code."""
    for at in range(len(amounts)):
        text, is_price = amounts[at], at & _FIRST_SIZE == 0
        amounts[at] = _LEFT_OUT if text == UNSTATED else short_decimal(text, is_price)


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
    has_times = 0
    for at in range(len(run)):
        low, high = fingerprint(data, run[at].start, run[at].end, seed ^ run[at].rest)
        has_times |= run[at].time_start
        run[at].spelling[0], run[at].spelling[1] = low, high
        expect(known, low, high)
    amounts = message.amounts[SIDE_FIELDS * first : SIDE_FIELDS * end]
    _read_amounts(amounts)
    events = message.events[message.cursor.event_count :]
    _add_quotes(message, len(run), quote_set)
    for at in range(len(run)):
        name = text_key(data, run[at].name, run[at].start - 1, KEY_SEED)
        events[at].entry = name & ~SET_BITS | quote_set.key
    if has_times and quote_set.key == NONE:  # With no set, a time is the whole message's too.
        return
    if has_times and not message.cursor.event_flags & Flag.RESENT:
        _take_own_times(message, run, events, quote_set)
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
def _take_own_times(message: Message, run: Rows, events: Rows, quote_set: Record) -> None:
    """Neighbours mostly have the same TransactTime, which is then read only once."""
    cursor, stated = message.cursor, message.fields[message.cursor.field_end]
    stated.tag, stated.start, stated.end = Tag.TransactTime, 0, 0
    time = retimed = 0
    for at in range(len(run)):
        start, end = int(run[at].time_start), int(run[at].time_end)
        if not start:
            continue
        if _is_same_time(message.data, stated, start, end):
            cursor.retimed += retimed
        else:
            stated.start, stated.end, before = start, end, int(cursor.retimed)
            time = timestamp(message, cursor.field_end)
            retimed = cursor.retimed - before
        events[at].time = time
        events[at].other_time = max(quote_set.expires, time) if quote_set.expires else 0


@inline
def _is_same_time(data: Bytes, stated: Record, start: int, end: int) -> bool:
    length, differs = end - start, 0
    if length != stated.end - stated.start or not 2 * WORD <= length <= 4 * WORD:
        return False
    for place in (0, WORD, length - 2 * WORD, length - WORD):
        differs |= word_at(data, start + place) ^ word_at(data, stated.start + place)
    return differs == 0


@inner
def learn_spelling(message: Message, quote_set: Record, root: int, terms: int) -> None:
    """Remember which series the entry in focus names, if its text alone decides that."""
    fields, cursor, entry = message.fields, message.cursor, message.entries[0]
    start, limit = fields[cursor.focus_start].start, fields[cursor.focus_end - 1].end + 1
    if scan_entry(message, start, limit, 0) != limit:
        return
    for at in range(cursor.focus_start + 1, cursor.focus_end):
        if fields[at].start < entry.end and message.profile.in_entry[fields[at].tag] != ON_SERIES:
            cursor.is_irregular = True
            if scan_entry(message, start, limit, 0) != limit:
                cursor.is_irregular = False
                return
    seed = _seed(message, quote_set) ^ entry.rest
    spelling = fingerprint(message.data, entry.start, entry.end, seed)
    remember_spelling(message.catalog, spelling, root, terms)


@inline
def _seed(message: Message, quote_set: Record) -> int:
    """A spelling's meaning also depends on the profile and on the quote set's root."""
    return int(message.profile.identity ^ quote_set.root)
