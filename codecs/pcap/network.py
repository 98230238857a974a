"""From a captured frame to its UDP or TCP payload."""

from ..jit import Bytes, Record, inner, layout
from ..jit.hash_table import mixed
from ..jit.intrinsics import big16, big32
from . import wrappings
from .wrappings import ARISTA, BRIDGED, IPV4, IPV6, MPLS_TYPES, UNKNOWN, VLAN_TAGS

OTHER, TCP, UDP = 0, 6, 17
NOT_IP = -1
ETHERNET, LOOPBACK, RAW_IP, LINUX_COOKED, LINUX_COOKED_2 = 1, 0, 101, 113, 276
_RAW_LINKS = (RAW_IP, 12, 228, 229)
_LOOPBACK_LINKS = (LOOPBACK, 108)
LINK_TYPES = (ETHERNET, LINUX_COOKED, LINUX_COOKED_2, *_RAW_LINKS, *_LOOPBACK_LINKS)
MAX_HEADERS = 32  # A label stack counts as one, and so does IP with its extensions.

_FRAGMENT_OFFSET = 0x1FFF
_IPV4_IN_IP, _IPV6_IN_IP, _GRE, _MPLS_IN_IP = 4, 41, 47, 137
_FRAGMENT, _AUTHENTICATION = 44, 51
# Hop-by-hop options, routing, destination options, mobility, HIP and Shim6 have one layout.
IPV6_EXTENSIONS = (0, 43, 60, 135, 139, 140)

PACKET = layout(
    time="i8",
    start="i8",  # of the payload, in the bytes in hand
    end="i8",
    missing="i8",  # payload bytes that the capture cut off
    sender="i8",  # an IPv4 address, or the hash of an IPv6 one
    receiver="i8",
    sender_port="i4",
    receiver_port="i4",
    sequence="i8",
    sent="i8",  # the time that a datagram states, if it is sent for the first time
    link="u2",
    ether_type="u2",  # This and the next are of the innermost header that was reached.
    ip_protocol="i2",  # NOT_IP, if there is no valid IP header
    is_fragment="?",  # other than the first
    too_deep="?",  # in more than MAX_HEADERS headers
    taken="?",  # by a decoder
    protocol="u1",
    tcp_flags="u1",
)


@inner
def read_frame(data: Bytes, start: int, end: int, link: int, packet: Record) -> None:
    packet.protocol, packet.start, packet.end, packet.missing = OTHER, start, start, 0
    packet.link, packet.ether_type, packet.ip_protocol = link, IPV4, NOT_IP
    packet.sent, packet.is_fragment, packet.taken, packet.too_deep = 0, False, False, False
    wrapped, at = _past_link(data, start, end, link)
    for _ in range(MAX_HEADERS):
        if wrapped == UNKNOWN:
            return
        packet.protocol, packet.start, packet.end, packet.missing = OTHER, start, start, 0
        packet.ether_type, packet.ip_protocol = wrapped, NOT_IP
        if wrapped in (IPV4, IPV6):
            wrapped, at, end = _past_ip(data, at, end, packet)
        elif wrapped == BRIDGED:
            wrapped, at = _type_at(data, at + 12, end), at + 14
        elif wrapped in VLAN_TAGS:
            wrapped, at = _type_at(data, at + 2, end), at + 4
        elif wrapped in MPLS_TYPES:
            wrapped, at = wrappings.past_mpls(data, at, end)
        elif wrapped == ARISTA:
            wrapped, at = wrappings.past_arista(data, at, end)
        else:
            return
    if wrapped != UNKNOWN:
        packet.protocol, packet.too_deep = OTHER, True


@inner
def _past_link(data: Bytes, start: int, end: int, link: int) -> tuple[int, int]:
    """IPV4 stands for either version, which the IP header itself gives."""
    if link == ETHERNET:
        return _type_at(data, start + 12, end), start + 14
    if link == LINUX_COOKED:
        return _type_at(data, start + 14, end), start + 16
    if link == LINUX_COOKED_2:
        return _type_at(data, start, end), start + 20
    return IPV4 if link in LINK_TYPES else UNKNOWN, start + 4 if link in _LOOPBACK_LINKS else start


