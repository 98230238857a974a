"""Which series or class the fields in focus name."""

from ..catalog import name_number, series_number
from ..events import NONE, Flag, Flaw
from ..jit import Record, inline, inner
from ..jit.scanning import INVALID, digits
from ..symbols import ROOT_LENGTH, TERMS_LENGTH, pack_root, pack_terms, parse_osi
from .fields import code, field, key, known_meaning, meaning, name, number
from .meanings import Meaning
from .message import ABSENT, Message, note_flaw, packed
from .tags import Tag
from .values import nth_friday, parse_price

UNSTATED = Meaning.UNKNOWN.value  # in place of a product
_NOT_APPLICABLE, _OPTION = packed("[N/A]"), packed("OPT")
_NO_TYPE = (ABSENT, packed("NONE"), packed("?"))
# The first letter of a CFI code: equities, funds, and two under which indices are found.
_STOCKS = tuple(b"ECMT")
_O, _C, _P, _F, _M, _X, _WEEK = b"OCPFMXw"
_UNDERLYING_ASSET = 3  # its place in an option's CFI code
_OF_STOCKS = (packed("1"), packed("2"), packed("4"), packed("5"))  # CUSIP, SEDOL, ISIN and RIC
_LAST_LETTER = 255
_MONTH, _MONTHLY_WEEK = len("201807"), 3


@inline
def symbol_field(message: Message, tag: int) -> int:
    return ABSENT if code(message, tag) == _NOT_APPLICABLE else field(message, tag)


@inner
def product(message: Message) -> int:
    """OPTION, STOCK, HARMLESS for any other, or UNSTATED."""
    stated, cfi = code(message, Tag.SecurityType), message.fields[field(message, Tag.CFICode)]
    first = message.data[cfi.start] if cfi.end > cfi.start else _X
    has_asset = first == _O and cfi.end - cfi.start > _UNDERLYING_ASSET
    if has_asset and message.data[cfi.start + _UNDERLYING_ASSET] == _F:  # an option on a future
        return Meaning.HARMLESS.value
    if stated == _OPTION:
        return Meaning.OPTION.value
    if stated not in _NO_TYPE:
        return known_meaning(message, Tag.SecurityType)
    if first == _X:
        return UNSTATED
    if first == _O and cfi.end - cfi.start > 1 and message.data[cfi.start + 1] == _M:  # multi-leg
        return Meaning.HARMLESS.value
    if first == _O:
        return Meaning.OPTION.value
    return Meaning.STOCK.value if first in _STOCKS else Meaning.HARMLESS.value


@inline
def is_other_product(message: Message) -> bool:
    """Whether the instrument in focus says that it is neither an option nor an underlying."""
    return product(message) == Meaning.HARMLESS


@inline
def may_be_option(message: Message) -> bool:
    """Whether it may be about an option, in the regular trading session."""
    kind = product(message)
    return kind != Meaning.HARMLESS and kind != Meaning.STOCK and not is_other_session(message)


@inline
def is_other_session(message: Message) -> bool:
    tag = Tag.TradingSessionID.value
    return field(message, tag) != ABSENT and meaning(message, tag, tag) == Meaning.HARMLESS


@inner
def is_elsewhere(message: Message) -> bool:
    """Whether it names another options market. A stock's exchange may have the same letter."""
    tag = Tag.MarketID.value if field(message, Tag.MarketID) else Tag.SecurityExchange.value
    is_option = field(message, Tag.StrikePrice) != ABSENT or product(message) == Meaning.OPTION
    is_clear = is_option or code(message, tag) > _LAST_LETTER
    return is_clear and meaning(message, tag, Tag.MDMkt) == Meaning.OTHER_MARKET


@inner
def series_key(message: Message, default_root: int) -> tuple[int, int]:
    """The root and terms in focus. They are INVALID, and no flaw, if it has no terms or an id."""
    data, fields = message.data, message.fields
    message.cursor.is_guess = False
    for place in range(len(message.profile.osi_symbol)):
        value = fields[field(message, message.profile.osi_symbol[place])]
        if value.end - value.start > TERMS_LENGTH:
            root, terms = parse_osi(data, value.start, value.end)
            if root != INVALID and terms != INVALID:
                return root, terms
    strike, expiry, right = field(message, Tag.StrikePrice), _expiry(message), _right(message)
    has_terms = strike != ABSENT or expiry != ABSENT or field(message, Tag.PutOrCall) != ABSENT
    if not has_terms or product(message) == Meaning.STOCK:
        return INVALID, INVALID
    value = fields[symbol_field(message, Tag.Symbol) or default_root]
    root = pack_root(data, value.start, value.end)
    terms = pack_terms(
        expiry, right == 1, parse_price(data, fields[strike].start, fields[strike].end)
    )
    if root == INVALID or terms == INVALID or not 0 <= right <= 1:
        if field(message, Tag.SecurityID) == ABSENT:
            note_flaw(message, Flaw.BAD_SERIES)
        return INVALID, INVALID
    return root, terms


