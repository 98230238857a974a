"""From a captured frame to its UDP or TCP payload."""

from ..jit import Bytes, Record, inner, layout
from ..jit.hash_table import mixed
from ..jit.intrinsics import big16, big32

OTHER, TCP, UDP = 0, 6, 17
NOT_IP = -1
ETHERNET, LOOPBACK, RAW_IP, LINUX_COOKED, LINUX_COOKED_2 = 1, 0, 101, 113, 276
_RAW_LINKS = (RAW_IP, 12, 228, 229)
_LOOPBACK_LINKS = (LOOPBACK, 108)
LINK_TYPES = (ETHERNET, LINUX_COOKED, LINUX_COOKED_2, *_RAW_LINKS, *_LOOPBACK_LINKS)
_VLAN_TAGS = (0x8100, 0x88A8, 0x9100)
_IP_TYPES = (0x0800, 0x86DD)
_FRAGMENT_OFFSET = 0x1FFF
_HOP_BY_HOP, _ICMPV6 = 0, 58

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
    ether_type="u2",
    ip_protocol="i2",  # NOT_IP, if there is no valid IP header
    is_fragment="?",  # other than the first
    taken="?",  # by a decoder
    protocol="u1",
    tcp_flags="u1",
)


@inner
def read_frame(data: Bytes, start: int, end: int, link: int, packet: Record) -> None:
    packet.protocol, packet.start, packet.end, packet.missing = OTHER, start, start, 0
    packet.link, packet.ether_type, packet.ip_protocol = link, _IP_TYPES[0], NOT_IP
    packet.sent, packet.is_fragment, packet.taken = 0, False, False
    at = _network_start(data, start, end, packet)
    if at + 20 > end:
        return
    version = data[at] >> 4
    if version == 4 and data[at] & 15 >= 5:
        packet.ip_protocol = data[at + 9]
        packet.is_fragment = big16(data, at + 6) & _FRAGMENT_OFFSET != 0
        if packet.is_fragment:
            return
        packet.sender, packet.receiver = big32(data, at + 12), big32(data, at + 16)
        # Under segmentation offload the length is left at 0.
        stated_end = at + big16(data, at + 2) if big16(data, at + 2) else end
        _read_transport(data, at + (data[at] & 15) * 4, stated_end, end, data[at + 9], packet)
    elif version == 6 and at + 40 <= end:
        # Multicast listeners' reports come behind a hop-by-hop header.
        is_report = data[at + 6] == _HOP_BY_HOP and at + 40 < end and data[at + 40] == _ICMPV6
        packet.ip_protocol = data[at + 40] if is_report else data[at + 6]
        packet.sender, packet.receiver = _ipv6(data, at + 8), _ipv6(data, at + 24)
        stated_end = at + 40 + big16(data, at + 4) if big16(data, at + 4) else end
        _read_transport(data, at + 40, stated_end, end, data[at + 6], packet)


@inner
def _network_start(data: Bytes, start: int, end: int, packet: Record) -> int:
    """Where the IP header begins, or `end` if the frame holds none."""
    link = packet.link
    if link in _RAW_LINKS:
        return start
    if link in _LOOPBACK_LINKS:
        return start + 4
    type_at = start + (12 if link == ETHERNET else 14 if link == LINUX_COOKED else 0)
    at = start + 20 if link == LINUX_COOKED_2 else type_at + 2
    while at + 4 <= end and big16(data, type_at) in _VLAN_TAGS:
        type_at, at = at + 2, at + 4
    if link not in LINK_TYPES or at > end:
        return end
    packet.ether_type = big16(data, type_at)
    return at if packet.ether_type in _IP_TYPES else end


@inner
def _ipv6(data: Bytes, at: int) -> int:
    address = 0
    for word in range(at, at + 16, 4):
        address = mixed(address, big32(data, word))
    return address


@inner
def _read_transport(
    data: Bytes, at: int, stated_end: int, captured_end: int, protocol: int, packet: Record
) -> None:
    end = min(stated_end, captured_end)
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
