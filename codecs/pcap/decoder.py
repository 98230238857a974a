"""A packet capture to events, FIX and OPRA together, in the capture's order."""

from collections.abc import Iterable

import numpy as np

from ..events import NEVER, Flaw, blank_events
from ..jit import Rows, joined, selected
from ..opra.decoder import OpraDecoder
from ..pieces import Piece
from .census import Census
from .container import PacketReader, Packets
from .network import TCP
from .reassembly import WAIT_FILE_BYTES, WAIT_NS, Reassembler
from .streams import MARK, FixStreams, Turns, cut_short

_FEED = 0  # in place of a stream's number


class PacketDecoder:
    """Events wait while a TCP hole or a half-read message could put others before them.

    Waits end only between rounds, which the packets' own times and offsets mark out, so how the
    file is cut into pieces changes nothing.
    """

    def __init__(self, origin: str, opra: OpraDecoder, fix: FixStreams) -> None:
        self._opra, self._fix = opra, fix
        self._reader, self._tcp = PacketReader(), Reassembler(origin, MARK)
        self._waiting: list[Turns] = []
        self._earliest_waiting = NEVER
        self._round = self._round_began = 0
        self.census = Census()
        self.first_time, self.last_time = NEVER, 0

    def feed(self, piece: Piece) -> Rows:
        packets = self._reader.read(piece)
        self.census.count(packets)
        feed, ends = self._opra.decode(packets), self._round_ends(packets)
        if not self._tcp.streams and not (packets.rows["protocol"] == TCP).any():
            return feed
        self._wait([Turns(feed, feed["offset"], np.full(len(feed), _FEED))])
        start = 0
        for end, time in ends:
            self._follow(packets._replace(rows=packets.rows[start : end + 1]))
            self._next_round(packets.file_offset + int(packets.rows["end"][end]), time)
            start = end + 1
        self._follow(packets._replace(rows=packets.rows[start:]))
        return self._before(min(self._tcp.next_turn, self._fix.next_turn))

    def finish(self) -> Rows:
        self._wait(self._fix.read(self._tcp.expire()))
        self._wait(self._fix.finish())
        events, reader = self._before(NEVER), self._reader
        if not (reader.broken or reader.mid_record):
            return events
        flaw = Flaw.BAD_RECORD if reader.broken else Flaw.CUT_SHORT
        return joined([events, cut_short(reader.offset, flaw=flaw)])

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
        self._wait(self._fix.read(self._tcp.push(packets)))

    def _next_round(self, offset: int, time: int) -> None:
        self._wait(self._fix.read(self._tcp.expire(time, offset)))
        self._fix.next_round(offset, self._round_began)
        self._round_began = offset

    def _wait(self, parts: Iterable[Turns]) -> None:
        for part in parts:
            if len(part.events):
                self._waiting.append(part)
                self._earliest_waiting = min(self._earliest_waiting, int(part.turns.min()))

    def _before(self, turn: int) -> Rows:
        if turn <= self._earliest_waiting:
            return blank_events(0)
        parts, self._waiting, self._earliest_waiting = self._waiting, [], NEVER
        events = joined([part.events for part in parts])
        turns = np.concatenate([part.turns for part in parts])
        streams = np.concatenate([part.streams for part in parts])
        ready, rest = np.split(np.lexsort((streams, turns)), [np.count_nonzero(turns < turn)])
        self._wait([Turns(selected(events, rest), turns[rest], streams[rest])])
        return selected(events, ready)