@inner
def _type_at(data: Bytes, at: int, end: int) -> int:
    return big16(data, at) if at + 2 <= end else UNKNOWN


@inner
def _past_ip(data: Bytes, at: int, end: int, packet: Record) -> tuple[int, int, int]:
    """Reads the packet. If it is a tunnel's, returns the type, start and end of what it wraps."""
    version = data[at] // 16 if at + 20 <= end else 0
    if version == 4 and data[at] & 15 >= 5:
        packet.ip_protocol = data[at + 9]
        packet.is_fragment = big16(data, at + 6) & _FRAGMENT_OFFSET != 0
        packet.sender, packet.receiver = big32(data, at + 12), big32(data, at + 16)
        # Under segmentation offload the length is left at 0.
        stated_end = at + big16(data, at + 2) if big16(data, at + 2) else end
        at += (int(data[at]) & 15) * 4
    elif version == 6 and at + 40 <= end:
        packet.ip_protocol = data[at + 6]
        packet.sender, packet.receiver = _ipv6(data, at + 8), _ipv6(data, at + 24)
        stated_end = at + 40 + big16(data, at + 4) if big16(data, at + 4) else end
        at += 40
    else:
        return UNKNOWN, at, end
    end = min(end, stated_end)
    if packet.ip_protocol not in (TCP, UDP):
        at = _past_extensions(data, at, end, version, packet)
    if packet.is_fragment:
        return UNKNOWN, at, end
    _read_transport(data, at, stated_end, end, packet.ip_protocol, packet)
    wrapped, at = _past_tunnel(data, at, end, packet)
    return wrapped, at, end


@inner
def _past_extensions(data: Bytes, at: int, end: int, version: int, packet: Record) -> int:
    while at + 8 <= end and not packet.is_fragment:
        if packet.ip_protocol == _AUTHENTICATION:
            length = (int(data[at + 1]) + 2) * 4
        elif version == 6 and packet.ip_protocol == _FRAGMENT:
            length, packet.is_fragment = 8, big16(data, at + 2) >> 3 != 0
        elif version == 6 and packet.ip_protocol in IPV6_EXTENSIONS:
            length = (int(data[at + 1]) + 1) * 8
        else:
            break
        packet.ip_protocol, at = data[at], at + length
    return at


@inner
def _past_tunnel(data: Bytes, at: int, end: int, packet: Record) -> tuple[int, int]:
    protocol, port = packet.ip_protocol, 0
    if packet.protocol == UDP:
        at, port = at + 8, packet.receiver_port
    if port in wrappings.VXLAN_PORTS:
        return wrappings.past_vxlan(data, at, end)
    if protocol == _GRE or port == wrappings.GRE_PORT:
        return wrappings.past_gre(data, at, end)
    if protocol == _MPLS_IN_IP or port == wrappings.MPLS_PORT:
        return MPLS_TYPES[0], at
    return IPV4 if protocol in (_IPV4_IN_IP, _IPV6_IN_IP) else UNKNOWN, at


@inner
def _ipv6(data: Bytes, at: int) -> int:
    address = 0
    for word in range(at, at + 16, 4):
        address = mixed(address, big32(data, word))
    return address


@inner
def _read_transport(
    data: Bytes, at: int, stated_end: int, end: int, protocol: int, packet: Record
) -> None:
    if protocol == UDP and at + 8 <= end:
        payload = at + 8
    elif protocol == TCP and at + 20 <= end and data[at + 12] >> 4 >= 5:
        payload = at + (data[at + 12] >> 4) * 4
        packet.sequence, packet.tcp_flags = big32(data, at + 4), data[at + 13]
    else:
        return
    packet.protocol = protocol
    packet.sender_port, packet.receiver_port = big16(data, at), big16(data, at + 2)
    packet.start, packet.end = min(payload, end), end
    packet.missing = max(0, stated_end - max(payload, end))
