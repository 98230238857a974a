"""What every message says of itself: its time, connection, number and badge."""

from ..catalog import MAX_NAME_BYTES, name_number
from ..events import MAX_SIZE, NONE, UNSEQUENCED, Flag, Flaw, Kind
from ..jit import inline, inner
from ..jit.scanning import INVALID, digits
from .fields import code, field, first_field, name, number, timestamp
from .groups import next_field
from .message import ABSENT, YES, Message, add, focus, note_flaw
from .tags import Tag
from .values import parse_time

# A connection is named SENDER>TARGET, and each party has any SubID in brackets.
TO, OPENS_SUB_ID, CLOSES_SUB_ID = b">[]"


@inner
def read_header(message: Message, from_member: bool, entry_tag: int) -> None:
    """Entries that open with `entry_tag` have times of their own. Leaves all fields in focus."""
    cursor = message.cursor
    focus(message, 1, cursor.field_end)
    cursor.event_flags = Flag.RESENT.value if code(message, Tag.PossDupFlag) == YES else 0
    if code(message, Tag.PossResend) == YES:
        cursor.event_flags |= Flag.REPEATED
    cursor.sequence = number(message, Tag.MsgSeqNum)
    cursor.span = 1 if cursor.sequence > 0 else UNSEQUENCED
    if cursor.sequence == INVALID and field(message, Tag.MsgSeqNum) != ABSENT:
        note_flaw(message, Flaw.BAD_FIELD)
    cursor.connection = _connection(message, False, True)
    if cursor.connection != NONE and message.catalog.names[cursor.connection].peer == NONE:
        _link_names(message)
    sent = message.fields[field(message, Tag.SendingTime)]
    cursor.sent = parse_time(message.data, sent.start, sent.end)
    cursor.sent_length = sent.end - sent.start
    if entry_tag != ABSENT:
        cursor.focus_end = next_field(message, 1, entry_tag, entry_tag)
    time = first_field(message, message.profile.time)
    if from_member and cursor.event_flags & Flag.RESENT:
        # The exchange had it only when it came again.
        time = field(message, Tag.SendingTime) or time
    cursor.focus_end = cursor.field_end
    cursor.time = timestamp(message, time or first_field(message, message.profile.time))


@inner
def read_badge(message: Message, from_member: bool) -> None:
    profile, cursor = message.profile, message.cursor
    cursor.event_flags &= ~(Flag.REQUEST | Flag.ANY_BADGE | Flag.ON_BEHALF)
    tags = profile.badge if from_member else profile.badge_from_exchange
    at = _party(message, profile.badge_party_role) or first_field(message, tags)
    cursor.badge = name(message, at)
    if from_member:
        cursor.event_flags |= Flag.REQUEST
    if cursor.badge == NONE:
        note_flaw(message, Flaw.MISSING_FIELD)
    elif message.fields[at].tag == (Tag.SenderCompID if from_member else Tag.TargetCompID):
        cursor.event_flags |= Flag.ANY_BADGE
    elif message.fields[at].tag == (Tag.OnBehalfOfCompID if from_member else Tag.DeliverToCompID):
        cursor.event_flags |= Flag.ANY_BADGE | Flag.ON_BEHALF


@inner
def read_sequence_reset(message: Message) -> None:
    cursor, following = message.cursor, number(message, Tag.NewSeqNo)
    if following < 1:
        note_flaw(message, Flaw.MISSING_FIELD)
    elif code(message, Tag.GapFillFlag) != YES:
        if cursor.span != UNSEQUENCED:  # its own number may show that something is missing
            own = add(message, Kind.HEARTBEAT)
            own.span, own.flags, cursor.first_event = 0, Flag.RESENT, cursor.event_count
        cursor.sequence, cursor.span = following, 0
        cursor.event_flags |= Flag.RESTARTS
    elif cursor.span != UNSEQUENCED:
        cursor.span = max(1, min(following - cursor.sequence, MAX_SIZE))
        cursor.event_flags |= Flag.RESENT


@inner
def _party(message: Message, role: int) -> int:
    party, fields = ABSENT, message.fields
    for at in range(1, message.cursor.field_end if role else 0):
        if fields[at].tag == Tag.PartyID:
            party = at
        elif fields[at].tag == Tag.PartyRole:
            stated = digits(message.data, fields[at].start, fields[at].end)
            if stated == role:
                return party
    return ABSENT


@inner
def _link_names(message: Message) -> None:
    """The stream settles whether SubIDs tell two sessions apart, so it needs both names."""
    names, own = message.catalog.names, message.cursor.connection
    peer = _connection(message, True, True)
    plain, plain_peer = _connection(message, False, False), _connection(message, True, False)
    names[own].peer, names[peer].peer = peer, own
    names[plain].peer, names[plain_peer].peer = plain_peer, plain
    if plain != own:
        names[own].plain, names[peer].plain = plain, plain_peer


@inner
def _connection(message: Message, reverse: bool, with_sub_ids: bool) -> int:
    length = 0
    for is_target in (reverse, not reverse):
        party = Tag.TargetCompID.value if is_target else Tag.SenderCompID.value
        sub_id = Tag.TargetSubID.value if is_target else Tag.SenderSubID.value
        length = _spell(message, length, party)
        if with_sub_ids and field(message, sub_id) != ABSENT:
            length = _spell(message, _put(message, length, OPENS_SUB_ID), sub_id)
            length = _put(message, length, CLOSES_SUB_ID)
        length = _put(message, length, TO)
    if length - 1 > MAX_NAME_BYTES:
        note_flaw(message, Flaw.BAD_NAME)
        return NONE
    return name_number(message.catalog, message.scratch, 0, length - 1)


@inline
def _spell(message: Message, length: int, tag: int) -> int:
    value = message.fields[field(message, tag)]
    for at in range(value.start, value.end):
        length = _put(message, length, message.data[at])
    return length


@inline
def _put(message: Message, length: int, byte: int) -> int:
    message.scratch[min(length, MAX_NAME_BYTES)] = byte
    return length + 1
