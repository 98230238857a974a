"""The exchange's answers to quotes and cancels, and its reports that quotes are gone."""

from ..events import NONE, Flag, Flaw, Kind
from ..jit import inner
from .fields import code, field, key, known_meaning, meaning, number
from .frame import INTACT
from .groups import check_sets, entry_key, focus_part, next_field, set_key
from .instrument import is_other_product, may_be_option, name_scope, plain_series, symbol_field
from .meanings import Meaning
from .message import ABSENT, Message, add, add_damage, note_flaw, seal
from .quoting import FROM_MEMBER
from .tags import Tag

_TRADED = 21  # QuoteStatus


@inner
def read_reject(message: Message) -> None:
    """A Reject or a BusinessMessageReject names a message by its number, or else by its id."""
    what, rejected = code(message, Tag.RefMsgType), number(message, Tag.RefSeqNum)
    identifier = key(message, Tag.BusinessRejectRefID)
    if what != ABSENT and what not in FROM_MEMBER:
        return
    if rejected > 0 or identifier != NONE:
        event = add(message, Kind.REJECTION)
        event.key = rejected if rejected > 0 else identifier
        event.flags |= Flag.BY_NUMBER.value if rejected > 0 else Flag.ANSWER.value
    elif what != ABSENT:
        add_damage(message, Flaw.MISSING_FIELD)


@inner
def read_ack(message: Message, status_tag: int) -> None:
    """Read a MassQuoteAcknowledgement, a QuoteStatusReport or a QuoteAck."""
    cursor, is_stated = message.cursor, field(message, status_tag) != ABSENT
    status = known_meaning(message, status_tag) if is_stated else Meaning.HARMLESS.value
    if not is_stated and field(message, Tag.QuoteRejectReason) != ABSENT:
        status = Meaning.REJECTED.value
    if status == Meaning.REJECTED and field(message, Tag.QuoteStatusReqID) != ABSENT:
        return  # It is the query that is rejected.
    if status == Meaning.REJECTED and field(message, Tag.QuoteEntryStatus) != ABSENT:
        status = Meaning.ACCEPTED.value  # Each entry has a status of its own.
    message_id = key(message, Tag.QuoteMsgID)
    quote_id = key(message, Tag.QuoteID) or message_id
    at = next_field(message, 1, Tag.QuoteSetID, Tag.QuoteEntryID)
    has_sets = at < cursor.field_end
    if status == Meaning.UNKNOWN or (not has_sets and is_other_product(message)):
        return
    series = NONE if has_sets else plain_series(message)
    if status == Meaning.OF_ALL or (status >= Meaning.OF_SYMBOL and not has_sets):
        _add_purge(message, status, quote_id, ABSENT)
        if cursor.event_count > cursor.first_event and status == Meaning.OF_MESSAGE:
            message.events[cursor.first_event].entry = message_id
    elif status == Meaning.HARMLESS and _shows_empty_side(message):
        add_damage(message, Flaw.UNKNOWN_VALUE)
    elif status != Meaning.REJECTED and check_sets(message):
        _read_sets(message, at, status, quote_id)
    is_answer = status == Meaning.ACCEPTED or status == Meaning.REJECTED
    if is_answer and cursor.event_count == cursor.first_event and cursor.flaw == INTACT:
        event = add(message, Kind.REJECTION)
        event.key, event.entry, event.series = quote_id, message_id, series
        event.flags |= Flag.ANSWER
        if status == Meaning.ACCEPTED:
            event.kind, event.time = Kind.HEARTBEAT, max(cursor.sent, 0) or event.time


@inner
def _shows_empty_side(message: Message) -> bool:
    """Whether it reports a trade that used up a side, of which no fill may be captured."""
    is_traded = number(message, Tag.QuoteStatus) == _TRADED
    return is_traded and 0 in (number(message, Tag.BidSize), number(message, Tag.OfferSize))


@inner
def _read_sets(message: Message, at: int, status: int, quote_id: int) -> None:
    underlying, of_set = ABSENT, NONE
    while at < message.cursor.field_end:
        end = focus_part(message, at)
        own = meaning(message, Tag.QuoteEntryStatus, Tag.QuoteStatus)
        if message.fields[at].tag == Tag.QuoteSetID:
            underlying, of_set = symbol_field(message, Tag.UnderlyingSymbol), set_key(message)
            if status >= Meaning.OF_SYMBOL and number(message, Tag.NoQuoteEntries) <= 0:
                if underlying == ABSENT and status != Meaning.OF_SECURITY_TYPE:
                    note_flaw(message, Flaw.NAMED_PURGE)
                _add_purge(message, status, quote_id, ABSENT)
        elif own == Meaning.REJECTED or field(message, Tag.QuoteEntryRejectReason) != ABSENT:
            event = add(message, Kind.REJECTION)
            event.key, event.entry = quote_id, entry_key(message, of_set)
            event.flags |= Flag.ANSWER
        elif own >= Meaning.OF_SYMBOL or (status >= Meaning.OF_SYMBOL and own != Meaning.ACCEPTED):
            scope, count = max(status, Meaning.OF_SYMBOL.value), message.cursor.event_count
            _add_purge(message, scope, quote_id, underlying)
            event = message.events[count]
            names_nothing = not (event.series or event.instrument or field(message, Tag.Symbol))
            is_of_entry = scope == Meaning.OF_SYMBOL or scope == Meaning.OF_MESSAGE
            if message.cursor.event_count > count and names_nothing and is_of_entry:
                event.entry, event.condition = entry_key(message, of_set), Flaw.NAMED_PURGE
        elif own == Meaning.UNKNOWN and field(message, Tag.QuoteEntryStatus) != ABSENT:
            add_damage(message, Flaw.UNKNOWN_VALUE)
        at = end


@inner
def _add_purge(message: Message, scope: int, quote_id: int, underlying: int) -> None:
    """Its `condition` is the flaw that it has, unless the stream finds what it answers."""
    if is_other_product(message) or (
        scope == Meaning.OF_SECURITY_TYPE and not may_be_option(message)
    ):
        return
    event = add(message, Kind.PURGE)
    event.key = quote_id
    event.flags |= Flag.ACK
    if scope != Meaning.OF_ALL:
        is_named = name_scope(message, event, scope == Meaning.OF_UNDERLYING, underlying)
        lacks_name = not is_named and (scope == Meaning.OF_SYMBOL or scope == Meaning.OF_UNDERLYING)
        event.condition = Flaw.MISSING_FIELD * lacks_name
        if quote_id != NONE and (
            scope == Meaning.OF_MESSAGE or (lacks_name and scope == Meaning.OF_SYMBOL)
        ):
            event.flags |= Flag.NAMED
    seal(message, event)
