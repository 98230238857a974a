"""An IPv4 packet as an Ethernet frame, in each wrapping that mirrors, tunnels and switches add."""

import struct

IPV4, IPV6, BRIDGED, MPLS = 0x0800, 0x86DD, 0x6558, 0x8847


def ethernet(payload, ether_type=IPV4, first=2):
    return bytes([first, 0x1C, 0x73, 0, 0, 1, 2, 0, 0, 0, 0, 2]) + ether_type.to_bytes(2) + payload


def ip(protocol, payload):
    header = struct.pack(">BBHIBBH", 0x45, 0, 20 + len(payload), 0, 64, protocol, 0)
    return header + bytes([192, 0, 2, 1, 192, 0, 2, 2]) + payload


def udp(port, payload):
    return ethernet(ip(17, struct.pack(">4H", 50000, port, 8 + len(payload), 0) + payload))


def gre_header(wrapped, flags=0):
    return struct.pack(">HH", flags, wrapped) + bytes(4 * flags.bit_count())


def gre(wrapped, payload, flags=0):
    return ethernet(ip(47, gre_header(wrapped, flags) + payload))


def erspan_2(frame):
    return gre(0x88BE, b"\x10\0\0\1" + bytes(4) + frame, 0x1000)


def erspan_3(frame, subheader=b""):
    header = b"\x20\0\0\1" + bytes(7) + bytes([bool(subheader)])
    return gre(0x22EB, header + subheader + frame, 0x1000)


def vxlan(frame):
    return udp(4789, b"\x08\0\0\0\0\0\7\0" + frame)


def labels(count=1):
    return b"\0\x10\0\x40" * (count - 1) + b"\0\x20\1\x40"


def arista(packet, version, length):
    stamp = struct.pack(">HH", 1, version) + bytes(length)
    return ethernet(stamp + IPV4.to_bytes(2) + packet, 0xD28B)


def as_ipv6(packet, *extensions):
    """Each extension is its number, and its bytes after the next header's."""
    protocol, payload = packet[9], packet[20:]
    for number, rest in reversed(extensions):
        protocol, payload = number, bytes([protocol]) + rest + payload
    hosts = b"".join(b"\x20\x01\x0d\xb8" + bytes(8) + packet[at : at + 4] for at in (12, 16))
    return struct.pack(">IHBB", 6 << 28, len(payload), protocol, 64) + hosts + payload


OPTIONS = b"\1\1\x0c" + bytes(12)
EXTENSIONS = ((0, OPTIONS), (43, b"\0\xfd" + bytes(5)), (44, bytes(7)), (60, OPTIONS))
AUTHENTICATION = 51, b"\4" + bytes(22)
WRAPPINGS = {
    "GRE": lambda packet: gre(IPV4, packet),
    "GRE with every option": lambda packet: gre(IPV4, packet, 0xB000),
    "GRE bridging": lambda packet: gre(BRIDGED, ethernet(packet), 0x2000),
    "GRE in UDP": lambda packet: udp(4754, gre_header(IPV4) + packet),
    "ERSPAN I": lambda packet: gre(0x88BE, ethernet(packet)),
    "ERSPAN II": lambda packet: erspan_2(ethernet(packet) + b"FCS."),
    "ERSPAN III": lambda packet: erspan_3(ethernet(packet)),
    "ERSPAN III subheader": lambda packet: erspan_3(ethernet(packet), b"\x0c" + bytes(7)),
    "VXLAN": lambda packet: vxlan(ethernet(b"\0\7\x08\0" + packet, 0x8100)),
    "MPLS": lambda packet: ethernet(labels(3) + packet, MPLS),
    "MPLS with IPv6": lambda packet: ethernet(labels() + as_ipv6(packet), MPLS),
    "MPLS in GRE": lambda packet: gre(MPLS, labels() + packet),
    "MPLS in UDP": lambda packet: udp(6635, labels() + packet),
    "pseudowire": lambda packet: ethernet(labels(2) + bytes(4) + ethernet(packet), MPLS),
    "bare pseudowire": lambda packet: ethernet(labels(2) + ethernet(packet, first=0), MPLS),
    "bare pseudowire like IP": lambda packet: ethernet(labels() + ethernet(packet, first=68), MPLS),
    "Arista 64": lambda packet: arista(packet, 0x10, 8),
    "Arista 48": lambda packet: arista(packet, 0x120, 6),
    "IP in IP": lambda packet: ethernet(ip(4, packet)),
    "IPv6 extensions": lambda packet: ethernet(as_ipv6(packet, *EXTENSIONS), IPV6),
    "authentication": lambda packet: ethernet(as_ipv6(packet, AUTHENTICATION), IPV6),
    "nested": lambda packet: erspan_2(vxlan(ethernet(labels() + packet, MPLS))),
}
