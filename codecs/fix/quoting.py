"""Quotes and mass quotes."""

from ..catalog import series_number
from ..events import ASK, BID, NONE, OMITTED, Flag, Flaw, Kind
from ..jit import Record, inline, inner, layout
from ..jit.hash_table import expect
from ..jit.scanning import INVALID
from ..symbols import pack_root
from .fast_path import add_run, learn_spelling, run_end
from .fields import (
    check_repeats,
    code,
    field,
    first_field,
    key,
    meaning,
    name,
    number,
    price,
    size,
    timestamp,
)
from .frame import INTACT
from .groups import entry_key, focus_part, set_key
from .instrument import is_other_session, may_be_option, note_naming, series_key, symbol_field
from .meanings import Meaning
from .message import ABSENT, YES, Message, add, add_damage, note_flaw, packed, seal
from .profile import IN_INSTRUMENT, IN_TERMS
from .tags import Tag
from .values import parse_size

FROM_MEMBER = QUOTE, MASS_QUOTE, CANCEL = packed("S"), packed("i"), packed("Z")
_NO = packed("N")
_EXPIRIES = Tag.ValidUntilTime.value, Tag.ExpireTime.value, Tag.QuoteSetValidUntilTime.value

QUOTE_SET = layout(  # what a MassQuote's entries take from their set, and from the message
    quote_id="i8",
    key="i8",
    symbol="i8",  # the field that names the underlying
    root="i8",
    underlying="i8",
    default_size=("i8", 2),  # INVALID where there is none
    expires="i8",
    message_expires="i8",
    is_fragment="?",
    names_other_session="?",
)


@inner
def read_quote(message: Message) -> None:
    underlying = symbol_field(message, Tag.UnderlyingSymbol)
    defaults = field(message, Tag.DefBidSize), field(message, Tag.DefOfferSize)
    if may_be_option(message):
        event = add(message, Kind.QUOTE)
        event.entry = key(message, Tag.QuoteMsgID)
        event.key = key(message, Tag.QuoteID) or event.entry
        event.underlying = name(message, underlying)
        _read_entry(message, event, underlying, defaults)
        _look_up_series(message)
        _apply_quote_type(message, _quote_type(message))


@inner
def read_mass_quote(message: Message) -> None:
    quote_type = _quote_type(message)
    if field(message, Tag.NoQuoteEntries) == ABSENT and number(message, Tag.NoQuoteSets) != 0:
        add_damage(message, Flaw.MISSING_FIELD)
    elif not _read_sets(message):
        message.cursor.event_count, message.cursor.flaw = message.cursor.first_event, INTACT
        add_damage(message, Flaw.BAD_GROUP)
    elif not message.cursor.unconfirmed:
        _look_up_series(message)
        # The standard gives only an entry a session, so one that is named above it is unclear.
        is_unclear = message.quote_set.names_other_session
        _apply_quote_type(message, Meaning.UNKNOWN.value if is_unclear else quote_type)
        message.events[message.cursor.first_event].flags |= (
            Flag.FRAGMENT * message.quote_set.is_fragment
        )


@inner
def _quote_type(message: Message) -> int:
    """Market makers' quotes are firm, so one that has no QuoteType is taken to be."""
    if code(message, Tag.PrivateQuote) == YES:
        return Meaning.INDICATIVE.value
    if field(message, Tag.ExposureDuration) != ABSENT:
        return Meaning.UNKNOWN.value
    is_stated = field(message, Tag.QuoteType) != ABSENT
    return meaning(message, Tag.QuoteType, Tag.QuoteType) if is_stated else Meaning.FIRM.value


@inner
def _apply_quote_type(message: Message, quote_type: int) -> None:
    """An indicative quote replaces the one before it, and leaves nothing firm."""
    if quote_type == Meaning.FIRM or quote_type == Meaning.HARMLESS:
        return
    for at in range(message.cursor.first_event, message.cursor.event_count):
        event = message.events[at]
        is_quote = event.kind == Kind.QUOTE or event.condition == Flaw.NO_SIZE
        if is_quote and quote_type == Meaning.INDICATIVE:
            event.kind, event.condition = Kind.QUOTE, 0
            event.price[BID] = event.price[ASK] = event.size[BID] = event.size[ASK] = 0
        elif is_quote:
            _doubt_quote(event, Flaw.UNKNOWN_VALUE)


@inner
def _doubt_quote(event: Record, flaw: int) -> None:
    event.kind, event.condition, event.other_time = Kind.DAMAGE, flaw, 0


