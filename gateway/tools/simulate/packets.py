"""The pcap records that carry SQF's TCP segments and the Top feed's datagrams."""

from itertools import chain
from typing import Any

import numpy as np

from .actions import SECOND, Array

FIN, SYN, PUSH, ACK = 0x01, 0x02, 0x08, 0x10
SEGMENT = np.dtype([("time", "i8"), ("from_exchange", "?"), ("flags", "u1"), ("payload", "O")])
SQF_PORT, TOP_PORT = 18_100, 18_000  # A channel's number is added to the second.

_SEGMENT_BYTES = 1_460
# These addresses and groups are all reserved for documentation.
_EXCHANGE, _MEMBERS, _A_GROUP = 0xC0000201, 0xC6336401, 0xE9FC0001
_HEADERS: list[tuple[Any, ...]] = [
    ("time", "<u4", 2),
    ("lengths", "<u4", 2),
    ("hardware", "u1", (2, 6)),
    ("ether_type", ">u2"),
    ("ip", ">u2", 10),
    ("ports", ">u2", 2),
]
_UDP = np.dtype([*_HEADERS, ("length", ">u2"), ("checksum", ">u2")])
_TCP = np.dtype(
    [*_HEADERS, ("numbers", ">u4", 2), ("flags", ">u2"), ("window", ">u2"), ("checksum", "V4")]
)
_RECORD_BYTES, _ETHERNET_BYTES = 16, 14


class TcpConnection:
    """Both directions of one member's connection. As with offload, there are no checksums."""

    def __init__(self, member: int, first_number: int) -> None:
        self._hosts = np.array([_MEMBERS + member % 250, _EXCHANGE])
        self._ports = np.array([40_000 + member, SQF_PORT])
        self._next = np.array([first_number, first_number // 2])  # by direction

    def records(self, segments: Array) -> bytes:
        """Takes what was sent, in order, and cuts whatever is too long for one segment."""
        segments, sizes = _cut(segments)
        side = segments["from_exchange"].astype(np.intp)
        taken = np.zeros((len(side), 2), np.int64)
        rows = np.arange(len(side))
        taken[rows, side] = sizes + (segments["flags"] & (SYN | FIN) > 0)
        before = self._next + np.cumsum(taken, axis=0) - taken
        self._next = self._next + taken.sum(axis=0)
        acked = before[rows, 1 - side] * (segments["flags"] & ACK > 0)

        ends = np.column_stack([side, 1 - side])
        records = _headers(_TCP, 6, segments["time"], sizes, self._hosts[ends], self._ports[ends])
        records["numbers"] = np.column_stack([before[rows, side], acked]) % 2**32
        records["flags"], records["window"] = segments["flags"] | np.uint16(0x5000), 0xFFFF
        return _joined(records, segments["payload"].tolist())


def datagrams(payloads: list[bytes], time: Array, channel: Array, line_b: Array) -> bytes:
    """The A and B lines are two groups, and each channel has a port."""
    sizes = np.fromiter(map(len, payloads), np.int64, len(payloads))
    hosts = np.column_stack([np.full(len(time), _EXCHANGE), _A_GROUP + line_b.astype(np.int64)])
    records = _headers(_UDP, 17, time, sizes, hosts, (TOP_PORT + channel)[:, None])
    records["length"] = sizes + 8
    records["hardware"][:, 0, :4] = (0x01, 0x00, 0x5E, 0x7C)  # as the group's address requires
    return _joined(records, payloads)


def _cut(segments: Array) -> tuple[Array, Array]:
    """Returns segments that each fit a frame, and their sizes."""
    sizes = np.fromiter(map(len, segments["payload"]), np.int64, len(segments))
    if sizes.max() <= _SEGMENT_BYTES:
        return segments, sizes
    pieces = np.maximum(-(-sizes // _SEGMENT_BYTES), 1)
    segments, sizes = np.repeat(segments, pieces), np.repeat(sizes, pieces)
    starts = (
        np.arange(len(sizes)) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    ) * _SEGMENT_BYTES
    payloads, long = segments["payload"], np.flatnonzero(sizes > _SEGMENT_BYTES)
    for at, start in zip(long.tolist(), starts[long].tolist(), strict=True):
        payloads[at] = payloads[at][start : start + _SEGMENT_BYTES]
    return segments, np.minimum(sizes - starts, _SEGMENT_BYTES)


def _headers(
    layout: np.dtype[Any], protocol: int, time: Array, sizes: Array, hosts: Array, ports: Array
) -> Array:
    """`hosts` and `ports` have the source and then the destination."""
    records = np.zeros(len(time), layout)
    frame = layout.itemsize - _RECORD_BYTES + sizes
    records["time"], records["lengths"] = np.column_stack(np.divmod(time, SECOND)), frame[:, None]
    records["hardware"][:, :, 0], records["hardware"][:, :, 5] = 2, hosts[:, ::-1] & 0xFF
    records["ether_type"], records["ports"] = 0x0800, ports
    ip = np.zeros((len(time), 10), np.int64)
    ip[:, 0], ip[:, 1], ip[:, 4] = 0x4500, frame - _ETHERNET_BYTES, 32 << 8 | protocol
    ip[:, 6::2], ip[:, 7::2] = np.divmod(hosts, 2**16)
    ip[:, 5] = -ip.sum(axis=1) % 0xFFFF
    records["ip"] = ip
    return records


def _joined(records: Array, payloads: list[bytes]) -> bytes:
    headers = records.view(f"V{records.itemsize}").tolist()
    return b"".join(chain.from_iterable(zip(headers, payloads, strict=True)))
