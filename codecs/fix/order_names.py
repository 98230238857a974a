"""ClOrdIDs, which tie an order's reports to each other and to the member's requests."""

from ..events import ASK, BID, NONE, Flag, Flaw, Kind
from ..jit import Record, inner
from ..order_notes import Note
from .fields import code, field, key, meaning, number
from .frame import INTACT
from .groups import next_field
from .instrument import may_be_option
from .meanings import Meaning
from .message import ABSENT, Message, add, add_damage, focus, packed
from .tags import Tag
from .trading import BUYS, ENDED, FLEETING, display_varies, displayed
from .values import parse_price

_LIST = packed("E")
_CHANGES = (packed("G"), packed("t"))
REQUESTS = (packed("D"), packed("s"), _LIST, *_CHANGES)
_NO_ID = (ABSENT, *map(packed, ("NONE", "None", "none", "0", "N/A", "UNKNOWN")))
_REPLACED, _FILLED = packed("5"), packed("2")
_DUPLICATE = 6  # OrdRejReason


@inner
def note_requests(message: Message, what: int) -> None:
    """Each order of a list has its own terms. The sides of a cross share theirs."""
    end, is_understood = message.cursor.field_end, True
    at = next_field(message, 1, Tag.ClOrdID, Tag.ClOrdID)
    while at < end:
        following = next_field(message, at + 1, Tag.ClOrdID, Tag.ClOrdID)
        focus(message, at, following)
        name = key(message, Tag.ClOrdID)
        if what != _LIST:
            focus(message, 1, end)
        if may_be_option(message):
            says = Note.ASKS_CHANGE.value if what in _CHANGES else Note.ASKS_NEW.value
            is_understood &= _note_request(message, name, says)
        at = following
    focus(message, 1, end)
    if not is_understood:
        add_damage(message, Flaw.RESERVE_ORDER)
        _add_note(message, NONE, Note.STANDS)  # The stream looks for notes by the last event.


@inner
def _note_request(message: Message, name: int, says: int) -> bool:
    """Returns whether its terms are understood."""
    message.cursor.flaw = INTACT
    shown = 0 if code(message, Tag.TimeInForce) in FLEETING else displayed(message)
    is_understood = message.cursor.flaw == INTACT and not display_varies(message)
    message.cursor.flaw = INTACT
    note, limit = _add_note(message, name, says), message.fields[field(message, Tag.Price)]
    note.side = BID if number(message, Tag.Side) in BUYS else ASK
    note.price[BID], note.size[BID] = parse_price(message.data, limit.start, limit.end), shown
    return bool(is_understood)


@inner
def note_report(message: Message) -> None:
    what, state = meaning(message, Tag.ExecType, Tag.ExecType), code(message, Tag.OrdStatus)
    name, earlier = key(message, Tag.ClOrdID), key(message, Tag.OrigClOrdID)
    has_id = code(message, Tag.OrderID) not in _NO_ID
    says = Note.STANDS.value
    if what in (Meaning.REJECTED.value, Meaning.RESTATED.value):
        # A refusal to replace an order, or to take its ClOrdID twice, leaves that order standing.
        earlier = NONE
        is_over = state in ENDED or (state == ABSENT and what == Meaning.REJECTED)
        if is_over and number(message, Tag.OrdRejReason) != _DUPLICATE:
            says, earlier = Note.REJECTED.value, NONE if has_id else name
    elif what == Meaning.GONE:
        says, earlier = Note.ENDED.value, earlier or (NONE if has_id else name)
    elif what == Meaning.CHANGED:
        earlier = earlier or (name if code(message, Tag.ExecType) == _REPLACED else NONE)
    else:
        earlier = NONE
        if what == Meaning.TRADE and (state == _FILLED or number(message, Tag.LeavesQty) == 0):
            says = Note.ENDED.value
    _add_note(message, name, says).key = earlier


@inner
def _add_note(message: Message, name: int, says: int) -> Record:
    note = add(message, Kind.VOID)
    note.entry, note.condition = name, says
    note.flags |= Flag.ORDER_NOTE
    return note
