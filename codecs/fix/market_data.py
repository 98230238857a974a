"""Market data: a series' disseminated quote, or a stock's quote on its primary market.

An entry that has an MDEntryID is an event of its own, from which the stream works out the top.
"""

from ..events import (
    ANY_SIDE,
    ASK,
    BID,
    MAX_SIZE,
    NEITHER_FIRM,
    NONE,
    NOT_FIRM_SIDE,
    OMITTED,
    REGULAR,
    UNSIZED,
    Flag,
    Flaw,
    Kind,
)
from ..jit import Record, inner
from .fields import (
    code,
    field,
    first_field,
    key,
    lists,
    meaning,
    name,
    number,
    price,
    size,
    timestamp,
)
from .frame import INTACT
from .groups import check_group, focus_entry, next_field
from .instrument import is_elsewhere, is_other_product, name_series, product, symbol_field
from .meanings import Meaning
from .message import ABSENT, Message, add, focus, note_flaw, packed
from .tags import Tag

_BID_ENTRY, _OFFER_ENTRY, _EMPTY_BOOK = packed("0"), packed("1"), packed("J")
_NEW, _DELETE, _OVERLAY = 0, 2, 5
_NON_FIRM = ord("I")


@inner
def read_snapshot(message: Message) -> None:
    cursor = message.cursor
    if _is_of_no_interest(message) or not check_group(message, Tag.NoMDEntries, Tag.MDEntryType):
        return
    at = next_field(message, 1, Tag.MDEntryType, Tag.MDEntryType)
    says_something, event = at == cursor.field_end, add(message, Kind.DISSEMINATED)
    _name_instrument(message, event)
    event.flags |= Flag.REFRESH
    others = 0  # a bit for each side on which another market has an entry
    while at < cursor.field_end:
        at = focus_entry(message, at)
        entry = code(message, Tag.MDEntryType)
        side = BID if entry == _BID_ENTRY else ASK
        if entry != _BID_ENTRY and entry != _OFFER_ENTRY:
            says_something |= entry == _EMPTY_BOOK
        elif not _is_of_this_market(message, event):
            others |= 1 << side
        elif field(message, Tag.MDEntryID) != ABSENT and cursor.flaw == INTACT:
            says_something = True
            _add_entry(message, event, side)
        else:
            says_something = True
            cursor.has_depth |= _level(message) > 1
            _offer_level(message, event, side)
    # Where another market has a side to itself, this one may only have been left out as worse.
    is_whole = cursor.event_count > cursor.first_event + 1 or event.kind == Kind.UNDERLYING
    for side in range(2):
        if says_something and others >> side & 1 and not (event.size[side] or is_whole):
            note_flaw(message, Flaw.UNKNOWN_MARKET)
    if cursor.flaw != INTACT or not says_something:
        cursor.event_count = cursor.first_event


@inner
def read_increment(message: Message) -> None:
    cursor = message.cursor
    if not check_group(message, Tag.NoMDEntries, Tag.MDUpdateAction):
        return
    at = next_field(message, 1, Tag.MDUpdateAction, Tag.MDUpdateAction)
    focus(message, 1, at)
    named, wanted = add(message, Kind.VOID), True  # It holds the instrument that was named last.
    while True:
        if field(message, Tag.Symbol) != ABSENT or field(message, Tag.SecurityID) != ABSENT:
            wanted = not _is_of_no_interest(message)
            if wanted:
                _name_instrument(message, named)
        if cursor.focus_start > 1 and wanted:
            _read_change(message, named)
        if at == cursor.field_end or cursor.flaw != INTACT:
            break
        at = focus_entry(message, at)
    named.kind, named.series, named.underlying, named.instrument = Kind.VOID, NONE, NONE, NONE
    if cursor.flaw != INTACT or cursor.event_count == cursor.first_event + 1:
        cursor.event_count = cursor.first_event


@inner
def _is_of_no_interest(message: Message) -> bool:
    return is_other_product(message) or is_elsewhere(message)


@inner
def _name_instrument(message: Message, event: Record) -> None:
    event.flags &= ~(Flag.OR_STOCK | Flag.GUESSED)
    event.instrument = event.underlying = event.key = NONE
    is_series = name_series(message, event, ABSENT)
    event.kind = Kind.DISSEMINATED if is_series else Kind.UNDERLYING
    event.condition = REGULAR * is_series
    if not is_series or event.flags & Flag.OR_STOCK:
        event.underlying = name(message, symbol_field(message, Tag.Symbol))
    if not is_series and (event.underlying == NONE or product(message) == Meaning.OPTION):
        note_flaw(message, Flaw.BAD_SERIES)


@inner
def _is_of_this_market(message: Message, event: Record) -> bool:
    """A stock's primary market is not known, so its entries must all be of one market."""
    if field(message, Tag.MDMkt) == ABSENT:
        return True
    market = meaning(message, Tag.MDMkt, Tag.MDMkt)
    if event.kind == Kind.UNDERLYING and market != Meaning.HARMLESS:
        event.key = event.key or key(message, Tag.MDMkt)
        if event.key != key(message, Tag.MDMkt):
            note_flaw(message, Flaw.UNKNOWN_VALUE)
        return True
    if market == Meaning.UNKNOWN:
        note_flaw(message, Flaw.UNKNOWN_MARKET)
    return market == Meaning.THIS_MARKET


