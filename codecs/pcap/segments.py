"""TCP segments that come in order: each direction's place, and the bytes that it delivers."""

from enum import IntEnum
from typing import NamedTuple

from ..events import Flag
from ..jit import Bytes, Record, Rows, by_reference, inner, kernel, layout
from ..jit.hash_table import MISSING, Index, find, mixed, room, store
from .network import TCP

FIN, SYN, RST = 1, 2, 4
LONGEST_MARK = 7
DONE, WANTS_ROOM, OUT_OF_TURN = range(3)
_PATIENCE = 64 << 10  # past so many bytes with no mark, a stream's holes are not waited for


class Run(IntEnum):
    BYTES = 0
    HOLE = 1  # bytes are missing here
    END = 2  # the connection has closed, or its ports are used again


# A position is a sequence number that does not wrap.
STREAM = layout(
    expected="i8",  # the position of the next byte
    first="i8",  # nothing is missing from this position to `expected`
    searched="i8",  # bytes in which no protocol's mark was found
    matched="i8",  # how many of them came in a row, with no hole
    recent="i8",  # the last few, the newest lowest
    offsets=("i8", LONGEST_MARK),  # of those, in the file, by `searched`
    protocol="i8",  # whose mark they end with
    hosts=("i8", 2),  # This and the next are the sender's and the receiver's.
    ports=("i4", 2),
    syn="i8",  # one more than the SYN's sequence number, or 0
    started="?",
    wanted="?",
    holding="?",  # segments wait for their turn
    lossy="?",  # there was a hole before the mark
)
RUN = layout(
    stream="i8",
    start="i8",  # in the packets' bytes, or in the spare ones if `is_spare`
    end="i8",
    offset="i8",  # in the file
    turn="i8",  # the file offset at which it stands in the capture's order
    time="i8",  # of its packet
    kind="u1",
    protocol="u1",
    is_spare="?",
)
CURSOR = layout(
    packet="i8", time="i8", file_offset="i8", streams="i8", stream="i8", runs="i8", filled="i8"
)


class Flow(NamedTuple):
    numbers: Index  # a stream's number by its addresses and ports
    streams: Rows
    cursor: Record
    marks: Index  # by a mark's bytes and length: its protocol, plus one
    mark_ends: Rows  # by a mark's last two bytes: a bit for each length that such a mark has
    runs: Rows
    spare: Bytes  # for what comes from earlier packets than those in hand


@kernel
def follow(state: Flow, data: Bytes, packets: Rows) -> int:
    """Stops at a packet that is OUT_OF_TURN, with its stream's number in the cursor."""
    flow = by_reference(state)
    cursor = flow.cursor
    while cursor.packet < len(packets):
        packet = packets[cursor.packet]
        if packet.protocol == TCP and (
            packet.end > packet.start or packet.tcp_flags & (SYN | FIN | RST)
        ):
            hosts = mixed(mixed(0, packet.sender), packet.receiver)
            ports = packet.sender_port * 65536 + packet.receiver_port
            cursor.stream = find(flow.numbers, hosts, ports)
            if cursor.stream == MISSING:
                if room(flow.numbers) < 1 or cursor.streams + 1 >= len(flow.streams):
                    return WANTS_ROOM
                cursor.stream = cursor.streams = cursor.streams + 1
                store(flow.numbers, hosts, ports, cursor.stream)
                stream = flow.streams[cursor.stream]
                stream.hosts[0], stream.hosts[1] = packet.sender, packet.receiver
                stream.ports[0], stream.ports[1] = packet.sender_port, packet.receiver_port
            cursor.time, packet.taken = packet.time, flow.streams[cursor.stream].wanted
            if not _take(flow, data, packet):
                return OUT_OF_TURN
            packet.taken |= flow.streams[cursor.stream].wanted
        cursor.packet += 1
    return DONE


@kernel
def deliver(state: Flow, number: int, payload: Bytes, offset: int, turn: int) -> None:
    """Deliver a segment that has waited."""
    flow = by_reference(state)
    if _deliver(flow, number, payload, offset, turn):
        run = flow.runs[flow.cursor.runs - 1]
        _make_spare(flow, run, run.end - run.start)
        _copy(payload[run.offset - offset :], flow.spare[run.start :])


