"""One direction of a SoupBinTCP session to events. It may carry SQF, or a replay of a Top feed.

Logins and logouts are rare, and are read in Python. Nothing reads a login's password.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from zlib import crc32

import numpy as np
import polars as pl

from firmquote.configs.settings import Settings
from ..catalog import Catalog
from ..events import EVENT, Flag, Flaw, Kind, blank_events
from ..jit import Bytes, Rows, grown, record
from ..multicast import address_name
from ..pieces import Piece, following
from ..protocol import Arrival, Carries, Counts, Protocol
from . import sqf, top
from .fields import CURSOR, Wire
from .mold import PREFIXES, other_version
from .soup_framing import ACCEPTED, LOGIN, REFUSED
from .soup_packets import (
    AT_OTHER_PRODUCT,
    ROOM,
    STATE,
    TOP_PRODUCT,
    UNKNOWN_PRODUCT,
    WANTS_NAME,
    WANTS_ROOM,
    Stream,
    decode_packets,
)

_PREFIX = "SQF "
_LOGIN_MARKS = (b"\0\x2fL", b"\0\x34L", b"\0\x1fA")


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
        self._state = arrival.memory.setdefault(("direction", arrival.ends), record(STATE))
        self._session = arrival.memory.setdefault(frozenset(arrival.ends), _Session())

    def decode(self, piece: Piece, *, final: bool = False) -> Rows:
        data, cursor, state = following(self.unread, piece), self._cursor, self._state
        stream, others = (
            Stream(state, self._arrival.places, self._arrival.times),
            int(state.others),
        )
        cursor.at, cursor.event_count = 0, 0
        self._events = np.empty(len(data) // (64 if state.from_server else 20) + 2 * ROOM, EVENT)
        while want := decode_packets(self._wire(data), stream):
            self._refuse_other_version()
            self._events = grown(self._events, int(cursor.event_count) + 2 * ROOM)
            if want == WANTS_ROOM:
                self._catalog.make_room(2 * ROOM, 32 * ROOM)
            elif want == WANTS_NAME:
                self._join_late()
            elif want == AT_OTHER_PRODUCT:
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
        if version >= 0 and self._state.product == TOP_PRODUCT:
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
        if state.product == TOP_PRODUCT:
            server = address_name(f"{PREFIXES[state.dialect]}replay from ", self._arrival.ends[0])
            state.line = self._catalog.name_numbers(pl.Series([server]))[0]

    def _read_control(self, packet: bytes) -> None:
        kind, state, memory = packet[0], self._state, self._arrival.memory
        if kind not in (LOGIN, ACCEPTED):
            if not state.own and kind == REFUSED and self._session.user:
                self._name(from_server=True)
            self._log_out()
            return
        if kind == LOGIN:
            user = packet[1:7].decode("latin-1").strip()
            self._session.user = "".join(c if c.isalnum() else "_" for c in user)
            self._session.is_over = False
            memory["latest", self._session.user, self._arrival.ends[1]] = self._session
        self._name(from_server=kind == ACCEPTED)
        state.product, state.strangers, state.preamble, state.has_lost = (
            UNKNOWN_PRODUCT,
            0,
            0,
            False,
        )
        state.login_time, state.next_number, state.clock["second"] = self._cursor.packet_time, 0, 0
        self._add(Kind.LOGON)
        number = packet[11:].strip()
        if kind == ACCEPTED and number.isdigit() and 0 < int(number) < 2**60:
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
        self._events = grown(self._events, int(cursor.event_count) + ROOM)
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