@inner
def _read_change(message: Message, named: Record) -> None:
    entry, action = code(message, Tag.MDEntryType), number(message, Tag.MDUpdateAction)
    is_by_id = field(message, Tag.MDEntryID) != ABSENT and entry != _EMPTY_BOOK
    side = BID if entry == _BID_ENTRY else ASK if entry == _OFFER_ENTRY else ANY_SIDE
    if not (side != ANY_SIDE or entry in (ABSENT, _EMPTY_BOOK)) or not _is_of_this_market(
        message, named
    ):
        return
    if action < _NEW or _DELETE < action != _OVERLAY:
        note_flaw(message, Flaw.UNKNOWN_VALUE)
    elif is_by_id:
        _add_entry(message, named, side)
    elif entry == ABSENT or named.kind == Kind.VOID:
        note_flaw(message, Flaw.MISSING_FIELD)
    elif _level(message) > 1:
        message.cursor.has_depth = True
    elif action == _DELETE and _level(message) == 1 and message.cursor.has_depth:
        note_flaw(message, Flaw.UNKNOWN_MARKET)  # A level that was not followed moves to the top.
    else:
        _change_side(message, _increment_for(message, named), side)


@inner
def _level(message: Message) -> int:
    return max(number(message, Tag.MDPriceLevel), number(message, Tag.MDEntryPositionNo))


@inner
def _add_like(message: Message, named: Record) -> Record:
    event = add(message, named.kind or Kind.DISSEMINATED.value)
    event.series, event.underlying, event.instrument = (
        named.series,
        named.underlying,
        named.instrument,
    )
    event.flags |= Flag.INCREMENT | named.flags & (Flag.OR_STOCK | Flag.GUESSED | Flag.REFRESH)
    event.condition = REGULAR * (event.kind == Kind.DISSEMINATED)
    event.size[BID] = event.size[ASK] = OMITTED
    own_time = first_field(message, message.profile.time)
    event.time = timestamp(message, own_time) if own_time != ABSENT else event.time
    return event


@inner
def _add_entry(message: Message, named: Record, side: int) -> None:
    """Its price and size stand in the bid's place, each OMITTED if it stays as it was."""
    event, action = _add_like(message, named), number(message, Tag.MDUpdateAction)
    event.side, event.entry = side, key(message, Tag.MDEntryID)
    event.key = (key(message, Tag.MDEntryRefID) or event.entry) * (action > _NEW)
    event.flags |= Flag.ON_TOP * (number(message, Tag.MDPriceLevel) == 1)
    event.price[BID] = OMITTED
    if action == _DELETE:
        event.size[BID] = 0
        return
    if action <= _NEW or field(message, Tag.MDEntryPx) != ABSENT:
        event.price[BID] = price(message, field(message, Tag.MDEntryPx))
    if action <= _NEW or field(message, Tag.MDEntrySize) != ABSENT:
        event.size[BID] = _amount(message, event)
    if lists(message, Tag.QuoteCondition, _NON_FIRM):
        event.condition = NEITHER_FIRM


@inner
def _increment_for(message: Message, named: Record) -> Record:
    """Entries of one message on one instrument make one quote."""
    wanted = named.series, named.underlying, named.instrument
    for at in range(message.cursor.first_event + 1, message.cursor.event_count):
        event = message.events[at]
        if (event.series, event.underlying, event.instrument) == wanted and event.entry == NONE:
            return event
    return _add_like(message, named)


@inner
def _change_side(message: Message, event: Record, side: int) -> None:
    if side == ANY_SIDE:
        event.price[BID] = event.price[ASK] = event.size[BID] = event.size[ASK] = 0
    elif number(message, Tag.MDUpdateAction) != _DELETE:
        event.price[side] = event.size[side] = 0
        _offer_level(message, event, side)
    elif event.size[side] == OMITTED:  # A message may delete the old price after adding the new.
        event.size[side] = 0


@inner
def _amount(message: Message, event: Record) -> int:
    """A stock's quote needs no size, and an id may turn out to be a stock's."""
    at = field(message, Tag.MDEntrySize)
    if event.kind == Kind.UNDERLYING or (at == ABSENT and event.series == NONE):
        return UNSIZED if price(message, field(message, Tag.MDEntryPx)) else 0
    return size(message, at)


@inner
def _offer_level(message: Message, event: Record, side: int) -> None:
    """Keep the entry in focus if it is the best on its side so far, or add it to an equal one."""
    level, amount = price(message, field(message, Tag.MDEntryPx)), _amount(message, event)
    better = level > event.price[side] if side == BID else level < event.price[side]
    if amount > 0 and (event.size[side] == 0 or better or level == event.price[side]):
        before = event.size[side] if level == event.price[side] else 0
        event.price[side], event.size[side] = level, min(before + amount, MAX_SIZE)
        if event.kind == Kind.DISSEMINATED and lists(message, Tag.QuoteCondition, _NON_FIRM):
            alone = event.condition in (REGULAR, NOT_FIRM_SIDE[side])
            event.condition = NOT_FIRM_SIDE[side] if alone else NEITHER_FIRM
