"""Captured packets to events: one for each OPRA block, then one for each wanted quote in it."""

import numpy as np
import polars as pl

from ..catalog import Catalog, Tables, has_room, series_number
from ..compiled import Rows, by_reference, kernel
from ..events import EVENT, NONE, Kind
from ..index import Index, expect, find
from ..pcap.container import Packets
from ..pcap.foreign import is_old_opra
from ..pcap.network import UDP
from ..rows import grown, record
from .block import CURSOR, EVERY_PARTICIPANT, MOST_EVENTS, Feed, looks_like_block, read_block
from .lines import Destination, unpublished_name

_DONE, _WANTS_ROOM, _WANTS_LINE = range(3)
_SPARE_SERIES = 4096
_LEAD = 12  # events by which fetching runs ahead of looking up


class OpraDecoder:
    def __init__(
        self, catalog: Catalog, lines: dict[Destination, str], participant: str | None
    ) -> None:
        self._catalog = catalog
        self._cursor = record(CURSOR, participant=ord(participant or chr(EVERY_PARTICIPANT)))
        self._lines = Index.empty()
        self._categories = np.zeros(256, np.int64)
        self._name_lines(lines)
        self.unpublished: list[str] = []  # lines at addresses that nothing pairs up

    @property
    def blocks(self) -> int:
        return int(self._cursor.blocks)

    @property
    def categories(self) -> dict[str, int]:
        """Every participant's messages in intact blocks."""
        return {chr(code): count for code, count in enumerate(self._categories.tolist()) if count}

    def decode(self, packets: Packets) -> Rows:
        cursor = self._cursor
        cursor.packet, cursor.event_count, cursor.file_offset = 0, 0, packets.file_offset
        events = np.empty(len(packets.data) // 29 + MOST_EVENTS, EVENT)
        while want := _decode(self._feed(packets, events)):
            if want == _WANTS_LINE:
                packet = packets.rows[cursor.packet]
                destination = int(packet["receiver"]), int(packet["receiver_port"])
                self.unpublished.append(unpublished_name(destination))
                self._name_lines({destination: self.unpublished[-1]})
            else:
                events = grown(events, int(cursor.event_count) + MOST_EVENTS)
        events, done = events[: cursor.event_count], 0
        while (done := _look_up_series(self._catalog.tables, events, done)) < len(events):
            self._catalog.make_room(_SPARE_SERIES, 0)
        return events

    def _feed(self, packets: Packets, events: Rows) -> Feed:
        return Feed(packets.data, packets.rows, self._lines, self._cursor, events, self._categories)

    def _name_lines(self, lines: dict[Destination, str]) -> None:
        numbers = self._catalog.name_numbers(pl.Series(list(lines.values())))
        self._lines = self._lines.with_entries(dict(zip(lines, numbers, strict=True)))


@kernel
def _decode(state: Feed) -> int:
    feed = by_reference(state)
    cursor = feed.cursor
    while cursor.packet < len(feed.packets):
        packet = feed.packets[cursor.packet]
        if packet.protocol == UDP:
            line = find(feed.lines, packet.receiver, packet.receiver_port)
            if line == NONE and looks_like_block(feed.data, packet.start, packet.end):
                return _WANTS_LINE
            if cursor.event_count + MOST_EVENTS > len(feed.events):
                return _WANTS_ROOM
            # Among good blocks, one with an old version is damage.
            if line != NONE and (cursor.blocks or not is_old_opra(feed.data, packet)):
                read_block(feed, packet, line)
        cursor.packet += 1
    return _DONE


@kernel
def _look_up_series(state: Tables, events: Rows, start: int) -> int:
    catalog = by_reference(state)
    for at in range(start, len(events)):
        event, coming = events[at], events[min(at + _LEAD, len(events) - 1)]
        expect(catalog.series_index, coming.reference, coming.entry)
        if event.kind == Kind.DISSEMINATED:
            if not has_room(catalog, 1, 0):
                return at
            event.series = series_number(catalog, event.reference, event.entry)
            event.reference = event.entry = 0
    return len(events)
