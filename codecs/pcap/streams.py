"""Reassembled TCP streams to FIX events, each with its turn in the capture's order."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..catalog import Catalog
from ..events import NEVER, NONE, Flaw, Kind, blank_events
from ..fix.decoder import FixDecoder
from ..fix.tags import Profile
from ..jit import Bytes, Rows, joined, selected
from ..pieces import blank_piece
from .reassembly import Delivery, past_limit
from .segments import RUN, Run, gather

MARK = b"8=FIX"
MAX_FIX_STREAMS = 1024  # open at once
# The decoder makes no event before it has this byte of a message, so this byte sets the turn.
_TELLING_BYTE = 6


class Turns(NamedTuple):
    events: Rows
    turns: Rows
    streams: Rows  # which settle ties


def cut_short(offset: int, connection: int = NONE, flaw: Flaw = Flaw.CUT_SHORT) -> Rows:
    """Damage with no time, where the bytes stop."""
    damage = blank_events(1)
    damage["kind"], damage["condition"] = Kind.DAMAGE, flaw
    damage["offset"], damage["connection"] = offset, connection
    return damage


class _Stream:
    def __init__(self, decoder: FixDecoder) -> None:
        self.decoder = decoder
        self.earliest_turn = 0
        self.active = True  # since the last round
        self._runs: Rows = np.zeros(0, RUN)  # those still unread, with their places in the stream
        self._length = 0

    @property
    def next_turn(self) -> int:
        telling = self._length - len(self.decoder.unread) + _TELLING_BYTE
        return int(self._turns(np.array([telling]))[0]) if telling < self._length else NEVER

    def read(self, delivered: Bytes, runs: Rows, *, final: bool) -> tuple[Rows, Rows]:
        lengths = runs["end"] - runs["start"]
        data = blank_piece(int(lengths.sum()))
        gather(delivered, runs, np.asarray(data))
        runs["end"] = self._length + np.cumsum(lengths)
        runs["start"] = runs["end"] - lengths
        self._runs, self.active = joined([self._runs, runs]), True
        self._length += len(data)
        events = self.decoder.decode(data, final=final)
        turns = self._turns(events["offset"] + _TELLING_BYTE)
        holders = self._holders(events["offset"])
        events["offset"] += self._runs["offset"][holders] - self._runs["start"][holders]
        unread = self._length - len(self.decoder.unread)
        self._runs = self._runs[np.searchsorted(self._runs["end"], unread, "right") :]
        return events, turns

    def _holders(self, places: Rows) -> Rows:
        return np.searchsorted(self._runs["end"], places, "right")

    def _turns(self, places: Rows) -> Rows:
        turns: Rows = np.maximum(self._runs["turn"][self._holders(places)], self.earliest_turn)
        return turns


class FixStreams:
    def __init__(self, origin: str, catalog: Catalog, profile: Profile) -> None:
        self._origin, self._catalog, self._profile = origin, catalog, profile
        self._open: dict[int, _Stream] = {}
        self._connections: dict[int, int] = {}  # the last that each stream carried
        self._closed_types: Counter[str] = Counter()
        self._closed_forgiven = self._closed_misframed = 0

    @property
    def message_types(self) -> dict[str, int]:
        types = (Counter(stream.decoder.message_types) for stream in self._open.values())
        return dict(sum(types, self._closed_types))

    @property
    def forgiven(self) -> int:
        return self._closed_forgiven + sum(each.decoder.forgiven for each in self._open.values())

    @property
    def misframed(self) -> int:
        return self._closed_misframed + sum(each.decoder.misframed for each in self._open.values())

    @property
    def next_turn(self) -> int:
        """The earliest turn that a half-read message can take."""
        return min((stream.next_turn for stream in self._open.values()), default=NEVER)

    def read(self, delivery: Delivery) -> Iterator[Turns]:
        runs = selected(delivery.runs, np.argsort(delivery.runs["stream"], kind="stable"))
        ends = (np.diff(runs["stream"], append=-1) != 0) | (runs["kind"] != Run.BYTES)
        for start, end in pairwise([0, *(np.flatnonzero(ends) + 1).tolist()]):
            yield from self._read_stretch(delivery.data, runs[start:end])

    def next_round(self, turn: int, overdue: int) -> None:
        """Messages half-read since before the turn `overdue` move to `turn`. Idle streams close."""
        for number, stream in list(self._open.items()):
            if stream.next_turn < overdue:
                stream.earliest_turn = turn
            elif not stream.active and stream.decoder.unread[:2] in (b"", b"\x01"):
                self._close(number)
            stream.active = False

    def finish(self) -> Iterator[Turns]:
        for number in list(self._open):
            end = np.array([(number, 0, 0, 0, NEVER - 1, Run.END)], RUN)
            yield from self._read_stretch(np.zeros(0, np.uint8), end)

    def _read_stretch(self, delivered: Bytes, runs: Rows) -> Iterator[Turns]:
        """One stream's runs, of which only the last may be a hole or an end."""
        number, _, _, offset, turn, kind = runs[-1].tolist()
        if number not in self._open:
            if len(self._open) >= MAX_FIX_STREAMS:
                raise past_limit(self._origin, offset, f"{MAX_FIX_STREAMS:,} open FIX streams")
            self._open[number] = _Stream(FixDecoder(self._catalog, self._profile))
        stream = self._open[number]
        events, turns = stream.read(delivered, runs, final=kind != Run.BYTES)
        self._name_connection(number, events)
        yield Turns(events, turns, np.full(len(events), number))
        if kind == Run.HOLE:
            damage = cut_short(offset, self._connections.get(number, NONE))
            yield Turns(damage, np.array([max(turn, stream.earliest_turn)]), np.array([number]))
        if kind != Run.BYTES:
            self._close(number)

    def _name_connection(self, number: int, events: Rows) -> None:
        """A new decoder does not know whose messages went before its first damage."""
        named = np.flatnonzero(events["connection"])
        events["connection"][: named[0] if len(named) else None] = self._connections.get(number, 0)
        if len(named):
            self._connections[number] = int(events["connection"][named[-1]])

    def _close(self, number: int) -> None:
        decoder = self._open.pop(number).decoder
        self._closed_types.update(decoder.message_types)
        self._closed_forgiven += decoder.forgiven
        self._closed_misframed += decoder.misframed
