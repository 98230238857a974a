"""Which series or class the fields in focus name."""

from ..catalog import name_number, series_number
from ..events import NONE, Flaw
from ..jit import Record, inline, inner
from ..jit.scanning import INVALID
from ..symbols import ROOT_LENGTH, TERMS_LENGTH, pack_root, pack_terms, parse_osi
from .fields import code, field, name, number
from .message import ABSENT, Message, note_flaw, packed
from .tags import Tag
from .values import parse_price

_NOT_APPLICABLE, _OPTION, _STOCK = packed("[N/A]"), packed("OPT"), packed("CS")


@inline
def symbol_field(message: Message, tag: int) -> int:
    return ABSENT if code(message, tag) == _NOT_APPLICABLE else field(message, tag)


@inline
def is_other_product(message: Message) -> bool:
    """Whether the instrument in focus says that it is neither an option nor a stock."""
    product = code(message, Tag.SecurityType)
    return product != ABSENT and product != _OPTION and product != _STOCK


@inner
def series_key(message: Message, default_root: int) -> tuple[int, int]:
    """The root and terms in focus. They are INVALID, and no flaw, if it has no terms at all."""
    data, fields = message.data, message.fields
    for place in range(len(message.profile.osi_symbol)):
        value = fields[field(message, message.profile.osi_symbol[place])]
        if value.end - value.start > TERMS_LENGTH:
            root, terms = parse_osi(data, value.start, value.end)
            if root != INVALID and terms != INVALID:
                return root, terms
    strike, expiry, right = field(message, Tag.StrikePrice), _expiry(message), _right(message)
    has_terms = strike != ABSENT or expiry != ABSENT or field(message, Tag.PutOrCall) != ABSENT
    if not has_terms or code(message, Tag.SecurityType) == _STOCK:
        return INVALID, INVALID
    value = fields[symbol_field(message, Tag.Symbol) or default_root]
    root = pack_root(data, value.start, value.end)
    terms = pack_terms(
        expiry, right == 1, parse_price(data, fields[strike].start, fields[strike].end)
    )
    if root == INVALID or terms == INVALID or not 0 <= right <= 1:
        note_flaw(message, Flaw.BAD_SERIES)
        return INVALID, INVALID
    return root, terms


@inner
def series(message: Message, default_root: int) -> int:
    root, terms = series_key(message, default_root)
    return series_number(message.catalog, root, terms)


@inner
def required_series(message: Message, default_root: int) -> int:
    found = series(message, default_root)
    if found == NONE:
        note_flaw(message, Flaw.BAD_SERIES)
    return found


@inner
def _expiry(message: Message) -> int:
    if field(message, Tag.MaturityDate) != ABSENT:
        return number(message, Tag.MaturityDate)
    if field(message, Tag.MaturityMonthYear) == ABSENT:
        return ABSENT
    month, day = number(message, Tag.MaturityMonthYear), number(message, Tag.MaturityDay)
    if month >= 10**6:
        return month
    return month * 100 + day if month > 0 and 0 < day < 32 else INVALID


@inner
def _right(message: Message) -> int:
    """1 for a call and 0 for a put, as PutOrCall has it."""
    if field(message, Tag.PutOrCall) != ABSENT:
        return number(message, Tag.PutOrCall)
    cfi = message.fields[field(message, Tag.CFICode)]
    if cfi.end - cfi.start < 2 or message.data[cfi.start] != 79:  # "O"
        return INVALID
    letter = message.data[cfi.start + 1]
    return 1 if letter == 67 else 0 if letter == 80 else INVALID


@inner
def name_scope(message: Message, event: Record, whole_class: bool, default_class: int) -> None:
    """Point an event at the series in focus, or else at the class, or else at nothing."""
    underlying = symbol_field(message, Tag.UnderlyingSymbol) or default_class
    event.series = series(message, underlying)
    if event.series == NONE:
        symbol = symbol_field(message, Tag.Symbol)
        event.underlying = name(
            message, (underlying or symbol) if whole_class else (symbol or underlying)
        )
        if event.underlying == NONE and field(message, Tag.SecurityID) != ABSENT:
            note_flaw(message, Flaw.BAD_SERIES)
        return
    event.underlying = name(message, underlying)
    if whole_class:
        if event.underlying == NONE:
            root, end = message.catalog.symbols[event.series], ROOT_LENGTH
            while root[end - 1] == 32:
                end -= 1
            event.underlying = name_number(message.catalog, root, 0, end)
        event.series = NONE
