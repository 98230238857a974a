"""Whether captures hold a book, a feed or both. A wrong guess costs a day a second pass."""

from contextlib import closing, suppress
from enum import Flag, auto
from pathlib import Path

import numpy as np

from ...codecs.compiled import Rows
from ...codecs.events import Kind
from ...codecs.pcap.container import PacketReader
from ...codecs.pcap.fix_streams import MARK
from ...codecs.pcap.network import UDP
from .opening import CutOff, pieces_of

_HEAD_BYTES = 1 << 20


class Holds(Flag):
    BOOK = auto()
    FEED = auto()


_SIGNS = {
    Holds.BOOK: [Kind.QUOTE, Kind.ORDER],
    Holds.FEED: [Kind.DISSEMINATED, Kind.FEED_HEARTBEAT],
}


def held_by(kinds: Rows) -> Holds:
    counts, holds = np.bincount(kinds, minlength=len(Kind)), Holds(0)
    for part, signs in _SIGNS.items():
        holds |= part if counts[signs].any() else Holds(0)
    return holds


def held_by_packets(path: Path) -> Holds:
    """To judge by the first of them."""
    head = b""
    with suppress(CutOff), closing(pieces_of(path, _HEAD_BYTES)) as pieces:
        head = bytes(next(pieces, (b"", 0))[0])
    if MARK not in head:
        return Holds.FEED
    datagrams = PacketReader().read(head).rows["protocol"] == UDP
    return Holds.BOOK | Holds.FEED if datagrams.any() else Holds.BOOK
