"""FIX market data that gives only changes, turned into whole quotes."""

from firmquote.codecs.events import (
    ANY_SIDE,
    ASK,
    BID,
    MAX_SIZE,
    NEITHER_FIRM,
    NONE,
    NOT_FIRM_SIDE,
    OMITTED,
    REGULAR,
    Flag,
    Flaw,
    Kind,
)
from firmquote.codecs.jit import Record, inner
from firmquote.codecs.jit.hash_table import find, forget, store
from .window import Window, event_at, same_day

_BOTH_SIDES = 1 << BID | 1 << ASK
_SEVERAL = 1 << 40  # in place of an entry, for an id that more than one instrument has had


@inner
def complete_market_data(window: Window, position: int) -> None:
    event = event_at(window, position)
    if event.entry != NONE and not _change_entry(window, event):
        event.kind, event.condition = Kind.DAMAGE, Flaw.UNKNOWN_ENTRY
        event.series = event.underlying = NONE
        event.size[BID] = event.size[ASK] = 0
        return
    shown = _shown(window, event)
    for side in range(2):
        if event.size[side] == OMITTED and event.flags & Flag.INCREMENT:
            event.price[side], event.size[side] = shown.price[side], shown.size[side]
        elif event.entry == NONE:
            _drop_entries(window, shown, event.connection, side, OMITTED)
        if event.kind == Kind.UNDERLYING:
            event.size[side] = min(event.size[side], 1)
        shown.price[side], shown.size[side] = event.price[side], event.size[side]
    if event.kind == Kind.DISSEMINATED and event.flags & (Flag.REFRESH | Flag.INCREMENT):
        _note_sides(shown, event)
    if event.entry != NONE and shown.latest > window.cursor.settled:
        before = event_at(window, shown.latest - 1)
        if (before.source, before.offset) == (event.source, event.offset):
            before.kind = Kind.VOID  # One message makes one quote.
    shown.latest, shown.time = position + 1, event.time


@inner
def _note_sides(shown: Record, event: Record) -> None:
    """A subscription may be to one side, so only a side that it has shown is known to be empty."""
    if not event.flags & Flag.INCREMENT:
        shown.told = 0
    for side in range(2):
        shown.told |= (1 << side) * (event.size[side] > 0)
    if shown.told != _BOTH_SIDES:
        event.flags |= Flag.MAY_OMIT


@inner
def _shown(window: Window, event: Record) -> Record:
    if event.series != NONE:
        return window.shown_series[event.series]
    return window.shown_stocks[event.underlying]


@inner
def _change_entry(window: Window, event: Record) -> bool:
    """Give the event the new top of the entry's side. False if the entry is not known."""
    side, price, size = event.side, event.price[BID], event.size[BID]
    at = _find_entry(window, event)
    if at != NONE:
        old = window.entries[at]
        event.series, event.underlying, side = old.series, old.underlying, old.side
        price, size = (
            old.price if price == OMITTED else price,
            old.size if size == OMITTED else size,
        )
        _drop_entry(window, _shown(window, event), at)
    if side == ANY_SIDE or size == OMITTED or (size and price == OMITTED):
        return False
    if event.series == NONE and event.underlying == NONE:
        return False
    event.kind = Kind.DISSEMINATED if event.series else Kind.UNDERLYING
    shown = _shown(window, event)
    if not same_day(shown.time, event.time):
        for each in range(2):
            _drop_entries(window, shown, event.connection, each, OMITTED)
    if size and event.flags & Flag.ON_TOP:
        _drop_entries(window, shown, event.connection, side, price)
    if size:
        _add_entry(window, shown, event, side, price, size)
    _show_top(window, shown, event, side)
    return True


@inner
def _find_entry(window: Window, event: Record) -> int:
    """A change or a deletion has in `key` the id that the entry has had until now."""
    at = _shown(window, event).first_entry
    while at != NONE:
        entry = window.entries[at]
        if entry.key == (event.key or event.entry) and entry.connection == event.connection:
            return int(at)
        at = entry.next
    at = find(window.entry_index, event.connection, event.key) if event.key else NONE
    return NONE if at == _SEVERAL else int(at)


@inner
def _add_entry(
    window: Window, shown: Record, event: Record, side: int, price: int, size: int
) -> None:
    cursor = window.cursor
    at = cursor.free_entry or cursor.entries
    cursor.entries += cursor.free_entry == NONE
    entry = window.entries[at]
    cursor.free_entry = entry.next if cursor.free_entry else NONE
    entry.key, entry.connection, entry.side = event.entry, event.connection, side
    entry.series, entry.underlying = event.series, event.underlying
    entry.price, entry.size, entry.is_firm = price, size, event.condition != NEITHER_FIRM
    entry.next, shown.first_entry = shown.first_entry, at
    is_taken = find(window.entry_index, event.connection, event.entry) != NONE
    store(window.entry_index, event.connection, event.entry, _SEVERAL if is_taken else at)


@inner
def _drop_entries(window: Window, shown: Record, connection: int, side: int, worst: int) -> None:
    """Drop a side's entries at the price `worst` or better, or all of them if that is OMITTED."""
    at = shown.first_entry
    while at != NONE:
        entry, following = window.entries[at], window.entries[at].next
        is_named = worst == OMITTED or (
            entry.price >= worst if side == BID else entry.price <= worst
        )
        if entry.connection == connection and entry.side == side and is_named:
            _drop_entry(window, shown, at)
        at = following


@inner
def _drop_entry(window: Window, shown: Record, at: int) -> None:
    entry = window.entries[at]
    if shown.first_entry == at:
        shown.first_entry = entry.next
    else:
        before = window.entries[shown.first_entry]
        while before.next != at:
            before = window.entries[before.next]
        before.next = entry.next
    if find(window.entry_index, entry.connection, entry.key) == at:
        forget(window.entry_index, entry.connection, entry.key)
    entry.next, window.cursor.free_entry = window.cursor.free_entry, at


@inner
def _show_top(window: Window, shown: Record, event: Record, changed: int) -> None:
    event.condition = REGULAR * (event.kind == Kind.DISSEMINATED)
    for side in range(2):
        price, size, is_firm, at = 0, 0, True, shown.first_entry
        while at != NONE:
            entry, at = window.entries[at], window.entries[at].next
            if entry.connection != event.connection or entry.side != side:
                continue
            if size == 0 or (entry.price > price if side == BID else entry.price < price):
                price, size, is_firm = entry.price, 0, True
            if entry.price == price:
                size, is_firm = min(size + entry.size, MAX_SIZE), is_firm and entry.is_firm
        event.price[side], event.size[side] = price, size if side == changed else OMITTED
        if event.condition and not is_firm:
            event.condition = NOT_FIRM_SIDE[side] if event.condition == REGULAR else NEITHER_FIRM
