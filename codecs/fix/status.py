"""The status of a security or of a trading session."""

from ..events import Flaw, Kind
from ..jit import inner
from .fields import check_repeats, field, known_meaning, meaning, number
from .instrument import is_elsewhere, is_other_product, name_scope
from .meanings import Meaning
from .message import ABSENT, Message, add, note_flaw, seal
from .profile import IN_INSTRUMENT, IN_TERMS
from .tags import Tag
from .values import is_date_of

# Each tag that may narrow a session's status, with the one among whose values it is looked up.
_NARROWING = (
    (Tag.TradingSessionID.value, Tag.TradingSessionID.value),
    (Tag.TradingSessionSubID.value, Tag.TradingSessionSubID.value),
    (Tag.MarketSegmentID.value, Tag.MarketSegmentID.value),
    (Tag.SecurityGroup.value, Tag.SecurityGroup.value),
    (Tag.MarketID.value, Tag.MDMkt.value),
)


@inner
def read_security_status(message: Message) -> None:
    # With no status at all, it may only tell of a corporate action or the day's prices.
    hints = field(message, Tag.HaltReason) or field(message, Tag.SecurityTradingEvent)
    is_stated = field(message, Tag.SecurityTradingStatus) or hints
    if is_other_product(message) or not is_stated or _session(message) == Meaning.OTHER_MARKET:
        return
    check_repeats(message, IN_INSTRUMENT | IN_TERMS)
    status = known_meaning(message, Tag.SecurityTradingStatus)
    if status >= Meaning.OPEN:
        event = add(message, Kind.OPEN + status - Meaning.OPEN)
        if not name_scope(message, event, False, ABSENT):
            note_flaw(message, Flaw.MISSING_FIELD)
        seal(message, event)


@inner
def read_session_status(message: Message) -> None:
    session = _session(message)
    if is_other_product(message) or session == Meaning.OTHER_MARKET:
        return
    check_repeats(message, IN_INSTRUMENT | IN_TERMS)
    status = known_meaning(message, Tag.TradSesStatus)
    if status < Meaning.OPEN:
        return
    event = add(message, Kind.OPEN + status - Meaning.OPEN)
    if name_scope(message, event, False, ABSENT):
        event.kind = Kind.OPEN.value if status == Meaning.RESUME else event.kind
    elif session == Meaning.UNKNOWN and status != Meaning.RESUME:
        note_flaw(message, Flaw.UNKNOWN_SESSION)
    seal(message, event)


@inner
def _session(message: Message) -> int:
    """Whether the message is about this market's regular session, another, or an unknown one."""
    found, stated = Meaning.THIS_MARKET.value, number(message, Tag.TradeDate)
    if is_elsewhere(message) or (stated > 0 and not is_date_of(stated, message.cursor.time)):
        return Meaning.OTHER_MARKET.value
    for tag, like in _NARROWING:
        named = meaning(message, tag, like) if field(message, tag) != ABSENT else found
        if named == Meaning.HARMLESS or named == Meaning.OTHER_MARKET:
            return Meaning.OTHER_MARKET.value
        found = min(found, named)
    return found
