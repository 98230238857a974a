"""Counting the packets that went unread, by cause."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..jit import Bytes, Record, Rows, by_reference, inner, kernel
from ..jit.intrinsics import big16
from . import traffic
from .container import Packets
from .network import LINK_TYPES, NOT_IP, TCP, UDP
from .traffic import WORDINGS, Cause, Wording

_SNAPPED = len(Cause)  # its place among the counts
_SOUP_TYPES = tuple(b"+AJSHZLURO")
_MOLD_HEADER, _MOLD_SESSION, _MOLD_END = 20, 10, 0xFFFF
_OPRA_HEADER, _OPRA_SEPARATOR = 21, 0xA55A
_SOH, _ETX = 1, 3
_SSH_PORT = 22
_TLS_HEADER, _TLS_LONGEST = 5, (1 << 14) + 2048


class _Tables(NamedTuple):
    counts: Rows  # by cause
    unknown_links: Rows  # counts by link type
    ether_types: Rows  # This and the rest give causes.
    ip_protocols: Rows
    udp_ports: Rows


def _causes(listed: Mapping[Cause, Sequence[int]], otherwise: Cause) -> Rows:
    causes = np.full(1 << 16, otherwise, np.uint8)
    for cause, numbers in listed.items():
        causes[list(numbers)] = cause
    return causes


class Census:
    def __init__(self) -> None:
        self.packets = 0
        self._tables = _Tables(
            counts=np.zeros(_SNAPPED + 1, np.int64),
            unknown_links=np.zeros(1 << 16, np.int64),
            ether_types=_causes(traffic.ETHER_TYPES, Cause.ETHER_TYPE),
            ip_protocols=_causes(traffic.IP_PROTOCOLS, Cause.IP_PROTOCOL),
            udp_ports=_causes(traffic.UDP_PORTS, Cause.UNKNOWN_UDP),
        )

    @property
    def unread(self) -> dict[Wording, int]:
        counts, links, link = self._tables.counts, self._tables.unknown_links, Cause.LINK_TYPE
        unread = {WORDINGS[cause]: int(counts[cause]) for cause in WORDINGS if cause != link}
        for number in np.flatnonzero(links).tolist():
            wording = WORDINGS[link]._replace(what=f"{WORDINGS[link].what} {number}")
            unread[wording] = int(links[number])
        return {wording: count for wording, count in unread.items() if count}

    @property
    def other_products(self) -> dict[str, int]:
        counts = {
            what: int(self._tables.counts[cause]) for cause, what in traffic.OTHER_PRODUCTS.items()
        }
        return {what: count for what, count in counts.items() if count}

    @property
    def snapped(self) -> int:
        """Packets whose payload the capture cut off."""
        return int(self._tables.counts[_SNAPPED])

    def count(self, packets: Packets) -> None:
        """Call it once the decoders have marked the packets that they take."""
        self.packets += len(packets.rows)
        _count(self._tables, packets.data, packets.rows)


@kernel
def _count(state: _Tables, data: Bytes, packets: Rows) -> None:
    tables = by_reference(state)
    for at in range(len(packets)):
        packet = packets[at]
        tables.counts[_SNAPPED] += packet.missing > 0
        if packet.link not in LINK_TYPES:
            tables.unknown_links[packet.link] += 1
        elif not packet.taken:
            tables.counts[_cause(tables, data, packet)] += 1


@inner
def _cause(tables: _Tables, data: Bytes, packet: Record) -> int:
    if packet.too_deep:
        return Cause.TOO_DEEP.value
    if packet.protocol == TCP:
        return _of_segment(data, packet)
    if packet.protocol == UDP:
        return _of_datagram(tables, data, packet)
    if packet.ip_protocol == NOT_IP:
        return int(tables.ether_types[packet.ether_type])
    if packet.is_fragment and tables.ip_protocols[packet.ip_protocol] != Cause.NONE:
        return Cause.FRAGMENT.value
    return int(tables.ip_protocols[packet.ip_protocol])


@inner
def _of_segment(data: Bytes, packet: Record) -> int:
    start, end = packet.start, packet.end
    # Enough encrypted bytes would look like anything.
    if packet.sender_port == _SSH_PORT or packet.receiver_port == _SSH_PORT:
        return Cause.NONE.value
    separated = end - start >= 2 + _OPRA_HEADER and big16(data, start) == _OPRA_SEPARATOR
    if separated and data[start + 2] <= 6:
        return Cause.OPRA_INPUT.value
    if _is_tls(data, start, end):
        return Cause.TLS.value
    if not _is_soup(data, start, end):
        return Cause.NONE.value
    return Cause.SOUP.value if big16(data, start) == 1 else Cause.SOUP_PRODUCT.value


@inner
def _of_datagram(tables: _Tables, data: Bytes, packet: Record) -> int:
    if is_old_opra(data, packet):
        return Cause.OLD_OPRA.value
    if is_mold(data, packet.start, packet.end):
        return Cause.MOLD.value
    is_empty = packet.start == packet.end and not packet.missing
    is_reply = tables.udp_ports[packet.sender_port] == Cause.NONE and packet.receiver >> 28 != 14
    return Cause.NONE.value if is_empty or is_reply else int(tables.udp_ports[packet.receiver_port])


@inner
def _is_tls(data: Bytes, start: int, end: int) -> bool:
    """A record's type, its version and a possible length."""
    if end - start < _TLS_HEADER or not 20 <= data[start] <= 23:
        return False
    is_version = 0x300 <= big16(data, start + 1) <= 0x304
    return bool(is_version and 0 < big16(data, start + 3) <= _TLS_LONGEST)


@inner
def is_old_opra(data: Bytes, packet: Record) -> bool:
    """A binary block that states its own size, or multicast text between SOH and ETX."""
    start, end = packet.start, packet.end
    if end - start < _OPRA_HEADER or not 1 <= data[start] <= 4:
        return False
    multicast = packet.receiver >> 28 == 14
    if big16(data, start + 1) == end - start:
        return bool(multicast or data[start + 3] == ord("O"))
    return bool(multicast and data[start] == _SOH and data[end - 1] == _ETX)


@inner
def _is_soup(data: Bytes, at: int, end: int) -> bool:
    """Lengths and types that fill the segment, or that follow on three times."""
    count = 0
    while at + 3 <= end and count < 3 and big16(data, at) and data[at + 2] in _SOUP_TYPES:
        at, count = at + 2 + big16(data, at), count + 1
    return count == 3 or (count > 0 and at == end)


@kernel
def has_datagram(data: Bytes, packets: Rows, of_mold: bool) -> bool:
    """Whether any is MoldUDP64, or any is not. A decoder that has no work need not be compiled."""
    for at in range(len(packets)):
        packet = packets[at]
        if packet.protocol == UDP and is_mold(data, packet.start, packet.end) == of_mold:
            return True
    return False


@inner
def is_mold(data: Bytes, start: int, end: int) -> bool:
    at = start + _MOLD_HEADER
    if at > end or big16(data, start + _MOLD_SESSION):
        return False
    for place in range(start, start + _MOLD_SESSION):
        if not 32 <= data[place] < 127:
            return False
    count = big16(data, at - 2) % _MOLD_END
    while count and at + 2 <= end:
        at, count = at + 2 + big16(data, at), count - 1
    return count == 0 and at == end
