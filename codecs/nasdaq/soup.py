"""One direction of a SoupBinTCP session to events. It may carry SQF, or a replay of a Top feed.

Logins and logouts are rare, and are read in Python. Nothing reads a login's password.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple
from zlib import crc32

import numpy as np
import polars as pl

from firmquote.configs.settings import Settings
from ..catalog import Catalog, has_room
from ..events import EVENT, NONE, UNSEQUENCED, Flag, Flaw, Kind, blank_events
from ..jit import Bytes, Record, Rows, by_reference, grown, inner, kernel, layout, record
from ..jit.hash_table import mixed
from ..jit.intrinsics import big16
from ..multicast import address_name
from ..pieces import Piece, following
from ..protocol import Arrival, Carries, Counts, Protocol
from . import sqf, top
from .fields import CURSOR, Wire, add, add_damage, arrive
from .mold import LINE_FLAGS, PREFIXES, other_version

_PREFIX = "SQF "
_HEAD = 3  # a packet's length and type
_LOGIN, _ACCEPTED, _SEQUENCED, _UNSEQUENCED, _DEBUG = b"LASU+"
_SERVER_BEAT, _CLIENT_BEAT, _REFUSED, _OVER, _LOGOUT = b"HRJZO"
_LOGIN_LENGTHS, _ACCEPTED_LENGTH = (47, 52), 31
_LOGIN_MARKS = (b"\0\x2fL", b"\0\x34L", b"\0\x1fA")
_UNKNOWN, _SQF, _TOP, _OTHER = range(4)  # the product
_ENOUGH_STRANGERS = 4  # messages that are not SQF's, before any that is
_DONE, _WANTS_ROOM, _AT_CONTROL, _WANTS_NAME, _AT_OTHER_PRODUCT = range(5)
_ROOM = sqf.MOST_ENTRIES + 8

_STATE = layout(
    clock=top.CLOCK,
    product="i8",
    dialect="i8",
    strangers="i8",
    preamble="i8",  # messages that a Top feed and other products alike may start with
    line="i8",  # the connection of a feed's replay
    own="i8",  # this direction's connection
    next_number="i8",  # of a sequenced packet; 0 if it is not known
    reached="i8",  # the same, kept once the connection has ended
    login_time="i8",
    replayed="i8",  # the time of the latest sequenced message, if that was before the login
    heard="i8",  # the time of the latest packet that was read
    others="i8",  # messages of another product
    is_framed="?",
    has_lost="?",  # bytes since `heard`
    from_server="?",
)


class _Stream(NamedTuple):
    state: Record
    places: Rows
    times: Rows


@dataclass
class _Session:
    """What the two directions of a TCP connection know of each other."""

    user: str = ""
    is_over: bool = False


class SoupDecoder:
    is_idle = False

    def __init__(self, catalog: Catalog, slack: int, lag: int) -> None:
        self._catalog, self.unread = catalog, b""
        self._cursor = record(CURSOR, slack=slack, lag=lag)
        self._types = np.zeros(1 << 16, np.int64)
        self._events, self._others = blank_events(0), 0

    @property
    def counts(self) -> Counts:
        codes = np.flatnonzero(self._types).tolist()
        types = Counter(
            {code.to_bytes(2).lstrip(b"\0").decode(): int(self._types[code]) for code in codes}
        )
        others = +Counter({"messages of a SoupBinTCP product other than SQF": self._others})
        return Counts(types.total(), types, retimed=int(self._cursor.retimed), set_aside=others)

    def arrive(self, arrival: Arrival) -> None:
        """A direction's state outlives its decoder, which ends at a hole."""
        self._arrival = arrival
        self._state = arrival.memory.setdefault(("direction", arrival.ends), record(_STATE))
        self._session = arrival.memory.setdefault(frozenset(arrival.ends), _Session())

    def decode(self, piece: Piece, *, final: bool = False) -> Rows:
        data, cursor, state = following(self.unread, piece), self._cursor, self._state
        stream, others = (
            _Stream(state, self._arrival.places, self._arrival.times),
            int(state.others),
        )
        cursor.at, cursor.event_count = 0, 0
        self._events = np.empty(len(data) // (64 if state.from_server else 20) + 2 * _ROOM, EVENT)
        while want := _decode(self._wire(data), stream):
            self._refuse_other_version()
            self._events = grown(self._events, int(cursor.event_count) + 2 * _ROOM)
            if want == _WANTS_ROOM:
                self._catalog.make_room(2 * _ROOM, 32 * _ROOM)
            elif want == _WANTS_NAME:
                self._join_late()
            elif want == _AT_OTHER_PRODUCT:
                self._leave_sqf()
            else:
                end = int(cursor.at) + 2 + int.from_bytes(data[cursor.at : cursor.at + 2].tobytes())
                self._read_control(data[cursor.at + 2 : end].tobytes())
                cursor.at = end
        self._refuse_other_version()
        self._others += int(state.others) - others
        self.unread = data[cursor.at :].tobytes()
        cursor.origin += cursor.at
        if final:
            self._end()
        return self._events[: cursor.event_count]

    def _wire(self, data: Bytes) -> Wire:
        return Wire(data, self._cursor, self._catalog.tables, self._events, self._types)

    def _refuse_other_version(self) -> None:
        version = int(self._cursor.version) - 1
        if version >= 0 and self._state.product == _TOP:
            raise other_version("TOPO", version, top.TOPO_VERSION)
        if version >= 0:
            older = "6 or 8, with its QQ quote block"
            raise other_version(
                "SQF", older if version == sqf.OLD_BLOCK_VERSION else version, sqf.VERSION
            )

    def _add(self, kind: Kind, **fields: int) -> None:
        cursor = self._cursor
        self._events[cursor.event_count] = blank_events(1)[0]
        usual = {"time": cursor.packet_time, "offset": cursor.offset, "flags": Flag.REPLIED}
        for field, value in (
            usual | {"connection": self._state.own, "kind": kind} | fields
        ).items():
            self._events[field][cursor.event_count] = value
        cursor.event_count += 1

    def _name(self, from_server: bool) -> None:
        """A connection is its user's, so that it is the same one after a reconnect."""
        client, server = self._arrival.ends[:: -1 if from_server else 1]
        firm, exchange = (
            self._session.user or address_name("", client),
            f"exchange[{address_name('', server)}]",
        )
        names = f"{_PREFIX}{firm}>{exchange}", f"{_PREFIX}{exchange}>{firm}"
        self._state.own = self._catalog.session_numbers(*names)[int(from_server)]
        self._state.from_server = from_server

    def _join_late(self) -> None:
        self._name(bool(self._state.from_server))
        self._add(Kind.RESET, other_time=int(self._cursor.midnight) + 1)

    def _leave_sqf(self) -> None:
        """The session has turned out to be another product's, so it can have lost no quote."""
        state = self._state
        if state.own and not self._session.is_over:
            self._add(Kind.LOGOUT)
        self._session.is_over = True
        if state.product == _TOP:
            server = address_name(f"{PREFIXES[state.dialect]}replay from ", self._arrival.ends[0])
            state.line = self._catalog.name_numbers(pl.Series([server]))[0]

    def _read_control(self, packet: bytes) -> None:
        kind, state, memory = packet[0], self._state, self._arrival.memory
        if kind not in (_LOGIN, _ACCEPTED):
            if not state.own and kind == _REFUSED and self._session.user:
                self._name(from_server=True)
            self._log_out()
            return
        if kind == _LOGIN:
            user = packet[1:7].decode("latin-1").strip()
            self._session.user = "".join(c if c.isalnum() else "_" for c in user)
            self._session.is_over = False
            memory["latest", self._session.user, self._arrival.ends[1]] = self._session
        self._name(from_server=kind == _ACCEPTED)
        state.product, state.strangers, state.preamble, state.has_lost = _UNKNOWN, 0, 0, False
        state.login_time, state.next_number, state.clock["second"] = self._cursor.packet_time, 0, 0
        self._add(Kind.LOGON)
        number = packet[11:].strip()
        if kind == _ACCEPTED and number.isdigit() and 0 < int(number) < 2**60:
            # Numbers hold for one session. Those before the first that is sent are a gap.
            session = crc32(packet[1:11].strip()) << 20 | int(self._cursor.date)
            flags, state.next_number = Flag.REPLIED | Flag.RESENT, int(number)
            # After a failover, another server may go on from just where this user had reached.
            before = memory.get(("numbers", self._session.user, session))
            first = int(number) if before is not None and before.reached == int(number) else 1
            memory["numbers", self._session.user, session], state.reached = state, int(number)
            self._add(
                Kind.HEARTBEAT, sequence=first, span=0, key=session, flags=flags | Flag.NUMBERING
            )
            self._add(Kind.HEARTBEAT, sequence=int(number), span=0, flags=flags)

    def _log_out(self) -> None:
        """A connection that its user has already replaced ends nothing."""
        state, session = self._state, self._session
        server = self._arrival.ends[0 if state.from_server else 1]
        is_latest = self._arrival.memory.get(("latest", session.user, server), session) is session
        if state.own and is_latest and not session.is_over:
            self._add(Kind.LOGOUT)

    def _end(self) -> None:
        cursor, state, closed_at = self._cursor, self._state, self._arrival.closed_at
        self._events = grown(self._events, int(cursor.event_count) + _ROOM)
        cursor.offset = cursor.origin
        if self.unread and state.own and state.is_framed and not self._session.is_over:
            self._add(Kind.DAMAGE, time=0, condition=Flaw.CUT_SHORT)
        if closed_at:
            cursor.offset, cursor.packet_time = cursor.origin + len(self.unread), closed_at
            if (state.has_lost or self.unread) and state.own and not self._session.is_over:
                self._add(Kind.GAP, other_time=min(int(state.heard), closed_at))
            self._log_out()
        state.is_framed, state.has_lost, state.next_number = False, not closed_at, 0
        self.unread = b""


def _prepare(catalog: Catalog, settings: Settings, _: str | None) -> Callable[[], SoupDecoder]:
    uses_sent_time = settings.sqf.clock == "sent"
    slack = settings.look_ahead.out_of_order.ns if uses_sent_time else -1
    return partial(SoupDecoder, catalog, slack, settings.max_delay.ns // 2)


SQF = Protocol(
    name="SQF",
    carries=Carries.QUOTES | Carries.STATUS,
    prefix=_PREFIX,
    prepare=_prepare,
    mark=_LOGIN_MARKS[0],
    more_marks=(*_LOGIN_MARKS[1:], *sqf.packet_heads()),
    caveat="The decoder of SQF rests on one third party's definition, "
    "and has not met a real capture.",
    retimed="a packet's time was used for a sent time that is 0 or far from it, in {}",
    first_bytes=2,
)


@kernel
def _decode(wire_state: Wire, stream_state: _Stream) -> int:
    wire, stream = by_reference(wire_state), by_reference(stream_state)
    data, cursor, state, run = wire.data, wire.cursor, stream.state, 0
    while not cursor.version:
        if not state.is_framed:
            cursor.at, state.is_framed = _find_framing(data, cursor.at)
        at = cursor.at
        if not state.is_framed or at + _HEAD > len(data):
            break
        end = at + 2 + big16(data, at)
        if not _is_packet(data, at):
            state.is_framed, state.has_lost, state.next_number = False, True, 0
            continue
        if end > len(data):
            break
        if cursor.event_count + _ROOM > len(wire.events) or not has_room(wire.catalog, 8, 256):
            return _WANTS_ROOM
        while run + 1 < len(stream.places) and stream.places[run] < cursor.origin + end:
            run += 1
        arrive(cursor, stream.times[run])
        cursor.offset, cursor.first_event = cursor.origin + at, cursor.event_count
        want = _read_packet(wire, state, at, end)
        if want != _DONE:
            return want
        cursor.at, state.heard = end, cursor.packet_time
    return _DONE


@inner
def _is_packet(data: Bytes, at: int) -> bool:
    length, kind = big16(data, at), data[at + 2]
    if kind in (_SEQUENCED, _UNSEQUENCED, _DEBUG):
        return length > 0
    if kind in (_LOGIN, _ACCEPTED):
        return length in _LOGIN_LENGTHS if kind == _LOGIN else length == _ACCEPTED_LENGTH
    is_bare = kind in (_SERVER_BEAT, _CLIENT_BEAT, _OVER, _LOGOUT)
    return bool(length == 1 if is_bare else length == 2 and kind == _REFUSED)


@inner
def _find_framing(data: Bytes, start: int) -> tuple[int, bool]:
    """The first packet of a known kind and length that another follows, or that ends the bytes."""
    for at in range(start, len(data) - _HEAD + 1):
        if not _is_packet(data, at) or data[at + 2] == _DEBUG:
            continue
        body, end = at + _HEAD, at + 2 + big16(data, at)
        is_data = data[at + 2] == _SEQUENCED or data[at + 2] == _UNSEQUENCED
        may_be_known = (
            not is_data
            or end - body < 64
            or body + 2 > len(data)
            or sqf.way_of(data, body, body + 2)
        )
        if end <= len(data) and _is_login(data, at + 2, end):
            return at, True
        if end > len(data) or len(data) > end > len(data) - _HEAD:
            if may_be_known:
                return at, False
        elif (end == len(data) or _is_packet(data, end)) and (
            not is_data or _is_known(data, body, end)
        ):
            return at, True
    return max(start, len(data) - _HEAD + 1), False


@inner
def _is_login(data: Bytes, start: int, end: int) -> bool:
    """A login and its acceptance are all text, which is sign enough."""
    is_text = data[start] == _LOGIN or data[start] == _ACCEPTED
    for at in range(start, end if is_text else start):
        is_text &= 32 <= data[at] < 127
    return bool(is_text)


@inner
def _is_known(data: Bytes, start: int, end: int) -> bool:
    is_sqf = sqf.is_whole(data, start, end) or sqf.other_version(data, start, end) > 0
    return (
        is_sqf
        or max(
            top.classify(data, start, end, top.TOP_2), top.classify(data, start, end, top.TOPO_3)
        )
        >= top.OF_STATUS
    )


@inner
def _read_packet(wire: Wire, state: Record, at: int, end: int) -> int:
    cursor, kind, body = wire.cursor, wire.data[at + 2], at + _HEAD
    is_data = kind in (_SEQUENCED, _UNSEQUENCED)
    if kind in (_LOGIN, _ACCEPTED):
        return _AT_CONTROL
    if is_data and state.product == _UNKNOWN and _learn_product(wire, state, body, end, kind):
        return _AT_OTHER_PRODUCT
    cursor.sequence, cursor.span = 0, UNSEQUENCED
    cursor.connection, cursor.event_flags = state.own, Flag.REPLIED.value
    if state.product == _SQF and state.own == NONE:
        return _WANTS_NAME
    if state.has_lost and state.own != NONE and state.product <= _SQF:
        add(wire, Kind.GAP).other_time = min(state.heard, cursor.packet_time)
        cursor.first_event = cursor.event_count
    state.has_lost = False
    if kind in (_REFUSED, _OVER, _LOGOUT):
        return _AT_CONTROL
    if kind == _SEQUENCED and state.next_number:
        cursor.sequence, cursor.span = state.next_number, 1
        state.next_number = state.reached = state.next_number + 1
    if state.product == _TOP and kind == _SEQUENCED:
        _read_replay(wire, state, body, end)
    elif state.product >= _TOP or state.own == NONE:
        state.others += is_data and state.product != _TOP
    elif is_data and end > body and (state.product == _SQF or not state.preamble):
        _read_sqf(wire, state, body, end, kind)
    else:
        add(wire, Kind.HEARTBEAT).flags |= Flag.RESENT * is_data
    return _DONE


@inner
def _learn_product(wire: Wire, state: Record, start: int, end: int, kind: int) -> bool:
    """Returns whether it is now known not to be SQF."""
    data = wire.data
    wire.cursor.version = sqf.other_version(data, start, end)
    if sqf.is_whole(data, start, end) or wire.cursor.version:
        state.product = _SQF
        if state.own == NONE:
            state.from_server = sqf.way_of(data, start, end) != sqf.FROM_FIRM
        return False
    for dialect in range(2 if kind == _SEQUENCED else 0):
        shown = top.classify(data, start, end, dialect)
        if shown >= top.OF_STATUS:
            state.product, state.dialect = _TOP, dialect
            return True
        if shown == top.ADMINISTRATIVE:
            top.take_time(wire, start, dialect, state.clock)
            wire.cursor.time = wire.cursor.packet_time
            state.preamble += 1
            return False
    state.strangers += 1
    state.product = _OTHER if state.strangers >= _ENOUGH_STRANGERS else _UNKNOWN
    return bool(state.product == _OTHER)


@inner
def _read_sqf(wire: Wire, state: Record, start: int, end: int, kind: int) -> None:
    data, cursor = wire.data, wire.cursor
    way = sqf.SEQUENCED if kind == _SEQUENCED else sqf.UNSEQUENCED_REPLY
    cursor.version = sqf.other_version(data, start, end)
    if kind == _SEQUENCED:
        _take_exchange_time(wire, state, start, end)
    if not sqf.may_travel(data, start, end, way if state.from_server else sqf.FROM_FIRM):
        add_damage(wire, Flaw.UNKNOWN_TYPE)
    elif not sqf.is_whole(data, start, end):
        add_damage(wire, Flaw.BAD_LENGTH)
    else:
        wire.counts[big16(data, start)] += 1
        sqf.read_message(wire, start, end)
    if cursor.event_count == cursor.first_event:
        add(wire, Kind.HEARTBEAT)


@inner
def _take_exchange_time(wire: Wire, state: Record, start: int, end: int) -> None:
    """A message from before the login is a replay. One with no time stays behind the one before."""
    cursor = wire.cursor
    own = sqf.exchange_time(wire, start, end)
    if own == 0:
        cursor.event_flags |= Flag.RESENT
    else:
        state.replayed = own if own < state.login_time else 0
    if state.replayed:
        cursor.time = state.replayed
        cursor.event_flags |= Flag.RESENT | Flag.REPLAYED


@inner
def _read_replay(wire: Wire, state: Record, start: int, end: int) -> None:
    """Each message stands for a packet of the live feed, but is sent long after its time."""
    data, cursor = wire.data, wire.cursor
    cursor.connection, cursor.event_flags = state.line, LINE_FLAGS | Flag.REPEATED | Flag.REPLAYED
    shown = top.classify(data, start, end, state.dialect)
    if shown == top.NOT_TOP:
        if end > start and data[start] != ord("M"):  # That one only ends the replay.
            add_damage(wire, Flaw.UNKNOWN_TYPE)
    elif top.take_time(wire, start, state.dialect, state.clock):
        head = add(wire, Kind.FEED_HEARTBEAT)
        if head.span > 0:  # It also stands for the messages that came before the product was known.
            head.sequence, head.span = head.sequence - state.preamble, state.preamble + 1
        state.preamble = 0
        if shown == top.OF_PRICES:
            head.key = mixed(top.digest(data, start, end, cursor.sequence), 0)
        wire.counts[data[start]] += 1
        top.read_message(wire, start, end, state.dialect)
