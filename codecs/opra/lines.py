"""Which line a packet belongs to. Only its destination tells; the block does not say."""

from collections.abc import Mapping, Sequence
from ipaddress import IPv4Address

from firmquote.configs.errors import UsageError

Destination = tuple[int, int]  # address and port


def line_names(paired: Mapping[str, Sequence[str]]) -> dict[Destination, str]:
    """The published destinations of the A and B streams and retransmissions, then the user's."""
    names: dict[Destination, str] = {}
    for group in (204, 206):
        for line in range(1, 97):
            names[_multicast(group, line), 45_000 + line] = f"OPRA line {line}"
            names[_multicast(group, 127 + line), 46_000 + line] = f"OPRA line {line}"
        names[_multicast(group, 105), 45_105] = "OPRA line 220"
        names[_multicast(group, 232), 46_232] = "OPRA line 220"
    for line in range(1, 5):  # the overnight session
        for host, port in ((0, 48_000), (127, 48_000), (15, 49_000), (143, 49_000)):
            names[_multicast(200, host + line), port + line] = f"OPRA line {200 + line}"
    for name, destinations in paired.items():
        names |= {_parsed(name, text): f"OPRA line {name}" for text in destinations}
    return names


def unpublished_name(destination: Destination) -> str:
    address, port = destination
    return f"OPRA {IPv4Address(address) if 0 <= address < 2**32 else 'IPv6'}:{port}"


def _multicast(group: int, host: int) -> int:
    return 224 << 24 | group << 8 | host


def _parsed(name: str, text: str) -> Destination:
    address, _, port = text.partition(":")
    try:
        return int(IPv4Address(address)), int(port)
    except ValueError:
        raise UsageError(f"lines.{name}: {text!r} is not an address; write ADDRESS:PORT") from None
