"""Execution reports, trading status and series lists."""

from ..catalog import order_key
from ..events import ASK, BID, NONE, Flaw, Kind
from ..jit import Record, inner
from .fields import code, field, key, known_meaning, name, number, price, size
from .frame import INTACT
from .groups import check_group, focus_entry
from .instrument import is_other_product, name_scope, required_series, series, symbol_field
from .meanings import Meaning
from .message import ABSENT, Message, add, add_damage, note_flaw, packed, seal
from .tags import UNREAD, Tag

_UNPRICED = (packed("1"), packed("3"), packed("4"))  # OrdType: market, stop, stop limit
_IMMEDIATE = (packed("3"), packed("4"))  # TimeInForce: immediate or cancel, fill or kill
_BUYS, _SELLS = (1, 3), (2, 4, 5, 6)
_NO = (packed("N"), packed("0"))
_STOCK = packed("CS")
_WHOLE_STRATEGY = 3
_REFUSED_REQUEST = (5, 6)


@inner
def _is_option(message: Message) -> bool:
    return not is_other_product(message) and code(message, Tag.SecurityType) != _STOCK


@inner
def read_execution(message: Message) -> None:
    # Before 4.3 a bust, a correction or a status report keeps the ExecType of its trade.
    restates = number(message, Tag.ExecTransType) > 0
    strategy = number(message, Tag.MultiLegReportingType) == _WHOLE_STRATEGY
    if restates or strategy or not _is_option(message):
        return
    read_directed_order(message)
    what = known_meaning(message, Tag.ExecType)
    rests = not (
        code(message, Tag.OrdType) in _UNPRICED or code(message, Tag.TimeInForce) in _IMMEDIATE
    )
    if what == Meaning.TRADE:
        _read_amount(message, _add_execution(message, Kind.FILL), Tag.LastPx, Tag.LastQty)
    elif rests and Meaning.NEW <= what <= Meaning.CHANGED and field(message, Tag.Price) != ABSENT:
        _read_amount(message, _add_execution(message, Kind.ORDER), Tag.Price, Tag.LeavesQty)
    elif what == Meaning.CHANGED or (rests and what == Meaning.GONE):
        seal(message, _add_execution(message, Kind.ORDER))


@inner
def _add_execution(message: Message, kind: int) -> Record:
    event = add(message, kind)
    event.series = required_series(message, symbol_field(message, Tag.UnderlyingSymbol))
    order = message.fields[field(message, Tag.OrderID)]
    event.key = order_key(message.catalog, message.data, order.start, order.end)
    event.entry = key(message, Tag.ExecID)
    if kind == Kind.ORDER and event.key == NONE:
        note_flaw(message, Flaw.MISSING_FIELD)
    return event


@inner
def _read_amount(message: Message, event: Record, price_tag: int, size_tag: int) -> None:
    side = number(message, Tag.Side)
    if side not in _BUYS and side not in _SELLS:
        note_flaw(message, Flaw.MISSING_FIELD)
    event.side = BID if side in _BUYS else ASK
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
    if marked and _is_option(message):
        event = add(message, Kind.DIRECTED)
        event.series = series(message, ABSENT)
        seal(message, event)


@inner
def read_security_status(message: Message) -> None:
    # With no status at all, it may only tell of a corporate action or the day's prices.
    hints = field(message, Tag.HaltReason) or field(message, Tag.SecurityTradingEvent)
    if is_other_product(message) or not (field(message, Tag.SecurityTradingStatus) or hints):
        return
    status = known_meaning(message, Tag.SecurityTradingStatus)
    if status < Meaning.OPEN:
        return
    event = add(message, Kind.OPEN + status - Meaning.OPEN)
    name_scope(message, event, False, ABSENT)
    if event.series == NONE and event.underlying == NONE:
        note_flaw(message, Flaw.MISSING_FIELD)
    seal(message, event)


@inner
def read_session_status(message: Message) -> None:
    status = known_meaning(message, Tag.TradSesStatus)
    if status >= Meaning.OPEN:
        add(message, Kind.OPEN + status - Meaning.OPEN)


@inner
def read_definition(message: Message) -> None:
    if number(message, Tag.SecurityResponseType) not in _REFUSED_REQUEST:
        _add_listing(message)


@inner
def read_security_list(message: Message) -> None:
    at = field(message, Tag.NoRelatedSym) + 1
    if number(message, Tag.NoRelatedSym) <= 0:
        return
    if at == message.cursor.field_end:
        add_damage(message, Flaw.BAD_GROUP)
    elif check_group(message, Tag.NoRelatedSym, message.fields[at].tag):
        while at < message.cursor.field_end:
            at = focus_entry(message, at)
            _add_listing(message)


@inner
def _add_listing(message: Message) -> None:
    underlying = symbol_field(message, Tag.UnderlyingSymbol)
    listed = series(message, underlying) if _is_option(message) else NONE
    if listed != NONE or message.cursor.flaw != INTACT:
        event = add(message, Kind.LISTING)
        event.series, event.underlying = listed, name(message, underlying)
        seal(message, event)
