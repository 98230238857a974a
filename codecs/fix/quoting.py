"""Quotes, cancels, and the exchange's answers to them."""

from ..catalog import series_number
from ..events import ASK, BID, NONE, OMITTED, SET_BITS, Flag, Flaw, Kind
from ..jit import Record, inline, inner, layout
from ..jit.hash_table import expect
from ..jit.scanning import INVALID
from ..symbols import pack_root
from .fast_path import add_run, learn_spelling, run_end
from .fields import (
    code,
    field,
    first_field,
    key,
    known_meaning,
    meaning,
    name,
    number,
    price,
    size,
    timestamp,
)
from .frame import INTACT
from .groups import check_group, focus_entry, next_field
from .instrument import is_other_product, name_scope, series_key, symbol_field
from .meanings import Meaning
from .message import ABSENT, Message, add, add_damage, note_flaw, packed, seal
from .tags import Tag
from .values import parse_size

FROM_MEMBER = QUOTE, MASS_QUOTE, CANCEL = packed("S"), packed("i"), packed("Z")

QUOTE_SET = layout(  # what a MassQuote's entries take from their set, and from the message
    quote_id="i8",
    key="i8",
    symbol="i8",  # the field that names the underlying
    root="i8",
    underlying="i8",
    default_size=("i8", 2),
)


@inner
def read_quote(message: Message) -> None:
    underlying = symbol_field(message, Tag.UnderlyingSymbol)
    defaults = field(message, Tag.DefBidSize), field(message, Tag.DefOfferSize)
    if not is_other_product(message):
        event = add(message, Kind.QUOTE)
        event.key, event.underlying = key(message, Tag.QuoteID), name(message, underlying)
        _read_entry(message, event, underlying, defaults)
        _look_up_series(message)


@inner
def read_mass_quote(message: Message) -> None:
    if field(message, Tag.NoQuoteEntries) == ABSENT and number(message, Tag.NoQuoteSets) != 0:
        add_damage(message, Flaw.MISSING_FIELD)
    elif not _read_sets(message):
        message.cursor.event_count, message.cursor.flaw = message.cursor.first_event, INTACT
        add_damage(message, Flaw.BAD_GROUP)
    elif not message.cursor.unconfirmed:
        _look_up_series(message)


@inner
def _read_sets(message: Message) -> bool:
    """Whether there are as many sets and entries as the message says."""
    cursor, quote_set = message.cursor, message.quote_set
    defaults = field(message, Tag.DefBidSize), field(message, Tag.DefOfferSize)
    quote_set.quote_id = key(message, Tag.QuoteID)
    for side in range(2):
        value = message.fields[defaults[side]]
        stated = defaults[side] != ABSENT
        quote_set.default_size[side] = (
            parse_size(message.data, value.start, value.end) if stated else 0
        )
    quote_set.symbol = ABSENT
    quote_set.root = INVALID
    quote_set.underlying = NONE
    quote_set.key = NONE
    at, scanned = _focus_part(message, 1), 0
    sets_due, entries_due = _count(message, Tag.NoQuoteSets), _count(message, Tag.NoQuoteEntries)
    while at < cursor.field_end:
        end, run = _focus_part(message, at), run_end(message, scanned, at) - scanned
        if message.fields[at].tag == Tag.QuoteSetID:
            if entries_due:
                return False
            sets_due, entries_due = sets_due - 1, _count(message, Tag.NoQuoteEntries)
            _open_set(message, quote_set)
        elif run:
            add_run(message, scanned, scanned + run, quote_set)
            scanned, entries_due = scanned + run, entries_due - run
        else:
            entries_due -= 1
            _read_set_entry(message, quote_set, defaults)
        at = end
    return sets_due == 0 and entries_due == 0