@inner
def _take(flow: Flow, data: Bytes, packet: Record) -> bool:
    number, offset = flow.cursor.stream, flow.cursor.file_offset + packet.start
    stream, length = flow.streams[number], packet.end - packet.start
    syn = packet.tcp_flags & SYN != 0
    if packet.tcp_flags & RST:  # Its sequence number need not be the stream's.
        if stream.wanted and not stream.holding:
            _add(flow, Run.END.value, number, offset, offset)
        return True
    if stream.holding:
        return False
    if syn and stream.syn != packet.sequence + 1:
        if stream.wanted or (stream.started and not stream.syn):
            return False
        stream.syn = stream.first = stream.expected = packet.sequence + 1
        stream.started, stream.lossy, stream.searched, stream.matched = True, False, 0, 0
    if not stream.started:
        return bool(length == 0)
    ahead = (packet.sequence + syn - stream.expected + 2**31) % 2**32 - 2**31
    if ahead > 0 or (length > 1 and stream.expected + ahead + length <= stream.first):
        if stream.wanted or stream.searched < _PATIENCE:
            return False
        stream.first = stream.expected = stream.expected + ahead
        stream.lossy, stream.matched, ahead = True, 0, 0
    if length + ahead > 0:
        _deliver(flow, number, data[packet.start - ahead : packet.end], offset - ahead, offset)
    if packet.tcp_flags & FIN and stream.wanted and length + ahead >= 0:
        _add(flow, Run.END.value, number, offset, offset)
    return True


@inner
def _deliver(flow: Flow, number: int, payload: Bytes, offset: int, turn: int) -> bool:
    """Returns whether the stream is wanted, so that the last run is of this payload."""
    stream, at = flow.streams[number], 0
    stream.expected += len(payload)
    if not stream.wanted:
        at, length = _past_mark(flow, stream, payload, offset)
        if not stream.wanted:
            return False
        mark_offset = stream.offsets[(stream.searched - length) % LONGEST_MARK]
        if stream.lossy:
            _add(flow, Run.HOLE.value, number, mark_offset, turn)
        run = _add(flow, Run.BYTES.value, number, mark_offset, turn)
        _make_spare(flow, run, length)
        for place in range(length):
            flow.spare[run.end - 1 - place] = stream.recent >> 8 * place & 255
    run = _add(flow, Run.BYTES.value, number, offset + at, turn)
    run.start = run.offset - flow.cursor.file_offset
    run.end = run.start + len(payload) - at
    return True


@inner
def _past_mark(flow: Flow, stream: Record, payload: Bytes, offset: int) -> tuple[int, int]:
    """The place after the first mark, and that mark's length."""
    for at in range(len(payload)):
        stream.offsets[stream.searched % LONGEST_MARK] = offset + at
        stream.recent = (stream.recent & ((1 << 8 * (LONGEST_MARK - 1)) - 1)) << 8 | int(
            payload[at]
        )
        stream.searched += 1
        stream.matched += 1
        lengths = flow.mark_ends[stream.recent & 0xFFFF]
        for length in range(2, min(stream.matched, LONGEST_MARK) + 1 if lengths else 0):
            text = stream.recent & ((1 << 8 * length) - 1)
            protocol = find(flow.marks, text, length) if lengths >> length & 1 else MISSING
            if protocol != MISSING:
                stream.wanted, stream.protocol = True, protocol - 1
                return at + 1, length
    return len(payload), 0


@inner
def _add(flow: Flow, kind: int, number: int, offset: int, turn: int) -> Record:
    run = flow.runs[flow.cursor.runs]
    run.kind, run.stream, run.offset, run.turn = kind, number, offset, turn
    run.start, run.end, run.is_spare = 0, 0, False
    run.protocol, run.time = flow.streams[number].protocol, flow.cursor.time
    flow.cursor.runs += 1
    return run


@inner
def _make_spare(flow: Flow, run: Record, length: int) -> None:
    run.start, run.is_spare = flow.cursor.filled, True
    run.end = flow.cursor.filled = run.start + length


@inner
def _copy(source: Bytes, target: Bytes) -> None:
    for at in range(len(source)):
        target[at] = source[at]


@kernel
def gather(data: Bytes, spare: Bytes, runs: Rows, place: int, out: Bytes) -> None:
    """Copy the runs' bytes, and give each run its start and end in its stream, from `place` on."""
    first = place
    for at in range(len(runs)):
        run = runs[at]
        source = (spare if run.is_spare else data)[run.start : run.end]
        _copy(source, out[place - first :])
        run.start, place = place, place + len(source)
        run.end = place


@kernel
def locate(events: Rows, runs: Rows, telling: int, earliest: int, messages: Rows) -> int:
    """Turn each event's place in its stream into its offset in the file, and list the messages.

    A message takes the time of the packet where it starts, and the turn of the one `telling`
    bytes on. Returns how many there are.
    """
    holder = teller = count = offset = 0
    place = -1
    for at in range(len(events)):
        event = events[at]
        if event.offset != place or not event.flags & Flag.CONTINUES:
            place, message, count = event.offset, messages[count], count + 1
            holder = _run_holding(runs, holder, place)
            teller = _run_holding(runs, teller, place + telling)
            offset = place + runs[holder].offset - runs[holder].start
            message.first, message.packet_time = at, runs[holder].time
            message.time, message.stream = event.time, runs[holder].stream
            message.turn = max(runs[teller].turn, earliest)
        event.offset = offset
    return count


@inner
def _run_holding(runs: Rows, near: int, place: int) -> int:
    while near and runs[near - 1].end > place:
        near -= 1
    while near + 1 < len(runs) and runs[near].end <= place:
        near += 1
    return near
