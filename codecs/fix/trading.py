"""Execution reports and Directed Orders."""

from ..catalog import order_key
from ..events import ASK, BID, NONE, OMITTED, Flaw, Kind
from ..jit import Record, inner
from ..order_notes import display_at_most
from .fields import check_repeats, code, field, key, known_meaning, lists, number, price, size
from .frame import INTACT
from .instrument import may_be_option, name_series, symbol_field
from .meanings import Meaning
from .message import ABSENT, Message, add, add_damage, note_flaw, packed, seal
from .profile import IN_INSTRUMENT, IN_TERMS
from .tags import UNREAD, Tag

# OrdType: market, stop, and three that wait for the close.
_UNPRICED = (packed("1"), packed("3"), packed("5"), packed("A"), packed("B"))
_STOP_LIMIT = packed("4")
# TimeInForce: immediate or cancel, fill or kill, at the close.
FLEETING = (packed("3"), packed("4"), packed("7"))
# TimeInForce: at the opening, at a crossing, good for an auction.
_FOR_AN_AUCTION = (packed("2"), packed("9"), packed("B"))
BUYS, _SELLS = (1, 3), (2, 4, 5, 6)
_NO = (packed("N"), packed("0"))
# OrdStatus: done for the day, cancelled, rejected, suspended, expired.
ENDED = (packed("3"), packed("4"), packed("8"), packed("9"), packed("C"))
_WHOLE_STRATEGY = 3
_ALL_OR_NONE = ord("G")
_VARYING, _UNDISCLOSED = (2, 3), 4  # DisplayMethod


@inner
def is_of_an_order(message: Message) -> bool:
    # Before 4.3 a bust, a correction or a status report keeps the ExecType of its trade.
    restates = number(message, Tag.ExecTransType) > 0
    strategy = number(message, Tag.MultiLegReportingType) == _WHOLE_STRATEGY
    return not (restates or strategy) and may_be_option(message)


@inner
def read_execution(message: Message) -> None:
    if not is_of_an_order(message):
        return
    read_directed_order(message)
    what, order_type = known_meaning(message, Tag.ExecType), code(message, Tag.OrdType)
    may_rest = order_type not in _UNPRICED and code(message, Tag.TimeInForce) not in FLEETING
    rests = may_rest and (order_type != _STOP_LIMIT or what == Meaning.TRIGGERED)
    state = code(message, Tag.OrdStatus)
    has_ended = state in ENDED or (state == ABSENT and what == Meaning.REJECTED)
    rests &= not has_ended and code(message, Tag.WorkingIndicator) not in _NO
    # A venue may report each side of a quote as an order, which must not be in the book twice.
    is_of_quote = field(message, Tag.QuoteID) != ABSENT or field(message, Tag.QuoteMsgID) != ABSENT
    if what == Meaning.TRADE:
        _read_amount(message, _add_execution(message, Kind.FILL), Tag.LastPx, Tag.LastQty)
    elif is_of_quote:
        if what == Meaning.GONE:
            note_flaw(message, Flaw.NAMED_PURGE)
    elif rests and Meaning.NEW <= what <= Meaning.CHANGED and field(message, Tag.Price) != ABSENT:
        event = _add_execution(message, Kind.ORDER)
        _read_amount(message, event, Tag.Price, Tag.LeavesQty)
        _read_reserve(message, event)
    elif what == Meaning.CHANGED or (may_rest and what == Meaning.GONE):
        seal(message, _add_execution(message, Kind.ORDER))
    elif what in (Meaning.REJECTED.value, Meaning.RESTATED.value) and may_rest and has_ended:
        # An order may be rejected after it was accepted. One that names no series never was.
        _add_execution(message, Kind.ORDER)
        if message.cursor.flaw != INTACT:
            message.cursor.event_count -= 1
            message.cursor.flaw = INTACT


@inner
def _add_execution(message: Message, kind: int) -> Record:
    event = add(message, kind)
    if not name_series(message, event, symbol_field(message, Tag.UnderlyingSymbol)):
        note_flaw(message, Flaw.BAD_SERIES)
    check_repeats(message, IN_INSTRUMENT | IN_TERMS)
    order = message.fields[field(message, Tag.OrderID)]
    event.key = order_key(message.catalog, message.data, order.start, order.end)
    event.entry = key(message, Tag.ExecID)
    if kind == Kind.ORDER and event.key == NONE:
        note_flaw(message, Flaw.MISSING_FIELD)
    return event


@inner
def displayed(message: Message) -> int:
    """The most that an order displays, or OMITTED if the message does not say."""
    if (
        lists(message, Tag.ExecInst, _ALL_OR_NONE)
        or number(message, Tag.DisplayMethod) == _UNDISCLOSED
        or code(message, Tag.TimeInForce) in _FOR_AN_AUCTION
    ):
        return 0
    at = (
        field(message, Tag.DisplayQty)
        or field(message, Tag.MaxFloor)
        or field(message, Tag.MaxShow)
    )
    return size(message, at) if at != ABSENT else OMITTED


@inner
def display_varies(message: Message) -> bool:
    return number(message, Tag.DisplayMethod) in _VARYING


@inner
def _read_reserve(message: Message, event: Record) -> None:
    """Only the part of an order that is displayed is in the book."""
    shown = displayed(message)
    if shown != OMITTED:
        display_at_most(event, shown)
    seal(message, event)
    if display_varies(message):
        add_damage(message, Flaw.RESERVE_ORDER)


@inner
def _read_amount(message: Message, event: Record, price_tag: int, size_tag: int) -> None:
    side = number(message, Tag.Side)
    if side not in BUYS and side not in _SELLS:
        note_flaw(message, Flaw.MISSING_FIELD)
    event.side = BID if side in BUYS else ASK
    event.price[event.side] = price(message, field(message, price_tag))
    event.size[event.side] = size(message, field(message, size_tag))
    seal(message, event)


@inner
def read_directed_order(message: Message) -> None:
    tag, wanted = message.profile.directed_tag, message.profile.directed_value
    if tag == UNREAD or field(message, tag) == ABSENT:
        return
    value = message.fields[field(message, tag)]
    marked = (
        value.end - value.start == len(wanted) if len(wanted) else code(message, tag) not in _NO
    )
    for at in range(len(wanted)):
        marked = marked and message.data[value.start + at] == wanted[at]
    if marked and may_be_option(message):
        event = add(message, Kind.DIRECTED)
        name_series(message, event, ABSENT)
        seal(message, event)
