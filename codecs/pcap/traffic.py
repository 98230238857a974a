"""What is made of a packet that no decoder takes: it is harmless, or unread for a cause.

A wrapping that is read has a row too, for when its header is cut short or of an unknown kind.
"""

from enum import IntEnum
from typing import NamedTuple

from . import wrappings
from .network import IPV6_EXTENSIONS, MAX_HEADERS


class Cause(IntEnum):
    NONE = 0  # the packet was applied, or is harmless
    LINK_TYPE = 1
    SOUP = 2
    MOLD = 3
    OPRA_INPUT = 4
    OLD_OPRA = 5
    TLS = 6
    UNKNOWN_UDP = 7
    FRAGMENT = 8
    BAD_HEADER = 9
    ETHER_TYPE = 10
    IP_PROTOCOL = 11
    TOO_DEEP = 12
    MPLS = 13
    GRE = 14
    VXLAN = 15
    TUNNEL = 16
    IPSEC = 17
    SOUP_PRODUCT = 18


class Wording(NamedTuple):
    what: str
    cure: str
    refuses: bool = False  # whether the run stops if the capture holds nothing that can be read


_EXPORT = "export its quotes as an event table (docs/tables.md)"
_UNWRAP = "capture outside the tunnel, or strip its headers"
_FILTER = "if it carries no quotes, filter it out of the capture"
_RELINK = "capture on an Ethernet, Linux cooked, loopback or raw IP interface"
WORDINGS = {
    Cause.LINK_TYPE: Wording("link type", _RELINK, refuses=True),
    Cause.SOUP: Wording(
        "SoupBinTCP heartbeats of no known session", "capture from before its login"
    ),
    Cause.OPRA_INPUT: Wording("OPRA participant input", _EXPORT, refuses=True),
    Cause.OLD_OPRA: Wording("OPRA output of a version before 5", _EXPORT, refuses=True),
    Cause.TLS: Wording("TLS", "give the FIX engine's log, or filter out what is not FIX"),
    Cause.UNKNOWN_UDP: Wording("UDP of an unknown protocol", _FILTER),
    Cause.FRAGMENT: Wording("fragmented IP", "capture where the packets are whole"),
    Cause.BAD_HEADER: Wording("cut or invalid headers", "capture with a larger snap length"),
    Cause.ETHER_TYPE: Wording("an unknown EtherType", _FILTER),
    Cause.IP_PROTOCOL: Wording("an unknown IP protocol", _FILTER),
    Cause.TOO_DEEP: Wording(f"more than {MAX_HEADERS} nested headers", _UNWRAP),
    Cause.MPLS: Wording("MPLS with an unknown payload", _UNWRAP),
    Cause.GRE: Wording("an unknown kind of GRE or ERSPAN", _UNWRAP),
    Cause.VXLAN: Wording("an unknown kind of VXLAN", _UNWRAP),
    Cause.TUNNEL: Wording("a tunnel", _UNWRAP),
    Cause.IPSEC: Wording("IPsec", _UNWRAP),
}
# These are harmless, and named all the same.
OTHER_PRODUCTS = {
    Cause.SOUP_PRODUCT: "packets of a SoupBinTCP product other than SQF",
    Cause.MOLD: "MoldUDP64 packets with no Top of Market message",
}

# In each table a number that is not listed is unread.
ETHER_TYPES = {
    Cause.NONE: (
        *range(0x600),  # a length, as in STP and CDP
        *(0x0806, 0x8035, 0x0842),  # ARP, RARP, Wake-on-LAN
        *(0x8808, 0x8809, 0x888E),  # flow control, LACP, 802.1X
        *(0x88CC, 0x88F7, 0x8902),  # LLDP, PTP, link monitoring
        *(0x9000, 0x6002),  # switches' keep-alives
    ),
    Cause.BAD_HEADER: (wrappings.IPV4, wrappings.IPV6, wrappings.BRIDGED, *wrappings.VLAN_TAGS),
    Cause.MPLS: wrappings.MPLS_TYPES,
    Cause.TUNNEL: (0x8864, 0x88E7),  # PPPoE, MAC-in-MAC
}
IP_PROTOCOLS = {
    # ICMP, IGMP, RSVP, ICMPv6, no next header, EIGRP, OSPF, PIM, VRRP
    Cause.NONE: (1, 2, 46, 58, 59, 88, 89, 103, 112),
    Cause.BAD_HEADER: (6, 17, 51, *IPV6_EXTENSIONS),
    Cause.FRAGMENT: (44,),
    Cause.GRE: (47,),
    Cause.TUNNEL: (97, 115),  # EtherIP, L2TP
    Cause.IPSEC: (50,),
}
UDP_PORTS = {
    Cause.NONE: (
        *(53, 5353, 5355, 137, 138),  # DNS, mDNS, LLMNR, NetBIOS
        *(67, 68, 546, 547),  # DHCP
        *(123, 319, 320),  # NTP, PTP
        *(88, 161, 162, 514, 1812, 1813),  # Kerberos, SNMP, syslog, RADIUS
        *(520, 521, 646, 1985, 2029, 3784, 3785, 4784),  # RIP, LDP, HSRP, BFD
        *(1900, 3702),  # SSDP, WS-Discovery
    ),
    Cause.VXLAN: wrappings.VXLAN_PORTS,
    Cause.GRE: (wrappings.GRE_PORT,),
    Cause.TUNNEL: (1194, 1701, 6081, 37008, 51820),  # OpenVPN, L2TP, Geneve, TZSP, WireGuard
    Cause.IPSEC: (4500,),
}
