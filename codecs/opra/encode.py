"""OPRA version 5 and 6 blocks, and the pcap records that carry them, an array at a time."""

import struct
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

MESSAGE = np.dtype(
    [
        ("participant", "S1"),
        ("control", "?"),  # a category H message, which has only a participant and a type
        ("type", "S1"),
        ("root", "S5"),  # padded with spaces
        ("expiry", "i4"),  # YYYYMMDD
        ("call", "?"),
        ("strike", "i4"),  # in thousandths
        ("bid", "i4"),  # in cents
        ("bid_size", "i4"),
        ("ask", "i4"),
        ("ask_size", "i4"),
    ]
)
MOST_IN_A_BLOCK = 22  # so many long quotes fit in 1000 bytes
PCAP_HEADER = struct.pack("<IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, 65535, 1)  # nanoseconds, Ethernet


def _packed(**formats: Any) -> np.dtype[Any]:
    return np.dtype(list(formats.items()))


_SECOND = 10**9  # not from events.py, which would load Numba
_SIDES = ("bid", "bid_size", "ask", "ask_size")
_HEADER = _packed(participant="S1", category="S1", type="S1", indicator="S1", references="V8")
_SHORT = _packed(root="S4", expiry=("u1", 3), strike=">u2", sides=(">u2", 4))
_LONG = _packed(
    root="S5",
    reserved="u1",
    expiry=("u1", 3),
    strike_code="S1",
    strike=">i4",
    price_code="S1",
    sides=(">i4", 4),
)
_BLOCK = _packed(
    version="u1",
    size=">u2",
    feed="S2",
    session="u1",
    sequence=">u4",
    count="u1",
    time=(">u4", 2),
    checksum=">u2",
)
_ETHERNET = _packed(destination=("u1", 6), source=("u1", 6), ether_type=">u2")
_IP = _packed(
    version=">u2",
    length=">u2",
    fragment=">u4",
    hops="u1",
    protocol="u1",
    checksum=">u2",
    source=("u1", 4),
    destination=("u1", 4),
)
_UDP = _packed(source=">u2", destination=">u2", length=">u2", checksum=">u2")
_RECORD = _packed(time=("<u4", 2), lengths=("<u4", 2), ethernet=_ETHERNET, ip=_IP, udp=_UDP)


def blocks(
    messages: Array, starts: Array, sequence: Array, time_ns: Array, version: int
) -> list[bytes]:
    """Encodes messages as blocks. `starts` has the index of each block's first message."""
    data, lengths = _encoded(messages, version)
    filled = np.add.reduceat(lengths, starts)
    pads = (_BLOCK.itemsize + filled) % 2
    ends = np.cumsum(filled)
    headers = np.zeros(len(starts), _BLOCK)
    headers["version"], headers["feed"] = version, b"O "
    headers["size"] = _BLOCK.itemsize + filled + pads
    headers["sequence"] = sequence
    headers["count"] = np.diff(starts, append=len(messages))
    precision = 1000 if version == 5 else 1
    headers["time"] = np.column_stack(np.divmod(time_ns // precision * precision, _SECOND))
    sums = np.add.reduceat(data, ends - filled, dtype=np.uint16)
    headers["checksum"] = sums + _octets(headers).sum(axis=1, dtype=np.uint16)
    text = data.tobytes()
    places = zip(_each(headers), filled.tolist(), ends.tolist(), pads.tolist(), strict=True)
    return [header + text[end - size : end] + bytes(pad) for header, size, end, pad in places]


def retransmitted(block: bytes) -> bytes:
    """Returns the same block, marked as a retransmission."""
    header = np.frombuffer(block, _BLOCK, 1).copy()
    header["feed"] = b"OV"
    header["checksum"] += ord("V") - ord(" ")
    return header.tobytes() + block[_BLOCK.itemsize :]


def packets(
    payloads: list[bytes], time_ns: Array, line: Array, stream_b: Array, resent: Array
) -> bytes:
    """Builds a pcap record for each payload, with OPRA's address for its line and stream."""
    lengths = np.fromiter(map(len, payloads), np.int64, len(payloads)) + _UDP.itemsize
    records = np.zeros(len(payloads), _RECORD)
    ethernet, ip, udp = records["ethernet"], records["ip"], records["udp"]
    records["time"] = np.column_stack(np.divmod(time_ns, _SECOND))
    records["lengths"] = (_ETHERNET.itemsize + _IP.itemsize + lengths)[:, None]
    udp["source"] = udp["destination"] = np.where(resent, 46_000, 45_000) + line
    udp["length"] = lengths
    ip["version"], ip["hops"], ip["protocol"] = 0x4500, 32, 17
    ip["length"] = _IP.itemsize + lengths
    ip["source"] = (192, 0, 2, 1)  # an address reserved for documentation
    ip["destination"][:, 0] = 224
    ip["destination"][:, 2] = np.where(stream_b, 206, 204)
    ip["destination"][:, 3] = np.where(resent, 127, 0) + line
    ip["checksum"] = -_octets(ip).view(">u2").sum(axis=1, dtype=np.int64) % 0xFFFF
    ethernet["destination"][:, :3] = (0x01, 0x00, 0x5E)
    ethernet["destination"][:, 3:] = ip["destination"][:, 1:]
    ethernet["source"], ethernet["ether_type"] = (2, 0, 0, 0, 0, 1), 0x0800
    return b"".join(chain.from_iterable(zip(_each(records), payloads, strict=True)))


def _encoded(messages: Array, version: int) -> tuple[Array, Array]:
    """Returns the messages' bytes and lengths. A quote takes the short form where it fits."""
    sides = np.column_stack([messages[name] for name in _SIDES])
    tenths, finer = np.divmod(messages["strike"], 100)
    fits = np.strings.endswith(messages["root"], b" ") & (finer == 0)
    fits &= np.maximum(tenths, sides.max(axis=1)) <= 0xFFFF
    control = messages["control"]

    header, short, long = (np.zeros(len(messages), part) for part in (_HEADER, _SHORT, _LONG))
    header["participant"], header["type"] = messages["participant"], messages["type"]
    header["category"] = np.select([control, fits], [b"H", b"q"], b"k")
    header["indicator"] = np.where(control, b" ", b"A")
    short["root"] = long["root"] = messages["root"]
    short["expiry"] = long["expiry"] = _expiry(messages["expiry"], messages["call"])
    short["sides"] = long["sides"] = sides
    short["strike"], long["strike"] = tenths, messages["strike"]
    long["strike_code"], long["price_code"] = b"C", b"B"

    bodies = _octets(long)
    bodies[fits, : _SHORT.itemsize] = _octets(short)[fits]
    bodies[control] = 0
    no_text = 2 if version == 5 else 0  # there a control message gives the length of its text
    table = np.hstack([_octets(header), bodies])
    lengths = _HEADER.itemsize + np.select(
        [control, fits], [no_text, _SHORT.itemsize], _LONG.itemsize
    )
    return table[np.arange(table.shape[1]) < lengths[:, None]], lengths


def _expiry(expiry: Array, call: Array) -> Array:
    month = np.where(call, ord("A"), ord("M")) + expiry // 100 % 100 - 1
    return np.column_stack([month, expiry % 100, expiry // 10_000 % 100])


def _octets(records: Array) -> Array:
    return np.ascontiguousarray(records).view(np.uint8).reshape(-1, records.itemsize)


def _each(records: Array) -> list[bytes]:
    each: list[bytes] = records.view(f"V{records.itemsize}").tolist()
    return each
