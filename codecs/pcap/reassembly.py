"""TCP reassembly. Kernels take what comes in order; segments that come out of turn wait here."""

import heapq
from bisect import bisect_left
from collections import OrderedDict
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from firmquote.configs.errors import InputError
from ..events import NEVER, SECOND
from ..jit import Bytes, Record, Rows, grown, record
from ..jit.hash_table import Index
from .container import Packets
from .segments import (
    CURSOR,
    DONE,
    FIN,
    LONGEST_MARK,
    RUN,
    STREAM,
    SYN,
    WANTS_ROOM,
    Flow,
    Run,
    deliver,
    follow,
)

MAX_STREAMS = 1_000_000
MAX_HELD_BYTES = 128 << 20
WAIT_NS = 30 * SECOND
WAIT_FILE_BYTES = 256 << 20
WAIT_STREAM_BYTES = 16 << 20

_WAIT_UNMARKED_BYTES = 256 << 10  # so that other protocols cost little
_SEGMENT_COST = 256  # what holding a segment takes, beyond its payload
_OPENING_SEGMENTS = 64  # with no SYN, a stream starts at the lowest of so many
_SYN_REACH = 1 << 20  # a SYN at most this far before its stream's data only came late
_RUNS_A_SEGMENT = 6


class Delivery(NamedTuple):
    data: Bytes  # the packets'
    spare: Bytes
    runs: Rows
    streams: Rows


class _Segment(NamedTuple):
    position: int
    offset: int
    payload: bytes
    closes: bool


class _Held:
    """One stream's waiting segments."""

    def __init__(self) -> None:
        self.segments: list[_Segment] = []  # a heap
        self.arrivals: OrderedDict[int, int] = OrderedDict()  # their times, by offset
        self.cost = 0

    @property
    def oldest(self) -> tuple[int, int]:
        return next(iter(self.arrivals.items()))


