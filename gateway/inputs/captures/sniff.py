"""Whether captures hold a book, a feed or both. A wrong guess costs a day a second pass."""

from contextlib import closing, suppress
from enum import Flag, auto
from pathlib import Path

import numpy as np

from firmquote.codecs.events import Kind
from firmquote.codecs.jit import Rows
from firmquote.codecs.pcap.container import PacketReader
from firmquote.codecs.pcap.network import UDP
from firmquote.codecs.pcap.streams import MARK
from .decompress import CutOff, pieces_of

_HEAD_BYTES = 1 << 20


class Content(Flag):
    BOOK = auto()
    FEED = auto()


_SIGNS = {
    Content.BOOK: [Kind.QUOTE, Kind.ORDER],
    Content.FEED: [Kind.DISSEMINATED, Kind.FEED_HEARTBEAT],
}


def content_of(kinds: Rows) -> Content:
    counts, holds = np.bincount(kinds, minlength=len(Kind)), Content(0)
    for part, signs in _SIGNS.items():
        holds |= part if counts[signs].any() else Content(0)
    return holds


def content_of_packets(path: Path) -> Content:
    """To judge by the first of them."""
    head = b""
    with suppress(CutOff), closing(pieces_of(path, _HEAD_BYTES)) as pieces:
        head = bytes(next(pieces, (b"", 0))[0])
    if MARK not in head:
        return Content.FEED
    datagrams = PacketReader().read(head).rows["protocol"] == UDP
    return Content.BOOK | Content.FEED if datagrams.any() else Content.BOOK