@inner
def _open_set(message: Message, quote_set: Record) -> None:
    quote_set.symbol, quote_set.key = symbol_field(message, Tag.UnderlyingSymbol), _set_key(message)
    symbol = message.fields[quote_set.symbol]
    quote_set.root = pack_root(message.data, symbol.start, symbol.end)
    quote_set.underlying = name(message, quote_set.symbol)


@inner
def _read_set_entry(message: Message, quote_set: Record, defaults: tuple[int, int]) -> None:
    if is_other_product(message):
        return
    event = add(message, Kind.QUOTE)
    event.key, event.entry = quote_set.quote_id, _entry_key(message, quote_set.key)
    event.underlying = quote_set.underlying
    own_time = first_field(message, message.profile.time)
    if own_time != ABSENT and not message.cursor.event_flags & Flag.RESENT:
        event.time = timestamp(message, own_time)
    root, terms = _read_entry(message, event, quote_set.symbol, defaults)
    if event.kind == Kind.QUOTE and message.cursor.rereads:
        learn_spelling(message, quote_set, root, terms)


@inline
def _count(message: Message, tag: int) -> int:
    return number(message, tag) if field(message, tag) != ABSENT else 0


@inner
def _look_up_series(message: Message) -> None:
    """Series are looked up last, so that their memory is fetched while entries are read."""
    first = message.cursor.first_event
    for at in range(first, message.cursor.event_count):
        if message.events[at].series == NONE and message.events[at].kind == Kind.QUOTE:
            root, terms = message.series_keys[at - first, 0], message.series_keys[at - first, 1]
            message.events[at].series = series_number(message.catalog, root, terms)


@inner
def _check_sets(message: Message) -> bool:
    return check_group(message, Tag.NoQuoteSets, Tag.QuoteSetID) and check_group(
        message, Tag.NoQuoteEntries, Tag.QuoteEntryID
    )


@inner
def _focus_part(message: Message, start: int) -> int:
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
def _set_key(message: Message) -> int:
    return key(message, Tag.QuoteSetID) & SET_BITS


@inner
def _entry_key(message: Message, set_key: int) -> int:
    return (key(message, Tag.QuoteEntryID) & ~SET_BITS) | set_key


@inner
def _read_entry(
    message: Message, event: Record, root: int, defaults: tuple[int, int]
) -> tuple[int, int]:
    packed_root, terms = series_key(message, root)
    if terms == INVALID:
        note_flaw(message, Flaw.BAD_SERIES)
    waiting = message.series_keys[message.cursor.event_count - 1 - message.cursor.first_event]
    waiting[0], waiting[1] = packed_root, terms
    expect(message.catalog.series_index, packed_root, terms)
    _read_side(message, event, BID, Tag.BidPx, Tag.BidSize, defaults[BID])
    _read_side(message, event, ASK, Tag.OfferPx, Tag.OfferSize, defaults[ASK])
    seal(message, event)
    return packed_root, terms


@inline
def _read_side(
    message: Message, event: Record, side: int, price_tag: int, size_tag: int, default_size: int
) -> None:
    price_at, size_at = field(message, price_tag), field(message, size_tag)
    if price_at != ABSENT:
        event.price[side] = price(message, price_at)
        size_at = size_at or default_size
        event.size[side] = size(message, size_at) if size_at != ABSENT else 0
    elif size_at == ABSENT:
        event.size[side] = OMITTED
    elif size(message, size_at) > 0:
        note_flaw(message, Flaw.MISSING_FIELD)


@inner
def read_cancel(message: Message) -> None:
    scope, quote_id = known_meaning(message, Tag.QuoteCancelType), key(message, Tag.QuoteID)
    count = field(message, Tag.NoQuoteEntries)
    if scope <= Meaning.HARMLESS:
        return
    if scope == Meaning.OF_ALL or scope == Meaning.OF_SECURITY_TYPE:
        if scope == Meaning.OF_ALL or not is_other_product(message):
            add(message, Kind.PURGE).key = quote_id
    elif number(message, Tag.NoQuoteEntries) <= 0:
        _add_cancel(message, scope, quote_id)
    elif count + 1 == message.cursor.field_end:
        add_damage(message, Flaw.BAD_GROUP)
    elif check_group(message, Tag.NoQuoteEntries, message.fields[count + 1].tag):
        at = count + 1
        while at < message.cursor.field_end:
            at = focus_entry(message, at)
            _add_cancel(message, scope, quote_id)


