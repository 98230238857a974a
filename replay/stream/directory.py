"""The series that each instrument id names on each date, as the captures' listings say."""

from firmquote.codecs.events import ASK, BID, NONE, NUMERIC_ID, UNSIZED, Flag, Flaw, Kind
from firmquote.codecs.jit import Record, Rows, by_reference, inner, kernel, selected
from firmquote.codecs.jit.hash_table import MISSING, Index, find, store
from .window import RECENT_IDS, Window, start_of_day

# What an id may stand for, besides a series. A stock's name is added to the first.
_STOCK, _OTHER_PRODUCT, _TWO_THINGS = 1 << 32, 1 << 33, 1 << 34
KEYS_A_LISTING = 2
EVERY_DAY = 0  # the day of the ids in series.csv


@kernel
def add_listings(state: Index, cursor: Record, listings: Rows) -> None:
    directory = by_reference(state)
    for at in range(len(listings)):
        _add_listing(directory, cursor, listings[at])


@inner
def _add_listing(directory: Index, cursor: Record, listing: Record) -> None:
    """Each series is a key too, under the day's negative, for its underlying's name plus one."""
    day = start_of_day(listing.time) if listing.time else EVERY_DAY
    if listing.series != NONE and not listing.flags & Flag.GUESSED:
        store(directory, listing.series, -day, listing.underlying + 1)
    if listing.instrument != NONE:
        named = listing.series or (
            _STOCK + listing.underlying if listing.underlying else _OTHER_PRODUCT
        )
        known = find(directory, listing.instrument, day)
        if listing.instrument >> 32 == NUMERIC_ID >> 32:
            cursor.has_numeric_listings = True
            cursor.disputed_id = (
                cursor.disputed_id if known in (MISSING, named) else listing.instrument
            )
        store(
            directory, listing.instrument, day, named if known in (MISSING, named) else _TWO_THINGS
        )


def series_by_id(directory: Index) -> Rows:
    entries = directory.entries()
    entries = selected(entries, entries["second"] > EVERY_DAY)
    entries["value"][entries["value"] >= _STOCK] = NONE
    return entries


@inner
def name_quotes(window: Window, block: Rows) -> bool:
    """A fast path for a block's numeric ids. Returns whether it has named them all."""
    day, is_whole = start_of_day(block[0].time), True
    for at in range(len(block)):
        quote = block[at]
        recent = window.recent_ids[quote.instrument & (RECENT_IDS - 1)]
        if recent.key != quote.instrument + day:
            recent.key = quote.instrument + day
            recent.named = find(window.directory, quote.instrument, day)
        if quote.kind == Kind.QUOTE and MISSING < recent.named < _STOCK:
            quote.series, quote.instrument = recent.named, NONE
        else:
            recent.key, is_whole = NONE, False
    return is_whole


@inner
def name_instrument(window: Window, event: Record) -> bool:
    """Put the series in place of its id. False if a listing that is yet to come may give it."""
    day, is_complete = start_of_day(event.time), window.cursor.has_all_listings
    if event.flags & Flag.GUESSED and event.series > window.cursor.given_series:
        named = event.series if find(window.directory, event.series, -day) else MISSING
    elif event.instrument != NONE and event.kind != Kind.LISTING:
        named = find(window.directory, event.instrument, day) or find(
            window.directory, event.instrument, EVERY_DAY
        )
        window.cursor.has_numeric_ids |= event.instrument >> 32 == NUMERIC_ID >> 32
    else:
        named = event.series or _OTHER_PRODUCT
    if named == MISSING and not is_complete:
        return False
    if event.kind == Kind.LISTING and named != MISSING:
        _add_listing(window.directory, window.cursor, event)
    if named == MISSING and event.flags & Flag.OR_STOCK:
        named = _STOCK + event.underlying if event.underlying else MISSING
    elif event.flags & Flag.OR_STOCK:
        event.underlying = NONE
    window.cursor.unlisted += named == MISSING
    _apply(event, named)
    event.instrument = NONE
    event.flags &= ~(Flag.GUESSED | Flag.OR_STOCK)
    return True


@inner
def underlying_of(window: Window, event: Record) -> int:
    return (
        find(window.directory, event.series, -start_of_day(event.time))
        or find(window.directory, event.series, EVERY_DAY)
    ) - 1


@inner
def _apply(event: Record, named: int) -> None:
    kind, is_unsized = event.kind, max(event.size[BID], event.size[ASK]) == UNSIZED
    is_unsized &= not event.flags & Flag.MULTICAST
    is_stock = _STOCK < named < _OTHER_PRODUCT
    if MISSING < named < _STOCK and not (kind == Kind.DISSEMINATED and is_unsized):
        event.series = named
    elif is_stock and (kind in (Kind.PURGE, Kind.DISSEMINATED) or Kind.OPEN <= kind <= Kind.CLOSE):
        event.underlying = named - _STOCK
        if kind == Kind.DISSEMINATED:
            event.kind, event.condition = Kind.UNDERLYING, 0
    else:
        is_harmless = is_stock or named == _OTHER_PRODUCT or kind == Kind.DELISTING
        event.kind = Kind.HEARTBEAT if is_harmless else Kind.DAMAGE
        event.condition = 0 if is_harmless else Flaw.UNKNOWN_INSTRUMENT.value
        event.series = event.underlying = event.other_time = NONE
        event.badge *= not is_harmless
        event.size[BID] = event.size[ASK] = 0
