"""Reassembled TCP streams to events, each with its turn in the capture's order."""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from ..events import NEVER, NONE, Flaw, Kind, blank_events
from ..jit import Rows, joined, selected
from ..multicast import Destination
from ..pieces import blank_piece
from ..protocol import Arrival, Counts, PacketFollower, Protocol, StreamDecoder
from ..registry import Decoding
from .reassembly import Delivery, past_limit
from .segments import RUN, Run, gather, locate
from .turns import MESSAGE, Turns, by_offset

MAX_OPEN_STREAMS = 1024


def cut_short(offset: int, connection: int = NONE, flaw: Flaw = Flaw.CUT_SHORT) -> Rows:
    """Make a damage event, with no time yet, for the place where the bytes stop."""
    damage = blank_events(1)
    damage["kind"], damage["condition"] = Kind.DAMAGE, flaw
    damage["offset"], damage["connection"] = offset, connection
    return damage


class _Stream:
    def __init__(
        self,
        protocol: Protocol[StreamDecoder],
        decoder: StreamDecoder,
        ends: tuple[Destination, Destination],
        memory: dict[Any, Any],
    ) -> None:
        self.protocol, self.decoder, self._ends, self._memory = protocol, decoder, ends, memory
        self._follower = decoder if isinstance(decoder, PacketFollower) else None
        self.earliest_turn = 0
        self.active = True  # since the last round
        self._runs: Rows = np.zeros(0, RUN)  # those still unread, with their places in the stream
        self._length = 0

    @property
    def next_turn(self) -> int:
        telling = self._length - len(self.decoder.unread) + self.protocol.first_bytes
        if telling >= self._length:
            return NEVER
        holder = bisect_right(self._runs["end"], telling)
        return max(int(self._runs["turn"][holder]), self.earliest_turn)

    def read(self, delivery: Delivery, *, final: bool) -> Turns:
        runs = delivery.runs
        data = blank_piece(int((runs["end"] - runs["start"]).sum()))
        gather(delivery.data, delivery.spare, runs, self._length, np.asarray(data))
        self._runs, self.active = joined([self._runs, runs]), True
        self._length += len(data)
        if self._follower:
            places, times = self._runs["end"].copy(), self._runs["time"].copy()
            closed_at = int(times[-1]) if runs["kind"][-1] == Run.END else 0
            self._follower.arrive(Arrival(self._ends, places, times, closed_at, self._memory))
        events = self.decoder.decode(data, final=final)
        messages = np.empty(len(events), MESSAGE)
        count = locate(events, self._runs, self.protocol.first_bytes, self.earliest_turn, messages)
        unread = self._length - len(self.decoder.unread)
        self._runs = self._runs[bisect_right(self._runs["end"], unread) :]
        return Turns(events, messages[:count])


class Streams:
    """Each stream has a decoder of its own, of the protocol whose mark it starts with."""

    def __init__(self, origin: str, decoding: Decoding) -> None:
        self._origin, self._decoding = origin, decoding
        self.protocols = [protocol for protocol in decoding.new if protocol.mark]
        self._open: dict[int, _Stream] = {}
        self._connections: dict[int, int] = {}  # the last that each stream carried
        self._memory: dict[Any, Any] = {}
        self._closed = {protocol: Counts() for protocol in self.protocols}

    def counts(self, protocol: Protocol[StreamDecoder]) -> Counts:
        streams = (stream for stream in self._open.values() if stream.protocol is protocol)
        return sum((stream.decoder.counts for stream in streams), self._closed[protocol])

    @property
    def next_turn(self) -> int:
        """The earliest turn that a half-read message can take."""
        return min((stream.next_turn for stream in self._open.values()), default=NEVER)

    def read(self, delivery: Delivery) -> Iterator[Turns]:
        runs = selected(delivery.runs, np.argsort(delivery.runs["stream"], kind="stable"))
        ends = (np.diff(runs["stream"], append=-1) != 0) | (runs["kind"] != Run.BYTES)
        for start, end in pairwise([0, *(np.flatnonzero(ends) + 1).tolist()]):
            yield from self._read_stretch(delivery._replace(runs=runs[start:end]))

    def next_round(self, turn: int, overdue: int) -> None:
        """Messages half-read since before the turn `overdue` move to `turn`. Idle streams close."""
        for number, stream in list(self._open.items()):
            if stream.next_turn < overdue:
                stream.earliest_turn = turn
            elif not stream.active and stream.decoder.is_idle:
                self._close(number)
            stream.active = False

    def finish(self) -> Iterator[Turns]:
        for number in list(self._open):
            end = np.array([(number, 0, 0, 0, NEVER - 1, 0, Run.END, 0, False)], RUN)
            no_bytes = np.zeros(0, np.uint8)
            yield from self._read_stretch(Delivery(no_bytes, no_bytes, end, end[:0]))

    def _read_stretch(self, delivery: Delivery) -> Iterator[Turns]:
        """One stream's runs, of which only the last may be a hole or an end."""
        runs, streams = delivery.runs, delivery.streams
        number, _, _, offset, turn, _, kind, which, _ = runs[-1].tolist()
        if number not in self._open:
            if len(self._open) >= MAX_OPEN_STREAMS:
                raise past_limit(self._origin, offset, f"{MAX_OPEN_STREAMS:,} open streams")
            protocol = self.protocols[which]
            sender, receiver = zip(
                streams["hosts"][number].tolist(), streams["ports"][number].tolist(), strict=True
            )
            decoder = self._decoding.new[protocol]()
            self._open[number] = _Stream(protocol, decoder, (sender, receiver), self._memory)
        stream = self._open[number]
        read = stream.read(delivery, final=kind != Run.BYTES)
        self._name_connection(number, read.events)
        yield read
        if kind == Run.HOLE:
            damage = by_offset(cut_short(offset, self._connections.get(number, NONE)), number)
            damage.messages["turn"] = max(turn, stream.earliest_turn)
            yield damage
        if kind != Run.BYTES:
            self._close(number)

    def _name_connection(self, number: int, events: Rows) -> None:
        """A new decoder does not know whose messages went before its first damage."""
        if len(events) and events["connection"][0] and events["connection"][-1]:
            self._connections[number] = int(events["connection"][-1])
            return
        named = np.flatnonzero(events["connection"])
        events["connection"][: named[0] if len(named) else None] = self._connections.get(number, 0)
        if len(named):
            self._connections[number] = int(events["connection"][named[-1]])

    def _close(self, number: int) -> None:
        stream = self._open.pop(number)
        self._closed[stream.protocol] += stream.decoder.counts
