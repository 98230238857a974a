"""Guessing whether captures hold a book, a feed or both. A wrong guess costs a second pass."""

from contextlib import closing, suppress
from pathlib import Path

import numpy as np

from firmquote.codecs.events import Kind
from firmquote.codecs.jit import Rows
from firmquote.codecs.pcap.container import PacketReader
from firmquote.codecs.pcap.network import TCP, UDP
from firmquote.codecs.protocol import Carries
from .decompress import CutOff, pieces_of

_HEAD_BYTES = 1 << 20


def content_of(kinds: Rows) -> Carries:
    counts, none = np.bincount(kinds, minlength=len(Kind)), Carries(0)
    book = Carries.QUOTES if counts[[Kind.QUOTE, Kind.ORDER]].any() else none
    return book | (Carries.FEED if counts[[Kind.DISSEMINATED, Kind.FEED_HEARTBEAT]].any() else none)


def content_of_packets(path: Path) -> Carries:
    """The guess rests on the first mebibyte: a TCP session means quotes, and UDP means a feed."""
    head = b""
    with suppress(CutOff), closing(pieces_of(path, _HEAD_BYTES)) as pieces:
        head = bytes(next(pieces, (b"", 0))[0])
    rows = PacketReader().read(head).rows
    if not (rows["protocol"] == TCP).any():
        return Carries.FEED
    return Carries.QUOTES | Carries.FEED if (rows["protocol"] == UDP).any() else Carries.QUOTES
