"""Captured packets to events: one for each OPRA block, then one for each wanted quote in it."""

from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np
import polars as pl

from firmquote.configs.settings import Settings
from ..catalog import Catalog, has_room, remember_spelling
from ..events import EVENT, NONE, Flaw, Kind
from ..jit import Record, Rows, by_reference, grown, inner, kernel, record
from ..jit.hash_table import Index, expect, find
from ..jit.scanning import INVALID
from ..multicast import Destination, address_name
from ..pcap.census import has_datagram, is_mold, is_old_opra
from ..pcap.container import Packets
from ..pcap.network import UDP
from ..protocol import Carries, Counts, Protocol
from . import block
from .lines import OVERNIGHT, PLAYBACK, line_names, other_session
from .reserved_roots import TEST_ROOTS

_DONE, _WANTS_ROOM, _WANTS_LINE = range(3)
_SPARE_SERIES = 4096
_EVENTS_AT_ONCE = 200
_LEAD = 16  # events by which fetching runs ahead of looking up
_TEST_ROOTS = np.array([int.from_bytes(root.encode(), "little") for root in TEST_ROOTS])
_SET_ASIDE = {
    PLAYBACK: "blocks sent to the playback groups",
    OVERNIGHT: "damaged blocks of an overnight session",
}


class OpraDecoder:
    def __init__(
        self, catalog: Catalog, lines: dict[Destination, str], participant: str | None
    ) -> None:
        self._catalog = catalog
        self._cursor = record(
            block.CURSOR, participant=ord(participant or chr(block.EVERY_PARTICIPANT))
        )
        self._lines = Index.empty()
        self._categories = np.zeros(256, np.int64)
        self._name_lines(lines)
        self._unpublished: list[str] = []
        self._set_aside: Counter[str] = Counter()

    @property
    def counts(self) -> Counts:
        """The messages are those of every participant, by category."""
        messages = +Counter({chr(code): n for code, n in enumerate(self._categories.tolist())})
        tests = Counter({"quotes in test symbols": int(self._cursor.test_quotes)})
        return Counts(
            int(self._cursor.blocks),
            messages,
            unpublished=tuple(self._unpublished),
            set_aside=self._set_aside + tests,
        )

    def decode(self, packets: Packets) -> Rows:
        if not has_datagram(packets.data, packets.rows, False):
            return np.empty(0, EVENT)
        cursor = self._cursor
        cursor.packet = cursor.event_count = cursor.named = 0
        cursor.file_offset = packets.file_offset
        events = np.empty(len(packets.data) // 29 + block.MOST_EVENTS, EVENT)
        set_aside = np.zeros(len(packets.rows), np.int64)
        while want := _decode(self._feed(packets, events, set_aside)):
            if want == _WANTS_LINE:
                packet = packets.rows[cursor.packet]
                self._add_line((int(packet["receiver"]), int(packet["receiver_port"])))
            else:
                events = grown(events, int(cursor.event_count) + block.MOST_EVENTS)
                self._catalog.make_room(_SPARE_SERIES, 0)
        self._count(set_aside[set_aside != 0])
        return events[: cursor.event_count]

    def _add_line(self, destination: Destination) -> None:
        if session := other_session(destination):
            self._lines = self._lines.with_entries({destination: session})
        else:
            self._unpublished.append(address_name(OPRA.prefix, destination))
            self._name_lines({destination: self._unpublished[-1]})

    def _count(self, set_aside: Rows) -> None:
        for reason, count in zip(*np.unique(set_aside, return_counts=True), strict=True):
            what = _SET_ASIDE.get(reason)
            what = what or f"blocks of the overnight session of {np.datetime64(int(reason), 'D')}"
            self._set_aside[what] += int(count)

    def _feed(self, packets: Packets, events: Rows, set_aside: Rows) -> block.Feed:
        return block.Feed(
            packets.data,
            packets.rows,
            self._catalog.tables,
            self._lines,
            self._cursor,
            events,
            self._categories,
            set_aside,
        )

    def _name_lines(self, lines: dict[Destination, str]) -> None:
        numbers = self._catalog.name_numbers(pl.Series(list(lines.values())))
        self._lines = self._lines.with_entries(dict(zip(lines, numbers, strict=True)))


def _prepare(catalog: Catalog, settings: Settings, whose: str | None) -> Callable[[], OpraDecoder]:
    return partial(OpraDecoder, catalog, line_names(settings.lines), whose)


OPRA = Protocol(
    name="OPRA", unit="block", carries=Carries.FEED, prefix="OPRA ", feed="opra", prepare=_prepare
)


@kernel
def _decode(state: block.Feed) -> int:
    feed = by_reference(state)
    want = _DONE
    while want == _DONE and feed.cursor.packet < len(feed.packets):
        want = _read_blocks(feed)
        _look_up_series(feed)
    return want


@inner
def _read_blocks(feed: block.Feed) -> int:
    """Read only a few, so that their events are still cached when the series are looked up."""
    cursor = feed.cursor
    if not has_room(feed.catalog, _EVENTS_AT_ONCE + block.MOST_EVENTS, 0):
        return _WANTS_ROOM
    while cursor.packet < len(feed.packets) and cursor.event_count < cursor.named + _EVENTS_AT_ONCE:
        packet = feed.packets[cursor.packet]
        if packet.protocol == UDP and not is_mold(feed.data, packet.start, packet.end):
            line = find(feed.lines, packet.receiver, packet.receiver_port)
            if line == NONE and block.looks_like_block(feed.data, packet.start, packet.end):
                return _WANTS_LINE
            if cursor.event_count + block.MOST_EVENTS > len(feed.events):
                return _WANTS_ROOM
            # Among good blocks, one with an old version is damage.
            if line != NONE and (cursor.blocks or not is_old_opra(feed.data, packet)):
                packet.taken = True
                block.read_block(feed, packet, line)
        cursor.packet += 1
    return _DONE


@inner
def _look_up_series(feed: block.Feed) -> None:
    cursor, events, known = feed.cursor, feed.events, feed.catalog.spelling_index
    for at in range(cursor.named, min(cursor.named + _LEAD, cursor.event_count)):
        expect(known, events[at].key, events[at].entry)
    for at in range(cursor.named, cursor.event_count):
        event, coming = events[at], events[min(at + _LEAD, cursor.event_count - 1)]
        expect(known, coming.key, coming.entry)
        if event.kind == Kind.DISSEMINATED:
            event.series = find(known, event.key, event.entry) or _learn_series(feed, event)
            event.key = event.entry = 0
    cursor.named = cursor.event_count


@inner
def _learn_series(feed: block.Feed, quote: Record) -> int:
    root, terms = block.series_key(feed.data, quote.offset - feed.cursor.file_offset)
    if _is_test_root(root):  # It is never remembered, so other quotes pay nothing for this test.
        quote.kind = Kind.VOID
        feed.cursor.test_quotes += 1
        return NONE
    if root == INVALID or terms == INVALID:
        block.spoil(quote, Flaw.BAD_SERIES)
        return NONE
    return remember_spelling(feed.catalog, (quote.key, quote.entry), root, terms)


@inner
def _is_test_root(root: int) -> bool:
    """`root` is as `pack_root` gives it."""
    found = False
    for at in range(len(_TEST_ROOTS)):
        found |= _TEST_ROOTS[at] == root
    return bool(found)
