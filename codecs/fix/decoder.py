"""FIX bytes to events. Whatever lies between messages, such as a log's prefix, is passed over."""

import threading

import numpy as np

from ...configs.settings import MAX_TAG
from ..catalog import MAX_NAME_BYTES, Catalog, has_room, portable_key
from ..compiled import Record, Rows, by_reference, inner, kernel
from ..events import EVENT, NONE, UNSEQUENCED, Flag, Flaw, Kind
from ..index import mixed
from ..instructions import WORD, prefetch
from ..rows import grown, layout, record
from ..scanning import INVALID, short_text
from . import frame as framing
from .delimiters import delimiter_of, restore_soh
from .entries import ENTRY, MOST_ENTRIES, SIDE_FIELDS, skim
from .frame import (
    INCOMPLETE,
    INTACT,
    SOH,
    apparent_time,
    header_in_hand,
    is_tail,
    measure,
    measure_leniently,
    next_landmark,
    split_fields,
)
from .header import read_badge, read_header, read_sequence_reset
from .market_data import read_increment, read_snapshot
from .message import ABSENT, CURSOR, Message, add, add_damage, code, field, focus, packed
from .quoting import (
    CANCEL,
    FROM_MEMBER,
    MASS_QUOTE,
    QUOTE,
    QUOTE_SET,
    read_answer,
    read_cancel,
    read_mass_quote,
    read_quote,
    read_reject,
)
from .tags import Profile, Tag
from .trading import (
    read_definition,
    read_directed_order,
    read_execution,
    read_security_list,
    read_security_status,
    read_session_status,
)
from .values import parse_time

_REJECTS = (packed("3"), packed("j"))
_ANSWERS = (packed("b"), packed("AI"))
_EXECUTION, _NEW_ORDER = packed("8"), packed("D")
_SECURITY_STATUS, _SESSION_STATUS = packed("f"), packed("h")
_DEFINITION, _SECURITY_LIST = packed("d"), packed("y")
_SNAPSHOT, _INCREMENT = packed("W"), packed("X")
_LOGON, _LOGOUT, _SEQUENCE_RESET = packed("A"), packed("5"), packed("4")
_MISFRAMED = (Flaw.BODY_LENGTH, Flaw.CHECKSUM, Flaw.UNSTATED)
_MASS_QUOTE_FIELD = packed("35=i\x01".rjust(WORD, "\0"))  # as `short_text` gives it

_PROGRESS = layout(
    at="i8",
    file_offset="i8",  # of the first byte in hand
    final="?",
    in_damage="?",  # the next trailer belongs to a message that is already reported
    room_wanted="i8",  # events and catalog entries, for the message at `at`
    text_wanted="i8",
    messages="i8",
    forgiven="i8",
    misframed="i8",
    undigested="i8",  # the first event of the last message, plus one
    byte_sum="i8",  # of that message
)


class _Workspace(threading.local):
    """Room for the largest message. It is needed only during a call, so decoders share it."""

    def __init__(self) -> None:
        self.fields = np.zeros(framing.MAX_FIELDS, framing.FIELD)
        self.field_of_tag = np.zeros(MAX_TAG + 1, np.int32)
        self.series_keys = np.empty((framing.MAX_FIELDS, 2), np.int64)
        self.entries = np.empty(MOST_ENTRIES, ENTRY)
        self.amounts = np.empty(MOST_ENTRIES * SIDE_FIELDS, np.int64)
        self.quote_set = record(QUOTE_SET)


_workspace = _Workspace()


