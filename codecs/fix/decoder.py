"""FIX bytes to events. Whatever lies between messages, such as a log's prefix, is passed over."""

import threading
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np

from firmquote.configs.settings import MAX_TAG, Settings
from ..catalog import MAX_NAME_BYTES, Catalog, has_room, portable_key
from ..events import EVENT, NONE, UNSEQUENCED, Flaw
from ..jit import Bytes, Record, Rows, by_reference, grown, inner, kernel, layout, record
from ..jit.arrays import sparse
from ..jit.hash_table import mixed
from ..jit.intrinsics import prefetch
from ..jit.scanning import INVALID
from ..pieces import Piece, following
from ..protocol import Carries, Counts, Protocol
from . import frame as framing
from .delimiters import delimiter_of, restore_soh
from .dispatch import read_message
from .entries import ENTRY, SIDE_FIELDS
from .fast_path import MOST_ENTRIES, split_with_fast_path
from .message import ABSENT, CURSOR, Message, add_damage
from .profile import Profile, compile_profile
from .quoting import QUOTE_SET
from .tags import Tag

_MISFRAMED = (Flaw.BODY_LENGTH, Flaw.CHECKSUM, Flaw.UNSTATED)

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
    garbled="i8",
    undigested="i8",  # the first event of the last message, plus one
    byte_sum="i8",  # of that message
)


class _Workspace(threading.local):
    """Room for the largest message. It is needed only during a call, so decoders share it."""

    def __init__(self) -> None:
        self.fields = sparse((framing.MAX_FIELDS,), framing.FIELD)
        self.field_of_tag = np.zeros(MAX_TAG + 1, np.int32)
        self.series_keys = sparse((framing.MAX_FIELDS, 2), np.dtype(np.int64))
        self.entries = np.empty(MOST_ENTRIES, ENTRY)
        self.amounts = np.empty(MOST_ENTRIES * SIDE_FIELDS, np.int64)
        self.quote_set = record(QUOTE_SET)


_workspace = _Workspace()