@inner
def _read_sets(message: Message) -> bool:
    """Whether there are as many sets and entries as the message says."""
    cursor, quote_set = message.cursor, message.quote_set
    defaults = field(message, Tag.DefBidSize), field(message, Tag.DefOfferSize)
    quote_set.quote_id = key(message, Tag.QuoteID)
    for side in range(2):
        value = message.fields[defaults[side]]
        quote_set.default_size[side] = parse_size(message.data, value.start, value.end)
    quote_set.symbol = ABSENT
    quote_set.root = INVALID
    quote_set.underlying = NONE
    quote_set.key = NONE
    at, scanned = focus_part(message, 1), 0
    quote_set.expires = quote_set.message_expires = _expiry(message, 0)
    quote_set.is_fragment, quote_set.names_other_session = False, is_other_session(message)
    sets_due, entries_due = _count(message, Tag.NoQuoteSets), _count(message, Tag.NoQuoteEntries)
    while at < cursor.field_end:
        end, run = focus_part(message, at), run_end(message, scanned, at) - scanned
        if message.fields[at].tag == Tag.QuoteSetID:
            if entries_due:
                return False
            sets_due, entries_due = sets_due - 1, _count(message, Tag.NoQuoteEntries)
            _open_set(message, quote_set)
        elif run:
            add_run(message, scanned, scanned + run, quote_set)
            scanned, entries_due = scanned + run, entries_due - run
        elif field(message, Tag.QuoteSetValidUntilTime) != ABSENT:  # It may be this set's or not.
            return False
        else:
            entries_due -= 1
            _read_set_entry(message, quote_set, defaults)
        at = end
    return sets_due == 0 and entries_due == 0


@inner
def _open_set(message: Message, quote_set: Record) -> None:
    quote_set.symbol, quote_set.key = symbol_field(message, Tag.UnderlyingSymbol), set_key(message)
    symbol = message.fields[quote_set.symbol]
    quote_set.root = pack_root(message.data, symbol.start, symbol.end)
    quote_set.underlying = name(message, quote_set.symbol)
    quote_set.expires = _expiry(message, quote_set.message_expires)
    quote_set.names_other_session |= is_other_session(message)
    has_more = number(message, Tag.TotNoQuoteEntries) > _count(message, Tag.NoQuoteEntries)
    quote_set.is_fragment |= has_more or code(message, Tag.LastFragment) == _NO


@inner
def _expiry(message: Message, earliest: int) -> int:
    """The earliest of this expiry and those in focus. Zero stands for none."""
    for tag in _EXPIRIES:
        if field(message, tag) != ABSENT:
            stated = timestamp(message, field(message, tag))
            earliest = min(earliest or stated, stated)
    return earliest


@inner
def _read_set_entry(message: Message, quote_set: Record, defaults: tuple[int, int]) -> None:
    if not may_be_option(message):
        return
    event = add(message, Kind.QUOTE)
    event.key, event.entry = quote_set.quote_id, entry_key(message, quote_set.key)
    event.underlying, event.other_time = quote_set.underlying, quote_set.expires
    own_time = first_field(message, message.profile.time)
    if own_time != ABSENT and not message.cursor.event_flags & Flag.RESENT:
        event.time = timestamp(message, own_time)
    root, terms = _read_entry(message, event, quote_set.symbol, defaults)
    is_plain = event.kind == Kind.QUOTE and terms != INVALID and not message.cursor.is_guess
    if is_plain and message.cursor.rereads:
        learn_spelling(message, quote_set, root, terms)


@inline
def _count(message: Message, tag: int) -> int:
    return number(message, tag) if field(message, tag) != ABSENT else 0


@inner
def _look_up_series(message: Message) -> None:
    """Series are looked up last, so that their memory is fetched while entries are read."""
    first = message.cursor.first_event
    for at in range(first, message.cursor.event_count):
        if message.events[at].series == NONE:
            root, terms = message.series_keys[at - first, 0], message.series_keys[at - first, 1]
            message.events[at].series = series_number(message.catalog, root, terms)


@inner
def _read_entry(
    message: Message, event: Record, root: int, defaults: tuple[int, int]
) -> tuple[int, int]:
    """A flaw in the instrument makes it damage. Any other puts only this quote in doubt."""
    cursor = message.cursor
    packed_root, terms = series_key(message, root)
    if not note_naming(message, event, terms):
        note_flaw(message, Flaw.BAD_SERIES)
    check_repeats(message, IN_INSTRUMENT)
    waiting = message.series_keys[cursor.event_count - 1 - cursor.first_event]
    waiting[0], waiting[1] = packed_root, terms if cursor.flaw == INTACT else INVALID
    if cursor.flaw != INTACT:
        seal(message, event)
        return INVALID, INVALID
    expect(message.catalog.series_index, packed_root, terms)
    _read_side(message, event, BID, Tag.BidPx, Tag.BidSize, defaults[BID])
    _read_side(message, event, ASK, Tag.OfferPx, Tag.OfferSize, defaults[ASK])
    check_repeats(message, IN_TERMS)
    expires = _expiry(message, event.other_time)
    event.other_time = max(expires, event.time) if expires else 0
    if cursor.flaw != INTACT:
        _doubt_quote(event, cursor.flaw)
        cursor.flaw = INTACT
    return packed_root, terms


@inline
def _read_side(
    message: Message, event: Record, side: int, price_tag: int, size_tag: int, default_size: int
) -> None:
    price_at, size_at = field(message, price_tag), field(message, size_tag)
    if price_at != ABSENT:
        event.price[side] = price(message, price_at)
        size_at = size_at or default_size
        if size_at != ABSENT:
            event.size[side] = size(message, size_at)
        elif event.price[side]:
            note_flaw(message, Flaw.NO_SIZE)
    elif size_at == ABSENT:
        event.size[side] = OMITTED
    elif size(message, size_at) > 0:
        note_flaw(message, Flaw.MISSING_FIELD)
