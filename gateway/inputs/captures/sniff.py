"""Guessing whether captures hold a book, a feed or both. A wrong guess costs a second pass."""

from contextlib import closing, suppress
from pathlib import Path

import numpy as np

from firmquote.codecs.events import Kind
from firmquote.codecs.jit import Rows
from firmquote.codecs.pcap.container import PacketReader
from firmquote.codecs.pcap.network import UDP
from firmquote.codecs.protocol import Carries
from firmquote.codecs.registry import PROTOCOLS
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
    if not any(protocol.mark in head for protocol in PROTOCOLS if protocol.mark):
        return Carries.FEED
    datagrams = PacketReader().read(head).rows["protocol"] == UDP
    return Carries.QUOTES | Carries.FEED if datagrams.any() else Carries.QUOTES