class FixDecoder:
    """Takes a stream in pieces of any size, and keeps a message that a piece cuts in two."""

    def __init__(self, catalog: Catalog, profile: Profile) -> None:
        self._catalog = catalog
        self._profile = profile
        self.unread = b""
        self._type_counts = np.zeros(1 << 16, np.int64)  # by a MsgType of one or two bytes
        self._cursor = record(CURSOR)
        self._frame = record(framing.FRAME)
        self._progress = record(_PROGRESS)

    @property
    def counts(self) -> Counts:
        types: Counter[str] = Counter()
        for code in np.flatnonzero(self._type_counts).tolist():
            name = code.to_bytes(2, "little").rstrip(b"\0").decode("latin-1") or "other"
            types[name] = int(self._type_counts[code])
        progress = self._progress
        forgiven, misframed = int(progress.forgiven), int(progress.misframed)
        return Counts(types.total(), types, forgiven, misframed, int(self._cursor.retimed))

    @property
    def garbled(self) -> int:
        """How many messages could not be framed, or were read only by forgiving that."""
        return int(self._progress.garbled + self._progress.forgiven)

    @property
    def is_idle(self) -> bool:
        return self.unread[:2] in (b"", b"\x01")

    def decode(self, piece: Piece, *, final: bool = False) -> Rows:
        """A message that fails its framing or checksum gives damage with time 0."""
        data = following(self.unread, piece)
        progress, cursor = self._progress, self._cursor
        progress.at, progress.final, cursor.event_count = 0, final, 0
        events = np.empty(len(data) // 64 + 16, EVENT)
        while not _decode(self._message(data, events), self._frame, progress, self._type_counts):
            events = grown(events, int(cursor.event_count + progress.room_wanted))
            self._catalog.make_room(2 * int(progress.room_wanted), 2 * int(progress.text_wanted))
        self.unread = data[progress.at :].tobytes()
        progress.file_offset += progress.at
        return events[: cursor.event_count]

    def _message(self, data: Bytes, events: Rows) -> Message:
        return Message(
            data=data,
            fields=_workspace.fields,
            field_of_tag=_workspace.field_of_tag,
            cursor=self._cursor,
            profile=self._profile,
            catalog=self._catalog.tables,
            scratch=np.zeros(MAX_NAME_BYTES + 1, np.uint8),
            series_keys=_workspace.series_keys,
            entries=_workspace.entries,
            amounts=_workspace.amounts,
            quote_set=_workspace.quote_set,
            events=events,
        )


def _prepare(catalog: Catalog, settings: Settings, _: str | None) -> Callable[[], FixDecoder]:
    return partial(FixDecoder, catalog, compile_profile(settings))


FIX = Protocol(
    name="FIX",
    carries=~Carries(0),
    prefix="",
    prepare=_prepare,
    mark=b"8=FIX",
    first_bytes=6,
    retimed="SendingTime was used in place of a TransactTime that cannot be right, in {}",
)


@kernel
def _decode(state: Message, frame: Record, progress: Record, type_counts: Rows) -> bool:
    """Decode the bytes in hand. Return False if it stopped early because a table was full."""
    message = by_reference(state)
    done = _read_messages(message, frame, progress, type_counts)
    _complete_digest(message, progress)
    return done


@inner
def _read_messages(message: Message, frame: Record, progress: Record, type_counts: Rows) -> bool:
    data, cursor = message.data, message.cursor
    while True:
        at, begins = framing.next_landmark(data, progress.at)
        progress.at, cursor.entries, cursor.unconfirmed = at, 0, 0
        if framing.is_tail(data, at):
            return True
        flaw, forgiven = Flaw.NO_START.value, False
        if begins:
            flaw, forgiven = _frame_message(message, at, frame, progress.final)
        waits = flaw == framing.INCOMPLETE or (
            begins and flaw != framing.INTACT and not framing.header_in_hand(data, at)
        )
        if waits and not progress.final and not cursor.unconfirmed:
            return True
        if not _has_room(message, frame, progress, flaw):
            return False
        cursor.offset, cursor.first_event = progress.file_offset + at, cursor.event_count
        last_good = cursor.time, cursor.connection, cursor.sequence, cursor.retimed
        what = read_message(message) if flaw == framing.INTACT else ABSENT
        if cursor.unconfirmed:  # read it again, field by field
            cursor.time, cursor.connection, cursor.sequence, cursor.retimed = last_good
            cursor.event_count, cursor.rereads = cursor.first_event, True
            continue
        if flaw == framing.INTACT:
            type_counts[what if 0 < what < len(type_counts) else 0] += 1
            progress.forgiven += forgiven
            progress.messages += 1
            _complete_digest(message, progress)
            progress.undigested, progress.byte_sum = cursor.first_event + 1, frame.byte_sum
            prefetch(message.catalog.symbols, message.events[cursor.first_event].series)
        elif begins or not progress.in_damage:
            _add_garbled(message, progress, flaw, framing.apparent_time(data, at) if begins else 0)
        progress.in_damage, cursor.rereads = begins and flaw != framing.INTACT, False
        progress.at = frame.end if flaw == framing.INTACT else at + 1


@inner
def _complete_digest(message: Message, progress: Record) -> None:
    """A digest is made one message late, so that its series' symbol is in the cache by then."""
    if progress.undigested:
        head, progress.undigested = message.events[progress.undigested - 1], 0
        seed = mixed(progress.byte_sum, head.time)
        head.digest = portable_key(message.catalog, head.series, head.badge, seed) >> 48


@inner
def _add_garbled(message: Message, progress: Record, flaw: int, stated_time: int) -> None:
    """Nothing in the message can be trusted, so it takes the last good connection."""
    cursor = message.cursor
    cursor.span, cursor.badge, cursor.event_flags = UNSEQUENCED, NONE, 0
    stated = Flaw.CUT_SHORT.value if flaw == framing.INCOMPLETE else flaw
    unnumbered = progress.messages and cursor.sequence < 0  # so no gap will tell of it
    add_damage(message, Flaw.UNSTATED.value if unnumbered else stated)
    damage = message.events[cursor.first_event]
    damage.time, damage.other_time = 0, stated_time
    progress.garbled += 1
    progress.misframed += damage.condition in _MISFRAMED


@inner
def _frame_message(message: Message, at: int, frame: Record, final: bool) -> tuple[int, bool]:
    """The flaw that keeps the message from being read, and whether one was forgiven."""
    data, profile = message.data, message.profile
    first, length = delimiter_of(data, at)
    if length and data[first] != framing.SOH:
        for place in range(length):
            message.scratch[place] = data[first + place]
        if not restore_soh(data, at, message.scratch[:length], profile.data_tag, final):
            return framing.INCOMPLETE, False
    flaw = framing.measure(data, at, frame)
    forgiven = profile.lenient and flaw != framing.INTACT and (final or flaw != framing.INCOMPLETE)
    if forgiven:
        flaw = framing.measure_leniently(data, frame, flaw)
    if flaw != framing.INTACT:
        return flaw, False
    end = message.cursor.field_end = split_with_fast_path(message, frame)
    if end == INVALID or end == 1 or message.fields[1].tag != Tag.MsgType:
        return Flaw.BAD_FIELD.value, False
    return framing.INTACT, forgiven


@inner
def _has_room(message: Message, frame: Record, progress: Record, flaw: int) -> bool:
    cursor = message.cursor
    progress.room_wanted = cursor.field_end + cursor.entries + 8 if flaw == framing.INTACT else 1
    progress.text_wanted = 6 * (frame.end - frame.start) if flaw == framing.INTACT else 0
    if cursor.event_count + progress.room_wanted > len(message.events):
        return False
    return has_room(message.catalog, progress.room_wanted, progress.text_wanted)
