"""pcap and pcapng files, in either byte order and any clock unit."""

from typing import NamedTuple

import numpy as np

from ..events import LATEST, SECOND
from ..jit import Bytes, Record, Rows, grown, inline, inner, kernel, layout, record
from ..jit.intrinsics import VECTOR, big32, prefetch
from ..pieces import Piece, following
from .network import PACKET, read_frame

MAX_RECORD_BYTES = 16 << 20
MAX_INTERFACES = 1024

_BIG_MICRO, _BIG_NANO, _LITTLE_MICRO, _LITTLE_NANO = 0xA1B2C3D4, 0xA1B23C4D, 0xD4C3B2A1, 0x4D3CB2A1
_BIG_MODIFIED, _LITTLE_MODIFIED = 0xA1B2CD34, 0x34CDB2A1  # with 8 more bytes in a record's header
_PCAP_MAGICS = (_BIG_MICRO, _BIG_NANO, _BIG_MODIFIED, _LITTLE_MICRO, _LITTLE_NANO, _LITTLE_MODIFIED)
_SECTION, _INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _PACKET = 0x0A0D0D0A, 1, 2, 3, 6
_BIG_SECTION = 0x1A2B3C4D
_CLOCK_UNIT, _CLOCK_OFFSET = 9, 14
_MORE, _BROKEN = 0, -1  # in place of a record's length
_READ_AHEAD, _USUAL_RECORD = 2048, 96  # bytes

_INTERFACE_ROW = layout(link="i8", ticks_a_second="i8", offset_seconds="i8")
_READING = layout(
    at="i8",
    count="i8",
    interfaces="i8",
    record_header="i8",
    started="?",
    blocks="?",
    big_endian="?",
    broken="?",
)


class Packets(NamedTuple):
    data: Bytes
    file_offset: int  # of data[0]
    rows: Rows


def container_format(head: bytes) -> str | None:
    magic = int.from_bytes(head[:4], "big")
    return "pcap" if magic in _PCAP_MAGICS else "pcapng" if magic == _SECTION else None


