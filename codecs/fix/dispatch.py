"""One framed message to its events, by its MsgType."""

from ..events import MAX_SIZE, NONE, UNSEQUENCED, Flag, Flaw, Kind
from ..jit import inner
from . import listings, order_names, quoting, status, trading
from .answers import read_ack, read_reject
from .cancels import read_cancel
from .fields import check_repeats, code, known_meaning, meaning, number
from .frame import INTACT
from .header import read_badge, read_header, read_sequence_reset
from .market_data import read_increment, read_snapshot
from .meanings import Meaning
from .message import ABSENT, Message, add, add_damage, focus, note_flaw, packed
from .profile import IN_MESSAGE
from .tags import Tag

_REJECT, _BUSINESS_REJECT = packed("3"), packed("j")
_QUOTE_ACK = packed("CW")
_ACKS = (packed("b"), packed("AI"), _QUOTE_ACK)
_EXECUTION, _NEW_ORDER = packed("8"), packed("D")
_SECURITY_STATUS, _SESSION_STATUS = packed("f"), packed("h")
_DEFINITION, _DEFINITION_UPDATE = packed("d"), packed("BP")
_LISTS, _LIST_UPDATES = (packed("y"), packed("AA")), (packed("BK"), packed("BR"))
_SNAPSHOT, _INCREMENT = packed("W"), packed("X")
_LOGON, _LOGOUT, _SEQUENCE_RESET = packed("A"), packed("5"), packed("4")
_OF_A_USER = (packed("BF"), packed("CB"))


@inner
def read_message(message: Message) -> int:
    cursor = message.cursor
    focus(message, 1, 2)
    what = code(message, Tag.MsgType)
    from_member = what in quoting.FROM_MEMBER
    entry_tag = Tag.QuoteSetID.value if what == quoting.MASS_QUOTE else ABSENT
    read_header(message, from_member, Tag.MDUpdateAction.value if what == _INCREMENT else entry_tag)
    cursor.badge = NONE
    if from_member or what in _ACKS or what in (_EXECUTION, _NEW_ORDER, _BUSINESS_REJECT):
        read_badge(message, from_member)
        check_repeats(message, IN_MESSAGE)
    elif what == _SEQUENCE_RESET:
        read_sequence_reset(message)
    elif what == _LOGON and cursor.sequence == 1:
        cursor.event_flags |= Flag.RESTARTS
    if cursor.flaw == Flaw.BAD_TIME:  # It gives up its number, so that a gap brackets its time.
        cursor.span = UNSEQUENCED
    if cursor.flaw == INTACT:
        _read_body(message, what)
    if cursor.flaw != INTACT:
        add_damage(message, cursor.flaw)
    elif cursor.event_count == cursor.first_event:
        _add_heartbeat(message, what in _ACKS)
    if what == _EXECUTION and trading.is_of_an_order(message):
        order_names.note_report(message)
    elif what in order_names.REQUESTS:
        order_names.note_requests(message, what)
    cursor.flaw = INTACT  # Looking at the product again may note a flaw again.
    return what


@inner
def _add_heartbeat(message: Message, is_ack: bool) -> None:
    """A message that changes nothing only shows that its connection was alive when it was sent."""
    event = add(message, Kind.HEARTBEAT)
    event.time = max(message.cursor.sent, 0) or event.time
    event.badge = event.badge if is_ack else NONE


@inner
def _read_body(message: Message, what: int) -> None:
    if what == quoting.MASS_QUOTE:
        quoting.read_mass_quote(message)
    elif what == quoting.QUOTE:
        quoting.read_quote(message)
    elif what == quoting.CANCEL:
        read_cancel(message)
    elif what in _ACKS:
        read_ack(message, Tag.QuoteAckStatus.value if what == _QUOTE_ACK else Tag.QuoteStatus.value)
    elif what in (_REJECT, _BUSINESS_REJECT):
        read_reject(message)
    elif what == _EXECUTION:
        trading.read_execution(message)
    elif what == _NEW_ORDER:
        trading.read_directed_order(message)
    elif what == _SECURITY_STATUS:
        status.read_security_status(message)
    elif what == _SESSION_STATUS:
        status.read_session_status(message)
    elif what in (_DEFINITION, _DEFINITION_UPDATE):
        listings.read_definition(message, what == _DEFINITION_UPDATE)
    elif what in _LISTS or what in _LIST_UPDATES:
        listings.read_security_list(message, what in _LIST_UPDATES)
    elif what in _OF_A_USER:
        known_meaning(message, Tag.UserStatus)
    elif what == _SNAPSHOT:
        read_snapshot(message)
    elif what == _INCREMENT:
        read_increment(message)
    elif what == _LOGON:
        add(message, Kind.LOGON).size[0] = min(max(number(message, Tag.HeartBtInt), 0), MAX_SIZE)
    elif what == _LOGOUT:
        add(message, Kind.LOGOUT)
    elif meaning(message, Tag.MsgType, Tag.MsgType) == Meaning.UNKNOWN:
        # A certification's exchange acts on no other type, and marks what it set aside as such.
        note_flaw(message, INTACT if message.profile.is_certification else Flaw.UNKNOWN_TYPE.value)
