"""Market data: a series' disseminated quote, or a stock's quote on its primary market."""

from ..events import ASK, BID, NONE, OMITTED, REGULAR, Flag, Flaw, Kind
from ..jit import Record, inner
from .fields import code, field, first_field, name, number, price, size, timestamp
from .frame import INTACT
from .groups import check_group, focus_entry, next_field
from .instrument import is_other_product, series, symbol_field
from .message import ABSENT, Message, add, focus, note_flaw, packed, seal
from .tags import Tag

_BID_ENTRY, _OFFER_ENTRY, _EMPTY_BOOK = packed("0"), packed("1"), packed("J")
_DELETE = 2
_NON_FIRM = ord("I")
_NOT_FIRM_SIDE = (ord("Y"), ord("X"))  # the feed's conditions for the bid and for the offer
_NEITHER_FIRM = ord("F")


@inner
def read_snapshot(message: Message) -> None:
    if is_other_product(message) or not check_group(message, Tag.NoMDEntries, Tag.MDEntryType):
        return
    at = next_field(message, 1, Tag.MDEntryType, Tag.MDEntryType)
    says_something = at == message.cursor.field_end
    instrument = _instrument(message)
    event = _add_market_quote(message, instrument)
    while at < message.cursor.field_end:
        at = focus_entry(message, at)
        entry = code(message, Tag.MDEntryType)
        if entry in (_BID_ENTRY, _OFFER_ENTRY):
            _offer_level(message, event, BID if entry == _BID_ENTRY else ASK)
        says_something |= entry in (_BID_ENTRY, _OFFER_ENTRY, _EMPTY_BOOK)
    seal(message, event)
    if not says_something and event.kind != Kind.DAMAGE:
        message.cursor.event_count -= 1


@inner
def read_increment(message: Message) -> None:
    if not check_group(message, Tag.NoMDEntries, Tag.MDUpdateAction):
        return
    at = next_field(message, 1, Tag.MDUpdateAction, Tag.MDUpdateAction)
    focus(message, 1, at)
    instrument, wanted = (NONE, NONE), True
    if _names_instrument(message):
        instrument = _instrument(message)
    while at < message.cursor.field_end:
        at = focus_entry(message, at)
        if _names_instrument(message):
            wanted = not is_other_product(message)
            instrument = _instrument(message) if wanted else (NONE, NONE)
        entry = code(message, Tag.MDEntryType)
        on_top = max(number(message, Tag.MDPriceLevel), number(message, Tag.MDEntryPositionNo)) <= 1
        if wanted and on_top and entry in (_BID_ENTRY, _OFFER_ENTRY, _EMPTY_BOOK):
            _change_side(message, _increment_for(message, instrument), entry)


@inner
def _names_instrument(message: Message) -> bool:
    return field(message, Tag.Symbol) != ABSENT or field(message, Tag.SecurityID) != ABSENT


@inner
def _instrument(message: Message) -> tuple[int, int]:
    """Return the series in focus and NONE, or else NONE and the name of the stock."""
    option = series(message, ABSENT)
    return option, NONE if option else name(message, symbol_field(message, Tag.Symbol))


@inner
def _add_market_quote(message: Message, instrument: tuple[int, int]) -> Record:
    event = add(message, Kind.DISSEMINATED if instrument[0] else Kind.UNDERLYING)
    event.series, event.underlying = instrument
    if event.series != NONE:
        event.condition = REGULAR
    elif event.underlying == NONE:
        note_flaw(message, Flaw.BAD_SERIES)
    return event


@inner
def _increment_for(message: Message, instrument: tuple[int, int]) -> Record:
    """Entries of one message on one instrument make one quote."""
    cursor = message.cursor
    for at in range(cursor.first_event, cursor.event_count):
        event = message.events[at]
        if (event.series, event.underlying) == instrument and cursor.flaw == INTACT:
            return event
    event = _add_market_quote(message, instrument)
    event.size[BID] = event.size[ASK] = OMITTED
    event.flags |= Flag.INCREMENT
    own_time = first_field(message, message.profile.time)
    if own_time != ABSENT:
        event.time = timestamp(message, own_time)
    return event


@inner
def _change_side(message: Message, event: Record, entry: int) -> None:
    side = BID if entry == _BID_ENTRY else ASK
    if entry == _EMPTY_BOOK:
        event.price[BID] = event.price[ASK] = event.size[BID] = event.size[ASK] = 0
    elif number(message, Tag.MDUpdateAction) != _DELETE:
        event.price[side] = event.size[side] = 0
        _offer_level(message, event, side)
    elif event.size[side] == OMITTED:  # a message may delete the old price after adding the new
        event.size[side] = 0
    seal(message, event)


@inner
def _offer_level(message: Message, event: Record, side: int) -> None:
    """Keep the entry in focus if it is the best on its side so far."""
    level = price(message, field(message, Tag.MDEntryPx))
    amount = size(message, field(message, Tag.MDEntrySize)) if event.series else min(level, 1)
    better = level > event.price[side] if side == BID else level < event.price[side]
    if amount > 0 and (event.size[side] == 0 or better):
        event.price[side], event.size[side] = level, amount
        if event.series != NONE and _is_non_firm(message):
            alone = event.condition in (REGULAR, _NOT_FIRM_SIDE[side])
            event.condition = _NOT_FIRM_SIDE[side] if alone else _NEITHER_FIRM


@inner
def _is_non_firm(message: Message) -> bool:
    conditions, data = message.fields[field(message, Tag.QuoteCondition)], message.data
    for at in range(conditions.start, conditions.end):
        starts = at == conditions.start or data[at - 1] == 32
        if data[at] == _NON_FIRM and starts and (at + 1 == conditions.end or data[at + 1] == 32):
            return True
    return False
