"""A packet capture to events, of every protocol together, in the capture's order."""

from collections.abc import Iterable

import numpy as np

from ..clocks import Clocks
from ..events import NEVER, Flaw, blank_events
from ..jit import Rows, joined, selected
from ..pieces import Piece
from ..protocol import Counts
from ..registry import Decoding
from .census import Census
from .container import PacketReader, Packets
from .network import TCP
from .packet_clock import PacketClock, datagram_times
from .reassembly import WAIT_FILE_BYTES, WAIT_NS, Reassembler, past_limit
from .streams import Streams, Turns, cut_short

MAX_WAITING_DAMAGE = 100_000

_UDP = 0  # in place of a stream's number


class PacketDecoder:
    """Events wait while a TCP hole or a half-read message could put others before them.

    Waits end only between rounds, which the packets' own times and offsets mark out, so how the
    file is cut into pieces changes nothing.
    """

    def __init__(self, origin: str, decoding: Decoding, clocks: Clocks) -> None:
        self._origin, self._clock = origin, PacketClock(clocks)
        self._datagrams = {each: new() for each, new in decoding.new.items() if not each.mark}
        self._streams, self._reader = Streams(origin, decoding), PacketReader()
        self._tcp = Reassembler(
            origin, [(each.mark, *each.more_marks) for each in self._streams.protocols]
        )
        self._waiting: list[Turns] = []
        self._earliest_waiting, self._waiting_damage = NEVER, 0
        self._round = self._round_began = 0
        self.census = Census()
        self.first_time, self.last_time = NEVER, 0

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
        parts: list[Rows] = [decoder.decode(packets) for decoder in self._datagrams.values()]
        parts = [part for part in parts if len(part)] or parts[:1]
        ends = self._round_ends(packets)
        if len(parts) == 1 and not (self._tcp.streams or (packets.rows["protocol"] == TCP).any()):
            times = datagram_times(parts[0], packets)
            return parts[0] if times is None else self._clock.checked(parts[0], times)
        for part in parts:
            times = datagram_times(part, packets)
            times = np.zeros(len(part), np.int64) if times is None else times
            self._wait([Turns(part, part["offset"], np.full(len(part), _UDP), times)])
        start = 0
        for end, time in ends:
            self._follow(packets._replace(rows=packets.rows[start : end + 1]))
            self._next_round(packets.file_offset + int(packets.rows["end"][end]), time)
            start = end + 1
        self._follow(packets._replace(rows=packets.rows[start:]))
        return self._before(min(self._tcp.next_turn, self._streams.next_turn))

    def next_file(self, offset: int) -> Rows:
        """Streams go on in the next file, whose offsets are counted from `offset`."""
        damage, self._reader = self._damage_at_end(), PacketReader(offset)
        none = np.zeros(len(damage), np.int64)
        self._wait([Turns(damage, damage["offset"], none, none)])
        return self._before(min(self._tcp.next_turn, self._streams.next_turn))

    def finish(self) -> Rows:
        self._wait(self._streams.read(self._tcp.expire()))
        self._wait(self._streams.finish())
        return joined([self._before(NEVER), self._damage_at_end()])

    def _damage_at_end(self) -> Rows:
        reader = self._reader
        if not (reader.broken or reader.mid_record):
            return blank_events(0)
        flaw = Flaw.BAD_RECORD if reader.broken else Flaw.CUT_SHORT
        return cut_short(reader.offset, flaw=flaw)

    def _round_ends(self, packets: Packets) -> list[tuple[int, int]]:
        """The packets that end a round, each with the time that the capture has reached."""
        times = packets.rows["time"]
        if not len(times):
            return []
        clock = np.maximum(np.maximum.accumulate(times), self.last_time)
        rounds = clock // WAIT_NS + (packets.file_offset + packets.rows["end"]) // WAIT_FILE_BYTES
        ends = np.flatnonzero(np.diff(rounds, prepend=self._round))
        self._round, self.last_time = int(rounds[-1]), int(clock[-1])
        self.first_time = int(times.min(initial=self.first_time, where=times > 0))
        return list(zip(ends.tolist(), clock[ends].tolist(), strict=True))

    def _follow(self, packets: Packets) -> None:
        self._wait(self._streams.read(self._tcp.push(packets)))

    def _next_round(self, offset: int, time: int) -> None:
        self._wait(self._streams.read(self._tcp.expire(time, offset)))
        self._streams.next_round(offset, self._round_began)
        self._round_began = offset

    def _wait(self, parts: Iterable[Turns]) -> None:
        for part in parts:
            if len(part.events):
                self._waiting.append(part)
                self._earliest_waiting = min(self._earliest_waiting, int(part.turns.min()))
                self._waiting_damage += int(np.count_nonzero(part.events["time"] == 0))
            if self._waiting_damage > MAX_WAITING_DAMAGE:
                what = f"{MAX_WAITING_DAMAGE:,} damaged messages close together"
                raise past_limit(self._origin, int(part.events["offset"][-1]), what)

    def _before(self, turn: int) -> Rows:
        if turn <= self._earliest_waiting:
            return blank_events(0)
        parts, self._waiting, self._earliest_waiting = self._waiting, [], NEVER
        self._waiting_damage = 0
        events = joined([part.events for part in parts])
        turns = np.concatenate([part.turns for part in parts])
        streams = np.concatenate([part.streams for part in parts])
        times = np.concatenate([part.packet_times for part in parts])
        ready, rest = np.split(_in_turn(turns, streams), [np.count_nonzero(turns < turn)])
        self._wait([Turns(selected(events, rest), turns[rest], streams[rest], times[rest])])
        return self._clock.checked(selected(events, ready), times[ready])


def _in_turn(turns: Rows, streams: Rows) -> Rows:
    """A message's events share their turn and stream, so only the first of each needs sorting."""
    firsts = np.flatnonzero(np.diff(turns, prepend=-1) | np.diff(streams, prepend=-1))
    order = np.lexsort((streams[firsts], turns[firsts]))
    lengths = np.diff(firsts, append=len(turns))[order]
    places: Rows = np.repeat(firsts[order] - np.cumsum(lengths) + lengths, lengths)
    return places + np.arange(len(turns))