class FixDecoder:
    """Takes a stream in pieces of any size, and keeps a message that a piece cuts in two."""

    def __init__(self, catalog: Catalog, profile: Profile) -> None:
        self._catalog = catalog
        self._profile = profile
        self.unread = bytearray()
        self._type_counts = np.zeros(1 << 16, np.int64)  # by a MsgType of one or two bytes
        self._cursor = record(CURSOR)
        self._frame = record(framing.FRAME)
        self._progress = record(_PROGRESS)

    @property
    def messages(self) -> int:
        """How many intact messages have been read."""
        return int(self._progress.messages)

    @property
    def forgiven(self) -> int:
        """How many of them have a wrong length or checksum, and were read leniently."""
        return int(self._progress.forgiven)

    @property
    def misframed(self) -> int:
        """How many others are damage for that reason."""
        return int(self._progress.misframed)

    @property
    def message_types(self) -> dict[str, int]:
        counts = {
            int(code): int(self._type_counts[code]) for code in np.flatnonzero(self._type_counts)
        }
        return {
            code.to_bytes(2, "little").rstrip(b"\0").decode("latin-1") or "other": count
            for code, count in counts.items()
        }

    def decode(self, piece: bytes | memoryview, *, final: bool = False) -> Rows:
        """A message that fails its framing or checksum gives damage with time 0."""
        data = self.unread + piece
        progress, cursor = self._progress, self._cursor
        progress.at, progress.final, cursor.event_count = 0, final, 0
        events = np.empty(len(data) // 64 + 16, EVENT)
        while not _decode(self._message(data, events), self._frame, progress, self._type_counts):
            events = grown(events, int(cursor.event_count + progress.room_wanted))
            self._catalog.make_room(2 * int(progress.room_wanted), 2 * int(progress.text_wanted))
        self.unread = data[progress.at :]
        progress.file_offset += progress.at
        return events[: cursor.event_count]

    def _message(self, data: bytearray, events: Rows) -> Message:
        return Message(
            data=np.frombuffer(data, np.uint8),
            fields=_workspace.fields,
            field_of_tag=_workspace.field_of_tag,
            cursor=self._cursor,
            profile=self._profile,
            catalog=self._catalog.tables,
            scratch=np.zeros(MAX_NAME_BYTES, np.uint8),
            series_keys=_workspace.series_keys,
            entries=_workspace.entries,
            amounts=_workspace.amounts,
            quote_set=_workspace.quote_set,
            events=events,
        )


@kernel
def _decode(state: Message, frame: Record, progress: Record, type_counts: Rows) -> bool:
    """False if it stopped for want of room."""
    message = by_reference(state)
    done = _read_messages(message, frame, progress, type_counts)
    _complete_digest(message, progress)
    return done


@inner
def _read_messages(message: Message, frame: Record, progress: Record, type_counts: Rows) -> bool:
    data, cursor = message.data, message.cursor
    skims = message.profile.skims
    while True:
        at, begins = next_landmark(data, progress.at)
        progress.at, cursor.entries, cursor.unconfirmed = at, 0, 0
        if is_tail(data, at):
            return True
        flaw, forgiven = Flaw.NO_START.value, False
        if begins:
            flaw, forgiven = _frame_message(message, at, frame, progress.final, skims)
        waits = flaw == INCOMPLETE or (begins and flaw != INTACT and not header_in_hand(data, at))
        if waits and not progress.final and not cursor.unconfirmed:
            return True
        if not _has_room(message, frame, progress, flaw):
            return False
        cursor.offset, cursor.first_event = progress.file_offset + at, cursor.event_count
        last_good = cursor.time, cursor.connection, cursor.sequence
        what = _read_message(message) if flaw == INTACT else ABSENT
        if cursor.unconfirmed:  # read it again, field by field
            cursor.time, cursor.connection, cursor.sequence = last_good
            cursor.event_count, skims = cursor.first_event, False
            continue
        if flaw == INTACT:
            type_counts[what if 0 < what < len(type_counts) else 0] += 1
            progress.forgiven += forgiven
            progress.messages += 1
            _complete_digest(message, progress)
            progress.undigested, progress.byte_sum = cursor.first_event + 1, frame.byte_sum
            prefetch(message.catalog.symbols, message.events[cursor.first_event].series)
        elif begins or not progress.in_damage:
            _add_garbled(message, progress, flaw, apparent_time(data, at) if begins else 0)
        progress.in_damage, skims = begins and flaw != INTACT, message.profile.skims
        progress.at = frame.end if flaw == INTACT else at + 1


@inner
def _complete_digest(message: Message, progress: Record) -> None:
    """Of the message before, whose symbol has been fetched from memory meanwhile."""
    if progress.undigested:
        head, progress.undigested = message.events[progress.undigested - 1], 0
        seed = mixed(progress.byte_sum, head.time)
        head.digest = portable_key(message.catalog, head.series, head.badge, seed) >> 48


@inner
def _add_garbled(message: Message, progress: Record, flaw: int, stated_time: int) -> None:
    """Nothing in the message can be trusted, so it takes the last good connection."""
    cursor = message.cursor
    cursor.span, cursor.badge, cursor.event_flags = UNSEQUENCED, NONE, 0
    stated = Flaw.CUT_SHORT.value if flaw == INCOMPLETE else flaw
    unnumbered = progress.messages and cursor.sequence < 0  # so no gap will tell of it
    add_damage(message, Flaw.UNSTATED.value if unnumbered else stated)
    damage = message.events[cursor.first_event]
    damage.time, damage.reference = 0, stated_time
    progress.misframed += damage.condition in _MISFRAMED


@inner
def _frame_message(
    message: Message, at: int, frame: Record, final: bool, skims: bool
) -> tuple[int, bool]:
    """The flaw that keeps the message from being read, and whether one was forgiven."""
    data, profile = message.data, message.profile
    first, length = delimiter_of(data, at)
    if length and data[first] != SOH:
        for place in range(length):
            message.scratch[place] = data[first + place]
        if not restore_soh(data, at, message.scratch[:length], profile.data_tag, final):
            return INCOMPLETE, False
    flaw = measure(data, at, frame)
    forgiven = profile.lenient and flaw != INTACT and (final or flaw != INCOMPLETE)
    if forgiven:
        flaw = measure_leniently(data, frame, flaw)
    if flaw != INTACT:
        return flaw, False
    end = message.cursor.field_end = _split(message, frame, skims)
    if end == INVALID or end == 1 or message.fields[1].tag != Tag.MsgType:
        return Flaw.BAD_FIELD.value, False
    return INTACT, forgiven


@inner
def _split(message: Message, frame: Record, skims: bool) -> int:
    """As `split_fields`, but in a MassQuote one field stands for each run of plain entries."""
    data, fields = message.data, message.fields
    is_mass_quote = short_text(data, frame.body, len("35=i|")) == _MASS_QUOTE_FIELD
    pause = Tag.QuoteEntryID.value if skims and is_mass_quote else INVALID
    at, count = frame.body, 1
    while at < frame.trailer:
        before = count
        count = split_fields(data, at, frame.trailer, message.profile, fields, count, pause)
        if count <= before or fields[count - 1].tag != pause:
            break
        opener = fields[count - 1]
        at = skim(message, opener.start, frame.trailer, count - 1)
        if at == opener.start:  # the rest are likely to be no plainer
            at, pause = opener.end + 1, INVALID
    return count


@inner
def _has_room(message: Message, frame: Record, progress: Record, flaw: int) -> bool:
    cursor = message.cursor
    progress.room_wanted = cursor.field_end + cursor.entries + 4 if flaw == INTACT else 1
    progress.text_wanted = 3 * (frame.end - frame.start) if flaw == INTACT else 0
    if cursor.event_count + progress.room_wanted > len(message.events):
        return False
    return has_room(message.catalog, progress.room_wanted, progress.text_wanted)


@inner
def _read_message(message: Message) -> int:
    cursor = message.cursor
    focus(message, 1, 2)
    what = code(message, Tag.MsgType)
    from_member = what in FROM_MEMBER
    entry_tag = Tag.QuoteSetID.value if what == MASS_QUOTE else ABSENT
    read_header(message, from_member, Tag.MDUpdateAction.value if what == _INCREMENT else entry_tag)
    cursor.badge = NONE
    if from_member or what in _ANSWERS or what in (_EXECUTION, _NEW_ORDER):
        read_badge(message, from_member)
    elif what == _SEQUENCE_RESET:
        read_sequence_reset(message)
    elif what == _LOGON and cursor.sequence == 1:
        cursor.event_flags |= Flag.RESTARTS
    if cursor.flaw == INTACT:
        _read_body(message, what)
    if cursor.flaw != INTACT:
        add_damage(message, cursor.flaw)
    elif cursor.event_count == cursor.first_event:
        _add_heartbeat(message)
    return what


@inner
def _add_heartbeat(message: Message) -> None:
    """A message that changes nothing only shows that its connection was alive when it was sent."""
    focus(message, 1, message.cursor.field_end)
    event, sent = add(message, Kind.HEARTBEAT), message.fields[field(message, Tag.SendingTime)]
    event.time = max(parse_time(message.data, sent.start, sent.end), 0) or event.time
    event.badge = NONE


@inner
def _read_body(message: Message, what: int) -> None:
    if what == MASS_QUOTE:
        read_mass_quote(message)
    elif what == QUOTE:
        read_quote(message)
    elif what == CANCEL:
        read_cancel(message)
    elif what in _ANSWERS:
        read_answer(message)
    elif what in _REJECTS:
        read_reject(message)
    elif what == _EXECUTION:
        read_execution(message)
    elif what == _NEW_ORDER:
        read_directed_order(message)
    elif what == _SECURITY_STATUS:
        read_security_status(message)
    elif what == _SESSION_STATUS:
        read_session_status(message)
    elif what == _DEFINITION:
        read_definition(message)
    elif what == _SECURITY_LIST:
        read_security_list(message)
    elif what == _SNAPSHOT:
        read_snapshot(message)
    elif what == _INCREMENT:
        read_increment(message)
    elif what == _LOGON:
        add(message, Kind.LOGON)
    elif what == _LOGOUT:
        add(message, Kind.LOGOUT)