class Reassembler:
    """Delivers each direction from the first mark in it. `marks` has each protocol's.

    A segment that fills a hole takes the turn of the one that showed the hole.
    """

    def __init__(self, origin: str, marks: Sequence[Sequence[bytes]]) -> None:
        known, mark_ends = _indexed(tuple(map(tuple, marks)))
        self._origin = origin
        self._held: dict[int, _Held] = {}
        self._held_cost = 0
        self._cursor = record(CURSOR)
        self._flow = Flow(
            numbers=Index.empty(),
            streams=np.zeros(16, STREAM),
            cursor=self._cursor,
            marks=known,
            mark_ends=mark_ends,
            runs=np.zeros(0, RUN),
            spare=np.zeros(0, np.uint8),
        )

    @property
    def streams(self) -> int:
        return int(self._cursor.streams)

    @property
    def next_turn(self) -> int:
        """The earliest turn that a waiting segment can take."""
        return min((held.oldest[0] for held in self._held.values()), default=NEVER)

    def push(self, packets: Packets, clock: Rows) -> Delivery:
        """`clock` has the latest time that the capture has reached at each packet."""
        cursor, rows = self._cursor, packets.rows
        self._begin(len(rows), len(packets.data))
        cursor.packet, cursor.file_offset = 0, packets.file_offset
        while cursor.packet < len(rows):
            last = self._first_overdue(packets, clock)
            want = follow(self._flow, packets.data, rows[: last + 1])
            if want == DONE:
                self._expire(int(clock[last]), packets.file_offset + int(rows["end"][last]))
                continue
            packet = rows[cursor.packet]
            offset = packets.file_offset + int(packet["start"])
            if want == WANTS_ROOM:
                self._grow(offset)
                continue
            payload = packets.data[packet["start"] : packet["end"]].tobytes()
            self._take(int(cursor.stream), packet, payload, offset)
            self._expire(int(clock[cursor.packet]), packets.file_offset + int(packet["end"]))
            cursor.packet += 1
        return self._delivery(packets.data)

    def finish(self) -> Delivery:
        """Give up on every hole."""
        self._begin(0, 0)
        self._expire(NEVER, NEVER)
        return self._delivery(self._flow.spare)

    def _first_overdue(self, packets: Packets, clock: Rows) -> int:
        """The first packet after which a hole has been waited for long enough, or else the last."""
        last = len(clock) - 1
        for offset, time in (held.oldest for held in self._held.values()):
            end = offset + WAIT_FILE_BYTES - packets.file_offset
            by_offset = bisect_left(packets.rows["end"], end)
            last = min(last, int(np.searchsorted(clock, time + WAIT_NS)), by_offset)
        return max(last, int(self._cursor.packet))

    def _expire(self, time: int, offset: int) -> None:
        for number in list(self._held):
            while number in self._held and _is_overdue(*self._held[number].oldest, offset, time):
                self._skip_hole(number)

    def _begin(self, segments: int, size: int) -> None:
        segments += self._held_cost // _SEGMENT_COST
        size += self._held_cost + segments * LONGEST_MARK
        self._cursor.runs = self._cursor.filled = 0
        self._flow = self._flow._replace(
            runs=np.empty(_RUNS_A_SEGMENT * segments, RUN), spare=np.empty(size, np.uint8)
        )

    def _delivery(self, data: Bytes) -> Delivery:
        flow = self._flow
        return Delivery(data, flow.spare, flow.runs[: self._cursor.runs], flow.streams)

    def _grow(self, offset: int) -> None:
        if self.streams >= MAX_STREAMS:
            raise past_limit(self._origin, offset, f"{MAX_STREAMS:,} TCP streams")
        streams = grown(self._flow.streams, self.streams + 2)[: MAX_STREAMS + 1]
        self._flow = self._flow._replace(streams=streams, numbers=self._flow.numbers.with_room(1))

    def _take(self, number: int, packet: Record, payload: bytes, offset: int) -> None:
        stream, flags = self._flow.streams[number], int(packet["tcp_flags"])
        sequence = int(packet["sequence"]) + bool(flags & SYN)
        if flags & SYN and stream["syn"] != sequence:
            self._synchronise(number, sequence, offset)
        if not stream["started"] and number not in self._held:
            stream["expected"] = sequence
        position = _position(stream, sequence)
        # A lone byte from before may be a keep-alive.
        if stream["started"] and len(payload) > 1 and position + len(payload) <= stream["first"]:
            self._flush(number)
            self._jump(number, position, offset, offset)
        if payload or flags & FIN:
            segment = _Segment(position, offset, payload, bool(flags & FIN))
            self._hold(number, segment, int(packet["time"]))
        self._release(number)

    def _synchronise(self, number: int, sequence: int, offset: int) -> None:
        stream = self._flow.streams[number]
        position = _position(stream, sequence)
        if stream["started"]:
            is_late = not stream["syn"] and position == stream["first"]
        else:
            is_late = 0 <= self._held[number].segments[0].position - position <= _SYN_REACH
        if not is_late:
            self._flush(number)
            self._note(Run.END, number, offset, offset)
            stream["wanted"] = stream["lossy"] = stream["searched"] = stream["matched"] = 0
        if not (is_late and stream["started"]):
            stream["first"] = stream["expected"] = position
        stream["syn"], stream["started"] = sequence, True

    def _hold(self, number: int, segment: _Segment, time: int) -> None:
        held, cost = self._held.setdefault(number, _Held()), len(segment.payload) + _SEGMENT_COST
        heapq.heappush(held.segments, segment)
        held.arrivals[segment.offset] = time
        held.cost += cost
        self._held_cost += cost
        stream = self._flow.streams[number]
        stream["holding"] = True
        if not stream["started"] and len(held.segments) >= _OPENING_SEGMENTS:
            self._skip_hole(number)
        self._release(number)
        if held.cost > _WAIT_UNMARKED_BYTES:
            while held.segments and not stream["wanted"]:
                self._skip_hole(number)
        while held.cost > WAIT_STREAM_BYTES:
            self._skip_hole(number)
        if self._held_cost > MAX_HELD_BYTES:
            waiting = f"{MAX_HELD_BYTES >> 20} MiB of TCP data waiting for missing packets"
            raise past_limit(self._origin, segment.offset, waiting)

    def _release(self, number: int) -> None:
        stream, held = self._flow.streams[number], self._held.get(number)
        if held is None or not stream["started"]:
            return
        while held.segments and held.segments[0].position <= stream["expected"]:
            turn, segment = held.oldest[0], heapq.heappop(held.segments)
            self._cursor.time = held.arrivals.pop(segment.offset)
            held.cost -= len(segment.payload) + _SEGMENT_COST
            self._held_cost -= len(segment.payload) + _SEGMENT_COST
            seen = int(stream["expected"]) - segment.position
            if seen < len(segment.payload):
                fresh = np.frombuffer(segment.payload, np.uint8)[seen:]
                deliver(self._flow, number, fresh, segment.offset + seen, turn)
            if segment.closes and seen <= len(segment.payload):
                self._note(Run.END, number, segment.offset, turn, int(self._cursor.time))
        if not held.segments:
            stream["holding"] = False
            del self._held[number]

    def _flush(self, number: int) -> None:
        while number in self._held:
            self._skip_hole(number)

    def _skip_hole(self, number: int) -> None:
        held = self._held[number]
        self._jump(number, held.segments[0].position, held.segments[0].offset, held.oldest[0])
        self._release(number)

    def _jump(self, number: int, position: int, offset: int, turn: int) -> None:
        stream = self._flow.streams[number]
        self._note(Run.HOLE, number, offset, turn)
        stream["lossy"], stream["started"], stream["matched"] = stream["started"], True, 0
        stream["first"] = stream["expected"] = position

    def _note(self, kind: Run, number: int, offset: int, turn: int, time: int = 0) -> None:
        if (stream := self._flow.streams[number])["wanted"]:
            run = number, 0, 0, offset, turn, time, kind, stream["protocol"], False
            self._flow.runs[self._cursor.runs] = run
            self._cursor.runs += 1


def _is_overdue(since_offset: int, since_time: int, offset: int, time: int) -> bool:
    return time - since_time >= WAIT_NS or offset - since_offset >= WAIT_FILE_BYTES


def past_limit(origin: str, offset: int, what: str) -> InputError:
    cure = "filter the capture to the ports of the quotes and the feed, or split it"
    return InputError(f"{origin}: offset {offset}: more than {what}; {cure}")


@cache
def _indexed(marks: tuple[tuple[bytes, ...], ...]) -> tuple[Index, Rows]:
    known, ends = {}, np.zeros(1 << 16, np.uint8)
    for number, own in enumerate(marks, 1):
        for mark in own:
            known[int.from_bytes(mark), len(mark)] = number
            ends[int.from_bytes(mark[-2:])] |= 1 << len(mark)
    return Index.empty().with_entries(known), ends


def _position(stream: Record, sequence: int) -> int:
    expected = int(stream["expected"])
    return expected + (sequence - expected + 2**31) % 2**32 - 2**31
