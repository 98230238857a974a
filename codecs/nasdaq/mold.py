"""MoldUDP64 packets of a Top feed to events: one for each packet, then those of its messages."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from firmquote.configs.errors import InputError
from firmquote.configs.settings import Settings
from ..catalog import Catalog, has_room
from ..events import EVENT, NONE, Flag, Flaw, Kind, blank_events
from ..jit import Record, Rows, by_reference, grown, inner, kernel, layout, record
from ..jit.hash_table import Index, find, mixed
from ..jit.intrinsics import big16
from ..multicast import Destination, address_name, named_lines
from ..pcap.census import has_datagram, is_mold
from ..pcap.container import Packets
from ..pcap.network import UDP
from ..protocol import Carries, Counts, Protocol
from . import top
from .fields import CAVEAT, CURSOR, Wire, add, add_damage, arrive, big64

PREFIXES = ("Top ", "TOPO ")  # by dialect
LINE_FLAGS = int(Flag.MULTICAST | Flag.WITH_STATUS)
_HEADER, _END_OF_SESSION, _LARGEST_NUMBER = 20, 0xFFFF, 2**60
_DONE, _WANTS_ROOM, _WANTS_FLOW = range(3)
_MOST_FLOWS = 4096
_FLOW = layout(
    clock=top.CLOCK,
    connection="i8",
    date="i8",
    next_number="i8",
    score="i8",  # packets that only this feed could send, less those that it could not
    is_top="?",
)
_PROGRESS = layout(dialect="i8", packets="i8", room_wanted="i8")


class _Capture(NamedTuple):
    packets: Rows
    flows: Rows
    flow_index: Index  # by destination
    progress: Record


class MoldDecoder:
    """It takes the flows of one dialect, once most of their packets have shown it."""

    def __init__(self, catalog: Catalog, lines: dict[Destination, str], dialect: int) -> None:
        self._catalog, self._lines, self._prefix = catalog, lines, PREFIXES[dialect]
        self._cursor, self._progress = record(CURSOR), record(_PROGRESS, dialect=dialect)
        self._flows: Rows = np.zeros(1, _FLOW)
        self._flow_index, self._types = Index.empty(), np.zeros(256, np.int64)

    @property
    def counts(self) -> Counts:
        types = {chr(code): int(self._types[code]) for code in np.flatnonzero(self._types)}
        return Counts(int(self._progress.packets), Counter(types))

    def decode(self, packets: Packets) -> Rows:
        cursor, progress, events = self._cursor, self._progress, blank_events(0)
        if not (self._flow_index.usage.count or has_datagram(packets.data, packets.rows, True)):
            return events
        cursor.at, cursor.event_count, cursor.origin = 0, 0, packets.file_offset
        while True:
            wire = Wire(packets.data, cursor, self._catalog.tables, events, self._types)
            want = _decode(wire, _Capture(packets.rows, self._flows, self._flow_index, progress))
            if cursor.version:
                raise other_version("TOPO", int(cursor.version) - 1, top.TOPO_VERSION)
            if want == _DONE:
                return events[: cursor.event_count]
            if want == _WANTS_FLOW:
                packet = packets.rows[cursor.at]
                self._add_flow((int(packet["receiver"]), int(packet["receiver_port"])))
            else:
                wanted = int(progress.room_wanted)
                events = events if len(events) else np.empty(len(packets.data) // 32, EVENT)
                events = grown(events, int(cursor.event_count) + wanted)
                self._catalog.make_room(2 * wanted, 32 * wanted)

    def _add_flow(self, destination: Destination) -> None:
        number = int(self._flow_index.usage.count) + 1
        if number > _MOST_FLOWS:
            raise InputError(
                f"a capture has over {_MOST_FLOWS:,} MoldUDP64 flows; filter it by port"
            )
        own = self._lines.get(destination)
        name = f"{self._prefix}line {own}" if own else address_name(self._prefix, destination)
        self._flows = grown(self._flows, number + 1)
        self._flows["connection"][number] = self._catalog.name_numbers(pl.Series([name]))[0]
        self._flow_index = self._flow_index.with_entries({destination: number})


def other_version(protocol: str, version: int | str, known: int) -> InputError:
    return InputError(
        f"the captures hold {protocol} version {version}, and only version {known} can be read; "
        "export its quotes as an event table (docs/tables.md)"
    )


def _prepare(
    dialect: int, catalog: Catalog, settings: Settings, _: str | None
) -> Callable[[], MoldDecoder]:
    return partial(MoldDecoder, catalog, named_lines(settings.lines), dialect)


TOP, TOPO = (
    Protocol(
        name=name,
        unit="packet",
        carries=Carries.FEED | Carries.STATUS,
        prefix=PREFIXES[dialect],
        prepare=partial(_prepare, dialect),
        feed="top",
        is_mitigated=dialect == top.TOPO_3,
        caveat=CAVEAT.format(name),
    )
    for dialect, name in ((top.TOP_2, "Top 2.1"), (top.TOPO_3, "TOPO 3"))
)


@kernel
def _decode(wire_state: Wire, capture_state: _Capture) -> int:
    wire, capture = by_reference(wire_state), by_reference(capture_state)
    cursor, progress = wire.cursor, capture.progress
    while cursor.at < len(capture.packets):
        packet = capture.packets[cursor.at]
        if packet.protocol == UDP and not packet.taken:
            number = find(capture.flow_index, packet.receiver, packet.receiver_port)
            is_whole = is_mold(wire.data, packet.start, packet.end)
            is_whole = is_whole and 0 <= big64(wire.data, packet.start + 10) < _LARGEST_NUMBER
            if is_whole and number == NONE:
                return _WANTS_FLOW
            if number != NONE:
                progress.room_wanted = packet.end - packet.start + 2
                has_events = cursor.event_count + progress.room_wanted <= len(wire.events)
                if not (
                    has_events
                    and has_room(wire.catalog, progress.room_wanted, progress.room_wanted)
                ):
                    return _WANTS_ROOM
                _read_packet(wire, packet, capture.flows[number], progress, is_whole)
        cursor.at += 1
    return _DONE


@inner
def _read_packet(
    wire: Wire, packet: Record, flow: Record, progress: Record, is_whole: bool
) -> None:
    data, cursor = wire.data, wire.cursor
    arrive(cursor, packet.time)
    cursor.first_event, cursor.connection = cursor.event_count, flow.connection
    cursor.offset, cursor.event_flags = cursor.origin + packet.start, LINE_FLAGS
    if not is_whole:
        if flow.is_top:  # A copy, a gap or the end of the capture will tell what it was worth.
            cursor.time, cursor.sequence, cursor.span, packet.taken = 0, 0, -1, True
            add_damage(wire, Flaw.CUT_SHORT.value if packet.missing else Flaw.BAD_BLOCK.value)
        return
    count = big16(data, packet.start + _HEADER - 2) % _END_OF_SESSION
    least, most, key = _survey(wire, packet, count, progress.dialect)
    flow.score += -1 if least == top.NOT_TOP else int(most >= top.OF_STATUS)
    flow.is_top |= flow.score > 0
    # Until a flow is known for what it is, only its numbers are followed.
    if flow.is_top or (count and least != top.NOT_TOP and flow.score == 0):
        packet.taken = True
        progress.packets += flow.is_top
        _read_messages(wire, packet, flow, count, progress.dialect)
        head = wire.events[cursor.first_event]
        head.key = key
        if not flow.is_top:
            cursor.event_count, cursor.version, head.kind = (
                cursor.first_event + 1,
                0,
                Kind.HEARTBEAT,
            )


@inner
def _survey(wire: Wire, packet: Record, count: int, dialect: int) -> tuple[int, int, int]:
    """The least and the most that any of its messages shows, and a digest for pairing its line.

    A feed's quote and trade channels have the same status messages, but not the same port.
    """
    data, at = wire.data, int(packet.start) + _HEADER
    least, most, key = top.OF_PRICES, top.NOT_TOP, NONE
    first = big64(data, packet.start + 10)
    for number in range(first, first + count):
        end = at + 2 + big16(data, at)
        shown = top.classify(data, at + 2, end, dialect)
        if shown > max(most, top.ADMINISTRATIVE):
            port = packet.receiver_port if shown == top.OF_STATUS else 0
            key = mixed(top.digest(data, at + 2, end, number), port)
        least, most, at = min(least, shown), max(most, shown), end
    return least, most, key


@inner
def _read_messages(wire: Wire, packet: Record, flow: Record, count: int, dialect: int) -> None:
    """Messages whose time is not known are left out, so that they count as lost."""
    data, cursor, at = wire.data, wire.cursor, int(packet.start) + _HEADER
    first = big64(data, packet.start + 10)
    if flow.date != cursor.date:
        flow.date, flow.next_number, flow.clock.second = cursor.date, 0, 0
    second, is_old = int(flow.clock.second), first < flow.next_number
    if first != flow.next_number and (count or not is_old):
        flow.clock.second = 0
    cursor.sequence, cursor.span = first, count
    head, is_timed = add(wire, Kind.FEED_HEARTBEAT), False
    for number in range(first, first + count):
        start, at = at + 2, at + 2 + big16(data, at)
        cursor.sequence, cursor.span, cursor.offset = number, 1, cursor.origin + start
        if top.classify(data, start, at, dialect) == top.NOT_TOP:
            if at > start:
                add_damage(wire, Flaw.UNKNOWN_TYPE)
        elif top.take_time(wire, start, dialect, flow.clock):
            wire.counts[data[start]] += flow.is_top
            if not is_timed or cursor.event_count == cursor.first_event + 1:
                head.time = cursor.time
            is_timed = True
            top.read_message(wire, start, at, dialect)
        else:
            head.sequence, head.span = number + 1, first + count - number - 1
    # A packet with no time of its own must not pass for a new use of old numbers.
    head.flags |= Flag.RESENT * (not is_timed)
    packet.sent = head.time if is_timed and not is_old else 0
    if is_old and first + count <= flow.next_number:  # The line goes on from where it was.
        flow.clock.second = second
    else:
        flow.next_number = first + count