class PacketReader:
    """Takes a file in pieces of any size. A record with an impossible length ends the reading."""

    def __init__(self, offset: int = 0) -> None:
        self._unread = b""
        self._reading = record(_READING)
        self._interfaces = np.zeros(MAX_INTERFACES, _INTERFACE_ROW)
        self.offset = offset  # of the first byte that is not yet part of a whole record

    @property
    def broken(self) -> bool:
        return bool(self._reading.broken)

    @property
    def mid_record(self) -> bool:
        return bool(self._unread)

    def read(self, piece: Piece) -> Packets:
        data = np.zeros(0, np.uint8) if self.broken else following(self._unread, piece)
        rows = np.empty(len(data) // _USUAL_RECORD + 1, PACKET)
        self._reading.at = self._reading.count = 0
        while not _read_records(data, self._reading, self._interfaces, rows):
            rows = grown(rows, 4 * len(rows))
        packets = Packets(data, self.offset, rows[: self._reading.count])
        self._unread = data[self._reading.at :].tobytes()
        self.offset += int(self._reading.at)
        return packets


@kernel
def _read_records(data: Bytes, reading: Record, interfaces: Rows, packets: Rows) -> bool:
    """Returns False if it stopped because `packets` was full."""
    while reading.at + 12 <= len(data) and not reading.broken:
        if reading.count == len(packets):
            return False
        if reading.blocks or (not reading.started and big32(data, 0) == _SECTION):
            reading.blocks = True
            length = _block(data, reading, interfaces, packets[reading.count])
        elif not reading.started:
            length = _file_header(data, reading, interfaces[0])
        else:
            length = _record(data, reading, interfaces[0], packets[reading.count])
        for line in range(reading.at, reading.at + min(length, _READ_AHEAD), VECTOR):
            prefetch(data, line + _READ_AHEAD)
        if length == _MORE:
            break
        reading.broken = length == _BROKEN
        reading.at += max(length, 0)
    return True


@inner
def _file_header(data: Bytes, reading: Record, interface: Record) -> int:
    magic = big32(data, 0)
    if len(data) < 24:
        return _MORE
    reading.started, reading.interfaces = True, 1
    reading.big_endian = magic in (_BIG_MICRO, _BIG_NANO, _BIG_MODIFIED)
    reading.record_header = 24 if magic in (_BIG_MODIFIED, _LITTLE_MODIFIED) else 16
    interface.link = _unsigned(data, 20, 4, reading.big_endian) & 0xFFFF
    interface.ticks_a_second = SECOND if magic in (_BIG_NANO, _LITTLE_NANO) else 10**6
    return 24 if magic in _PCAP_MAGICS else _BROKEN


@inner
def _record(data: Bytes, reading: Record, interface: Record, packet: Record) -> int:
    at, big = reading.at, reading.big_endian
    if at + 16 > len(data):
        return _MORE
    length = int(reading.record_header) + _unsigned(data, at + 8, 4, big)
    if length > MAX_RECORD_BYTES:
        return _BROKEN
    if at + length > len(data):
        return _MORE
    fraction = _unsigned(data, at + 4, 4, big) * (SECOND // interface.ticks_a_second)
    packet.time = _unsigned(data, at, 4, big) * SECOND + fraction
    read_frame(data, at + reading.record_header, at + length, interface.link, packet)
    reading.count += 1
    return length


@inner
def _block(data: Bytes, reading: Record, interfaces: Rows, packet: Record) -> int:
    at = reading.at
    if big32(data, at) == _SECTION:
        reading.big_endian, reading.interfaces = big32(data, at + 8) == _BIG_SECTION, 0
    big = reading.big_endian
    kind, length = _unsigned(data, at, 4, big), _unsigned(data, at + 4, 4, big)
    if not 12 <= length <= MAX_RECORD_BYTES or length % 4:
        return _BROKEN
    if at + length > len(data):
        return _MORE
    body, end = at + 8, at + length - 4
    if _unsigned(data, end, 4, big) != length:
        return _BROKEN
    if kind == _INTERFACE:
        if end - body < 8 or reading.interfaces == MAX_INTERFACES:
            return _BROKEN
        _read_interface(data, body, end, big, interfaces[reading.interfaces])
        reading.interfaces += 1
    elif kind == _SIMPLE_PACKET:
        if end - body < 4 or reading.interfaces == 0:
            return _BROKEN
        packet.time = 0
        end = min(end, body + 4 + _unsigned(data, body, 4, big))
        read_frame(data, body + 4, end, interfaces[0].link, packet)
        reading.count += 1
    elif kind in (_PACKET, _OLD_PACKET):
        if end - body < 20:
            return _BROKEN
        number = _unsigned(data, body, 4 if kind == _PACKET else 2, big)
        if number >= reading.interfaces:
            return _BROKEN
        interface, captured = interfaces[number], _unsigned(data, body + 12, 4, big)
        if body + 20 + captured > end:
            return _BROKEN
        ticks = _unsigned(data, body + 4, 4, big) << 32 | _unsigned(data, body + 8, 4, big)
        packet.time = _time(ticks, interface)
        read_frame(data, body + 20, body + 20 + captured, interface.link, packet)
        reading.count += 1
    return length


@inner
def _read_interface(data: Bytes, body: int, end: int, big: bool, interface: Record) -> None:
    interface.link = _unsigned(data, body, 2, big)
    interface.ticks_a_second, interface.offset_seconds = 10**6, 0
    at = body + 8
    while at + 4 <= end:
        option, length = _unsigned(data, at, 2, big), _unsigned(data, at + 2, 2, big)
        if option == 0 or at + 4 + length > end:
            return
        if option == _CLOCK_UNIT and length == 1:
            power = int(data[at + 4])
            interface.ticks_a_second = (
                1 << min(power - 128, 62) if power >= 128 else 10 ** min(power, 18)
            )
        elif option == _CLOCK_OFFSET and length == 8:
            interface.offset_seconds = _unsigned(data, at + 4, 8, big)
        at += 4 + (length + 3) // 4 * 4


@inner
def _time(ticks: int, interface: Record) -> int:
    rate = int(interface.ticks_a_second)
    seconds, fraction = ticks // rate + int(interface.offset_seconds), ticks % rate
    if not 0 <= seconds < LATEST // SECOND:
        return 0
    while rate > 4 * SECOND:  # so that the product below fits
        rate, fraction = rate // 2, fraction // 2
    return seconds * SECOND + fraction * SECOND // rate


@inline
def _unsigned(data: Bytes, at: int, length: int, big_endian: bool) -> int:
    value = 0
    for place in range(length):
        value = value * 256 + int(data[at + (place if big_endian else length - 1 - place)])
    return value
