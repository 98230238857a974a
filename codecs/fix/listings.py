"""Security definitions and lists, and updates to them."""

from ..events import ADDED, NONE, Flaw, Kind
from ..jit import inner
from .fields import code, field, key, name, number
from .frame import INTACT
from .groups import check_group, focus_entry
from .instrument import name_series, product, symbol_field
from .meanings import Meaning
from .message import ABSENT, Message, add, add_damage, focus, packed, seal
from .tags import Tag

_REFUSED_REQUEST = (5, 6)
_ADD, _DELETE = packed("A"), packed("D")
_INACTIVE = (2, 4, 5)  # SecurityStatus: inactive, expired, delisted


@inner
def read_definition(message: Message, is_update: bool) -> None:
    if number(message, Tag.SecurityResponseType) not in _REFUSED_REQUEST:
        _add_listing(message, code(message, Tag.SecurityUpdateAction), is_update, ABSENT)


@inner
def read_security_list(message: Message, is_update: bool) -> None:
    count, action = field(message, Tag.NoRelatedSym), code(message, Tag.SecurityUpdateAction)
    if number(message, Tag.NoRelatedSym) <= 0:
        return
    at = count + 1
    focus(message, 1, count)  # A list of derivatives names their underlying before them.
    underlying = symbol_field(message, Tag.UnderlyingSymbol)
    if at == message.cursor.field_end:
        add_damage(message, Flaw.BAD_GROUP)
    elif check_group(message, Tag.NoRelatedSym, message.fields[at].tag):
        while at < message.cursor.field_end:
            at = focus_entry(message, at)
            own = code(message, Tag.ListUpdateAction) or action
            _add_listing(message, own, is_update, underlying)


@inner
def _add_listing(message: Message, action: int, is_update: bool, underlying: int) -> None:
    """A listing with no series only tells the stream that an id is a stock's, or of no interest."""
    kind, event = product(message), add(message, Kind.LISTING)
    underlying = symbol_field(message, Tag.UnderlyingSymbol) or underlying
    is_option = kind != Meaning.HARMLESS and kind != Meaning.STOCK
    is_named = is_option and name_series(message, event, underlying)
    if action == _DELETE or number(message, Tag.SecurityStatus) in _INACTIVE:
        event.kind, event.underlying = Kind.DELISTING, name(message, underlying)
    elif event.series != NONE:
        event.instrument, event.underlying = key(message, Tag.SecurityID), name(message, underlying)
        event.condition = ADDED * (is_update and action == _ADD)
    else:
        is_named = not is_option and field(message, Tag.SecurityID) != ABSENT
        event.instrument = key(message, Tag.SecurityID)
        if kind == Meaning.STOCK:
            event.underlying = name(message, symbol_field(message, Tag.Symbol))
        elif is_option and field(message, Tag.StrikePrice) != ABSENT:
            message.cursor.flaw = message.cursor.flaw or Flaw.BAD_SERIES.value
    if not is_named and message.cursor.flaw == INTACT:
        message.cursor.event_count -= 1
    seal(message, event)