@inner
def _add_cancel(message: Message, scope: int, quote_id: int) -> None:
    if is_other_product(message):
        return
    event = add(message, Kind.PURGE)
    event.key = quote_id
    name_scope(message, event, scope == Meaning.OF_UNDERLYING, ABSENT)
    if event.series == NONE and event.underlying == NONE:
        note_flaw(message, Flaw.MISSING_FIELD)
    seal(message, event)


@inner
def read_reject(message: Message) -> None:
    """A Reject or a BusinessMessageReject, which names a message by its number."""
    what, rejected = code(message, Tag.RefMsgType), number(message, Tag.RefSeqNum)
    if rejected > 0 and (what == ABSENT or what in FROM_MEMBER):
        event = add(message, Kind.REJECTION)
        event.key = rejected
        event.flags |= Flag.BY_NUMBER


@inner
def read_ack(message: Message) -> None:
    """Read a MassQuoteAcknowledgement or a QuoteStatusReport."""
    quote_id, is_stated = key(message, Tag.QuoteID), field(message, Tag.QuoteStatus) != ABSENT
    status = known_meaning(message, Tag.QuoteStatus) if is_stated else Meaning.HARMLESS.value
    if status == Meaning.UNKNOWN:
        return
    at = next_field(message, 1, Tag.QuoteSetID, Tag.QuoteEntryID)
    if status == Meaning.REJECTED:
        add(message, Kind.REJECTION).key = quote_id
    elif status == Meaning.OF_ALL or (
        status >= Meaning.OF_SYMBOL and at == message.cursor.field_end
    ):
        _add_reported_purge(message, status, quote_id, ABSENT)
    elif _check_sets(message):
        _read_acked_sets(message, at, status, quote_id)


@inner
def _read_acked_sets(message: Message, at: int, status: int, quote_id: int) -> None:
    underlying, set_key = ABSENT, NONE
    while at < message.cursor.field_end:
        end = _focus_part(message, at)
        own_status = meaning(message, Tag.QuoteEntryStatus, Tag.QuoteStatus)
        if message.fields[at].tag == Tag.QuoteSetID:
            underlying, set_key = symbol_field(message, Tag.UnderlyingSymbol), _set_key(message)
            if status >= Meaning.OF_SYMBOL and number(message, Tag.NoQuoteEntries) <= 0:
                _add_reported_purge(message, status, quote_id, ABSENT)
        elif own_status == Meaning.REJECTED or field(message, Tag.QuoteEntryRejectReason) != ABSENT:
            event = add(message, Kind.REJECTION)
            event.key, event.entry = quote_id, _entry_key(message, set_key)
        elif status >= Meaning.OF_SYMBOL:
            _add_reported_purge(message, status, quote_id, underlying)
        elif own_status >= Meaning.OF_SYMBOL:
            _add_reported_purge(message, Meaning.OF_SYMBOL, quote_id, underlying)
        elif own_status == Meaning.UNKNOWN and field(message, Tag.QuoteEntryStatus) != ABSENT:
            add_damage(message, Flaw.UNKNOWN_VALUE)
        at = end


@inner
def _add_reported_purge(message: Message, status: int, quote_id: int, underlying: int) -> None:
    if is_other_product(message):
        return
    event = add(message, Kind.PURGE)
    event.key = quote_id
    event.flags |= Flag.ACK
    if status != Meaning.OF_ALL:
        name_scope(message, event, status == Meaning.OF_UNDERLYING, underlying)
    seal(message, event)
