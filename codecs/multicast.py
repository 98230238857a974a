"""What the decoder of a multicast feed tells the stream about its lines.

Each packet begins with a FEED_HEARTBEAT event that is flagged MULTICAST. Its `condition` is a
`Control`. Its `key` is a digest of its bytes, or NONE if another line could send the same bytes,
as it may an administrative message.
"""

import re
from collections.abc import Mapping, Sequence
from enum import IntEnum
from ipaddress import IPv4Address

from firmquote.configs.errors import UsageError

Destination = tuple[int, int]  # address and port
ZEROED = ord("*")  # the condition of a zero quote that the feed sent in the exchange's name


class Control(IntEnum):
    NONE = 0
    START_OF_TEST = 1
    END_OF_TEST = 2
    START_OF_DAY = 3
    RESTART = 4  # a reset of the numbers, or a move to the backup site
    END_OF_DAY = 5


def address_name(prefix: str, destination: Destination) -> str:
    """The name of a line that is known only by its address, and so may be a copy of another."""
    address, port = destination
    return f"{prefix}{IPv4Address(address) if 0 <= address < 2**32 else 'IPv6'}:{port}"


def is_address_name(name: str) -> bool:
    return bool(re.search(r" (IPv6|[\d.]+):\d+$", name)) and " line " not in name


def named_lines(paired: Mapping[str, Sequence[str]]) -> dict[Destination, str]:
    """The line that the setting [lines] gives each address."""
    return {_parsed(name, text): name for name, texts in paired.items() for text in texts}


def _parsed(name: str, text: str) -> Destination:
    address, _, port = text.partition(":")
    try:
        return int(IPv4Address(address)), int(port)
    except ValueError:
        raise UsageError(f"lines.{name}: {text!r} is not an address; write ADDRESS:PORT") from None
