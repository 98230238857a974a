"""QuoteCancel, which a member or the exchange may send."""

from ..events import NONE, Flag, Flaw, Kind
from ..jit import inner
from .fields import check_repeats, field, key, known_meaning, number
from .frame import INTACT
from .groups import check_group, focus_entry
from .header import read_badge
from .instrument import is_other_product, is_other_session, may_be_option, name_scope
from .meanings import Meaning
from .message import ABSENT, Message, add, add_damage, focus, note_flaw, seal
from .profile import IN_INSTRUMENT
from .tags import Tag


@inner
def read_cancel(message: Message) -> None:
    scope = _scope(message)
    keys = key(message, Tag.QuoteID) or key(message, Tag.QuoteMsgID), key(message, Tag.QuoteMsgID)
    if scope > Meaning.HARMLESS and not is_other_session(message):
        _add_cancels(message, scope, keys)
    if message.cursor.flaw == INTACT and message.cursor.event_count == message.cursor.first_event:
        event = add(message, Kind.HEARTBEAT)  # It cancels no option, so neither does its ack.
        event.key, event.entry = keys
    else:
        _add_other_badge(message)


@inner
def _add_cancels(message: Message, scope: int, keys: tuple[int, int]) -> None:
    count = field(message, Tag.NoQuoteEntries)
    if scope == Meaning.OF_ALL or number(message, Tag.NoQuoteEntries) <= 0:
        _add_cancel(message, scope, keys)
    elif count + 1 == message.cursor.field_end:
        add_damage(message, Flaw.BAD_GROUP)
    elif check_group(message, Tag.NoQuoteEntries, message.fields[count + 1].tag):
        at = count + 1
        while at < message.cursor.field_end:
            at = focus_entry(message, at)
            _add_cancel(message, scope, keys)


@inner
def _scope(message: Message) -> int:
    scope = known_meaning(message, Tag.QuoteCancelType)
    if scope != Meaning.OF_QUOTE_TYPE:
        return scope
    is_firm = known_meaning(message, Tag.QuoteType) == Meaning.FIRM
    return Meaning.OF_ALL.value if is_firm else Meaning.HARMLESS.value


@inner
def _add_cancel(message: Message, scope: int, keys: tuple[int, int]) -> None:
    is_by_name = scope != Meaning.OF_ALL and scope != Meaning.OF_SECURITY_TYPE
    if scope == Meaning.OF_SECURITY_TYPE and not may_be_option(message):
        return
    if is_by_name and is_other_product(message):
        return
    event = add(message, Kind.PURGE)
    event.key, event.entry = keys
    if is_by_name:
        check_repeats(message, IN_INSTRUMENT)
        is_named = name_scope(message, event, scope == Meaning.OF_UNDERLYING, ABSENT)
        if not (event.key != NONE if scope == Meaning.OF_MESSAGE else is_named):
            note_flaw(message, Flaw.MISSING_FIELD)
    if scope == Meaning.OF_MESSAGE:
        event.flags |= Flag.NAMED
        event.condition = Flaw.NAMED_PURGE
    seal(message, event)


@inner
def _add_other_badge(message: Message) -> None:
    """Only the stream can tell who sent it, so a void event gives the badge if the exchange did."""
    cursor = message.cursor
    if cursor.flaw == INTACT and cursor.event_count > cursor.first_event:
        focus(message, 1, cursor.field_end)
        read_badge(message, False)
        add(message, Kind.VOID)
        cursor.flaw = INTACT
