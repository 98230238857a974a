"""A packet capture to events, of every protocol together, in the capture's order."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from ..clocks import Clocks
from ..events import NEVER, SECOND, Flaw, blank_events
from ..jit import Record, Rows, joined, kernel, layout, record
from ..pieces import Piece
from ..protocol import Counts
from ..registry import Decoding
from .census import Census
from .container import PacketReader, Packets
from .network import TCP, UDP
from .packet_clock import PacketClock, datagram_times
from .reassembly import WAIT_FILE_BYTES, Reassembler, past_limit
from .streams import Streams, cut_short
from .turns import Turns, Waiting, by_offset

MAX_WAITING_DAMAGE = 100_000
ROUND_NS = 600 * SECOND

_TIME = layout(first="i8", last="i8", in_round="i8")
_UDP = 0  # in place of a stream's number


class PacketDecoder:
    """Events wait while a TCP hole or a half-read message could put others before them.

    A half-read message stops holding them up after a whole round. The packets' own times and
    offsets mark the rounds out, so how the file is cut into pieces changes nothing.
    """

    def __init__(self, origin: str, decoding: Decoding, clocks: Clocks) -> None:
        self._origin, self._clock = origin, PacketClock(clocks)
        self._datagrams = {each: new() for each, new in decoding.new.items() if not each.mark}
        self._streams, self._reader = Streams(origin, decoding), PacketReader()
        self._tcp = Reassembler(
            origin, [(each.mark, *each.more_marks) for each in self._streams.protocols]
        )
        self._waiting = Waiting()
        self._time, self._round_began = record(_TIME, first=NEVER), 0
        self.census = Census()

    @property
    def time_span(self) -> tuple[int, int]:
        return int(self._time.first), int(self._time.last)

    @property
    def counts(self) -> dict[str, Counts]:
        """Return what has been read of each protocol."""
        counts = {each.name: self._streams.counts(each) for each in self._streams.protocols}
        return counts | {each.name: decoder.counts for each, decoder in self._datagrams.items()}

    def feed(self, piece: Piece) -> Rows:
        packets = self._reader.read(piece)
        self._clock.note(packets)
        events = self._decode(packets)
        self.census.count(packets)
        return events

    def _decode(self, packets: Packets) -> Rows:
        rows, parts = packets.rows, []
        clock, ends = np.empty((2, len(rows)), np.int64)
        count, has_udp, has_tcp = _survey(rows, packets.file_offset, self._time, clock, ends)
        if has_udp:
            decoded = (decoder.decode(packets) for decoder in self._datagrams.values())
            parts = [part for part in decoded if len(part)]
        if len(parts) < 2 and not (self._tcp.streams or has_tcp):
            events = parts[0] if parts else blank_events(0)
            times = datagram_times(events, packets)
            return events if times is None else self._clock.checked(by_offset(events, _UDP, times))
        self._wait(by_offset(part, _UDP, datagram_times(part, packets)) for part in parts)
        for start, end in pairwise([0, *ends[:count].tolist(), len(rows)]):
            if start:
                offset = packets.file_offset + int(rows["end"][start - 1])
                self._streams.next_round(offset, self._round_began)
                self._round_began = offset
            delivery = self._tcp.push(packets._replace(rows=rows[start:end]), clock[start:end])
            self._wait(self._streams.read(delivery))
        return self._before(min(self._tcp.next_turn, self._streams.next_turn))

    def next_file(self, offset: int) -> Rows:
        """Streams go on in the next file, whose offsets are counted from `offset`."""
        damage, self._reader = self._damage_at_end(), PacketReader(offset)
        self._wait([by_offset(damage)])
        return self._before(min(self._tcp.next_turn, self._streams.next_turn))

    def finish(self) -> Rows:
        self._wait(self._streams.read(self._tcp.finish()))
        self._wait(self._streams.finish())
        return joined([self._before(NEVER), self._damage_at_end()])

    def _damage_at_end(self) -> Rows:
        reader = self._reader
        if not (reader.broken or reader.mid_record):
            return blank_events(0)
        flaw = Flaw.BAD_RECORD if reader.broken else Flaw.CUT_SHORT
        return cut_short(reader.offset, flaw=flaw)

    def _wait(self, parts: Iterable[Turns]) -> None:
        for part in parts:
            self._waiting.add(part)
            if self._waiting.damaged > MAX_WAITING_DAMAGE:
                what = f"{MAX_WAITING_DAMAGE:,} damaged messages close together"
                raise past_limit(self._origin, int(part.events["offset"][-1]), what)

    def _before(self, turn: int) -> Rows:
        return self._clock.checked(self._waiting.before(turn))


@kernel
def _survey(
    packets: Rows, file_offset: int, time: Record, clock: Rows, ends: Rows
) -> tuple[int, bool, bool]:
    """Fill in the latest time so far at each packet, and the place after each round's last.

    Returns how many rounds end, and whether there is any UDP and any TCP.
    """
    count, has_udp, has_tcp = 0, False, False
    for at in range(len(packets)):
        packet = packets[at]
        time.first = min(time.first, packet.time or NEVER)
        clock[at] = time.last = max(time.last, packet.time)
        number = time.last // ROUND_NS + (file_offset + packet.end) // WAIT_FILE_BYTES
        if number != time.in_round:
            ends[count], time.in_round, count = at + 1, number, count + 1
        has_udp, has_tcp = has_udp or packet.protocol == UDP, has_tcp or packet.protocol == TCP
    return count, has_udp, has_tcp
