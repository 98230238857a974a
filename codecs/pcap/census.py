"""Traffic that is recognised, so that it can be named, and is not read."""

import numpy as np

from ..jit import Bytes, Record, Rows, inner, kernel
from ..jit.intrinsics import big16
from .container import Packets
from .network import LINK_TYPES, TCP, UDP

_NAMES = (
    "SoupBinTCP (which carries Nasdaq's SQF)",
    "a MoldUDP64 feed",
    "OPRA participant input",
    "OPRA output of a version before 5",
)
_SOUP, _MOLD, _OPRA_INPUT, _OLD_OPRA, _SNAPPED, _UNKNOWN = range(6)
_SOUP_TYPES = tuple(b"+AJSHZLURO")
_MOLD_HEADER, _MOLD_SESSION, _MOLD_END = 20, 10, 0xFFFF
_OPRA_HEADER, _OPRA_SEPARATOR = 21, 0xA55A
_SOH, _ETX = 1, 3


class Census:
    def __init__(self) -> None:
        self._counts = np.zeros(_UNKNOWN + 1, np.int64)
        self._links = np.zeros(1 << 16, np.bool_)

    @property
    def protocols(self) -> list[str]:
        return [name for name, count in zip(_NAMES, self._counts, strict=False) if count]

    @property
    def unsupported_links(self) -> list[int]:
        return [link for link in np.flatnonzero(self._links).tolist() if link not in LINK_TYPES]

    @property
    def packets(self) -> int:
        return int(self._counts.sum())

    @property
    def snapped(self) -> int:
        """Packets whose payload the capture cut off."""
        return int(self._counts[_SNAPPED])

    def count(self, packets: Packets) -> None:
        _count(packets.data, packets.rows, self._counts, self._links)


@kernel
def _count(data: Bytes, packets: Rows, counts: Rows, links: Rows) -> None:
    for at in range(len(packets)):
        links[packets[at].link] = True
        counts[_protocol(data, packets[at])] += 1


@inner
def _protocol(data: Bytes, packet: Record) -> int:
    start, end = packet.start, packet.end
    if packet.protocol == TCP:
        separated = end - start >= 2 + _OPRA_HEADER and big16(data, start) == _OPRA_SEPARATOR
        if separated and data[start + 2] <= 6:
            return _OPRA_INPUT
        if _is_soup(data, start, end):
            return _SOUP
    elif packet.protocol == UDP:
        if is_old_opra(data, packet):
            return _OLD_OPRA
        if _is_mold(data, start, end):
            return _MOLD
    return _SNAPPED if packet.missing else _UNKNOWN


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


@inner
def _is_mold(data: Bytes, start: int, end: int) -> bool:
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