@inner
def note_naming(message: Message, event: Record, terms: int) -> bool:
    """Call after `series_key`. Returns whether the terms or an id may name a series."""
    if terms != INVALID:
        event.flags |= Flag.GUESSED * message.cursor.is_guess
        return True
    identifier, kind = key(message, Tag.SecurityID), product(message)
    if identifier == key(message, Tag.Symbol) or kind == Meaning.STOCK:
        return False
    event.instrument = identifier
    if kind == UNSTATED and code(message, Tag.SecurityIDSource) in _OF_STOCKS:
        event.flags |= Flag.OR_STOCK
    return identifier != NONE


@inner
def name_series(message: Message, event: Record, default_root: int) -> bool:
    """Point an event at the series in focus. Returns False if it names none."""
    root, terms = series_key(message, default_root)
    event.series = series_number(message.catalog, root, terms)
    return note_naming(message, event, terms)


@inner
def plain_series(message: Message) -> int:
    """The series in focus if it is spelt in full, or else NONE. It notes no flaw."""
    flaw = message.cursor.flaw
    root, terms = series_key(message, ABSENT)
    message.cursor.flaw = flaw
    return NONE if message.cursor.is_guess else series_number(message.catalog, root, terms)


@inner
def _expiry(message: Message) -> int:
    """A month or a week with no day is guessed to mean its usual Friday."""
    if field(message, Tag.MaturityDate) != ABSENT:
        return number(message, Tag.MaturityDate)
    value, data = message.fields[field(message, Tag.MaturityMonthYear)], message.data
    length, week = value.end - value.start, _MONTHLY_WEEK
    if length < _MONTH:
        return INVALID if length else ABSENT
    if length == _MONTH + 2 and data[value.start + _MONTH] | 32 == _WEEK:
        week = digits(data, value.end - 1, value.end)
    elif length > _MONTH:
        return number(message, Tag.MaturityMonthYear)
    month, day = digits(data, value.start, value.start + _MONTH), number(message, Tag.MaturityDay)
    if field(message, Tag.MaturityDay) == ABSENT and month > 0:
        day, message.cursor.is_guess = nth_friday(month // 100, month % 100, week), True
    return month * 100 + day if month > 0 and 0 < day < 32 else INVALID


@inner
def _right(message: Message) -> int:
    """1 for a call and 0 for a put, as PutOrCall has it."""
    if field(message, Tag.PutOrCall) != ABSENT:
        return number(message, Tag.PutOrCall)
    cfi = message.fields[field(message, Tag.CFICode)]
    if cfi.end - cfi.start < 2 or message.data[cfi.start] != _O:
        return INVALID
    letter = message.data[cfi.start + 1]
    return 1 if letter == _C else 0 if letter == _P else INVALID


@inner
def name_scope(message: Message, event: Record, whole_class: bool, default_class: int) -> bool:
    """Point an event at the series in focus, or else at the class. False if it names neither."""
    underlying = symbol_field(message, Tag.UnderlyingSymbol) or default_class
    symbol = symbol_field(message, Tag.Symbol)
    is_series = name_series(message, event, underlying)
    if event.series == NONE and (whole_class or not is_series or event.flags & Flag.OR_STOCK):
        chosen = (underlying or symbol) if whole_class else (symbol or underlying)
        event.underlying = name(message, chosen)
    else:
        event.underlying = name(message, underlying)
    if whole_class and event.underlying == NONE and event.series != NONE:
        root, end = message.catalog.symbols[event.series], ROOT_LENGTH
        while root[end - 1] == 32:
            end -= 1
        event.underlying = name_number(message.catalog, root, 0, end)
    if whole_class:
        event.series = event.instrument = NONE
        event.flags &= ~Flag.GUESSED
    return bool(event.series or event.instrument or event.underlying)
