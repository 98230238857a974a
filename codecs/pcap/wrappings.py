"""The headers that mirrors, tunnels and switches put around a packet.

Each function is given where its header starts. It returns the EtherType of what the header wraps,
and where that starts. The type is UNKNOWN if the header is cut short or of an unknown kind.
"""

from ..jit import Bytes, inner
from ..jit.intrinsics import big16

UNKNOWN = -1
IPV4, IPV6, BRIDGED, ARISTA = 0x0800, 0x86DD, 0x6558, 0xD28B  # BRIDGED is an Ethernet frame.
VLAN_TAGS = (0x8100, 0x88A8, 0x9100)
MPLS_TYPES = (0x8847, 0x8848)
VXLAN_PORTS, MPLS_PORT, GRE_PORT = (4789, 8472), 6635, 4754

_ARP, _ERSPAN, _ERSPAN_3, _LEAST_ETHER_TYPE = 0x0806, 0x88BE, 0x22EB, 0x600
_GRE_CHECKSUM, _GRE_KEY, _GRE_SEQUENCE = 0x8000, 0x2000, 0x1000
_GRE_ROUTING_OR_VERSION = 0x4007
_ERSPAN_ETHERNET, _ERSPAN_IP = 0, 2
_VXLAN_HAS_NETWORK = 0x08


@inner
def past_arista(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """The version's third nibble says whether the timestamp has 64 bits or 48."""
    if at + 4 > end or big16(data, at) != 1 or data[at + 3] >> 4 not in (1, 2):
        return UNKNOWN, at
    at += 12 if data[at + 3] >> 4 == 1 else 10
    return big16(data, at) if at + 2 <= end else UNKNOWN, at + 2


@inner
def past_gre(data: Bytes, at: int, end: int) -> tuple[int, int]:
    if at + 4 > end or big16(data, at) & _GRE_ROUTING_OR_VERSION:
        return UNKNOWN, at
    flags, wrapped = big16(data, at), big16(data, at + 2)
    at += 4
    for flag in (_GRE_CHECKSUM, _GRE_KEY, _GRE_SEQUENCE):
        at += 4 if flags & flag else 0
    if wrapped == _ERSPAN:  # Type I has no sequence number, and no header of its own.
        return BRIDGED, at + 8 if flags & _GRE_SEQUENCE else at
    if wrapped == _ERSPAN_3:
        return _past_erspan_3(data, at, end)
    is_keep_alive = wrapped == 0 and at == end
    return wrapped if wrapped >= _LEAST_ETHER_TYPE or is_keep_alive else UNKNOWN, at


@inner
def _past_erspan_3(data: Bytes, at: int, end: int) -> tuple[int, int]:
    if at + 12 > end:
        return UNKNOWN, at
    frame_type, has_subheader = data[at + 10] >> 2 & 31, data[at + 11] & 1
    wrapped = BRIDGED if frame_type == _ERSPAN_ETHERNET else UNKNOWN
    return IPV4 if frame_type == _ERSPAN_IP else wrapped, at + 20 if has_subheader else at + 12


@inner
def past_vxlan(data: Bytes, at: int, end: int) -> tuple[int, int]:
    return BRIDGED if at + 8 <= end and data[at] & _VXLAN_HAS_NETWORK else UNKNOWN, at + 8


@inner
def past_mpls(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """No label says what the stack wraps, and a MAC address may start as an IP header does."""
    while at + 4 <= end and not data[at + 2] & 1:
        at += 4
    at += 4
    if at + 20 > end:
        return UNKNOWN, at
    nibble = data[at] >> 4
    if nibble == 0 and _is_ethernet(data, at + 4, end):  # after a pseudowire's control word
        return BRIDGED, at + 4
    is_whole_ipv4 = data[at] == 0x45 and at + big16(data, at + 2) == end
    if _is_ethernet(data, at, end) and not is_whole_ipv4:
        return BRIDGED, at
    return IPV4 if nibble == 4 else IPV6 if nibble == 6 else UNKNOWN, at


@inner
def _is_ethernet(data: Bytes, at: int, end: int) -> bool:
    at += 12
    while at + 8 <= end and big16(data, at) in VLAN_TAGS:
        at += 4
    if at + 4 > end:
        return False
    wrapped, version = big16(data, at), data[at + 2] >> 4
    if wrapped in (_ARP, ARISTA):  # The first field of either is 1.
        return bool(big16(data, at + 2) == 1)
    is_ip = (wrapped == IPV4 and version == 4) or (wrapped == IPV6 and version == 6)
    return bool(is_ip or wrapped in MPLS_TYPES)
