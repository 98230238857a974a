"""Messages of Top of Market 2.1 and of TOPO 3.x to events. The two share letters, not layouts."""

import numpy as np

from ..events import ASK, BID, MAX_SIZE, NONE, OMITTED, SECOND, Flag, Flaw, Kind
from ..jit import Bytes, Record, inner, layout
from ..jit.hash_table import mixed
from ..jit.intrinsics import big16, big32
from .fields import DAY, P2, P4, Wire, add_damage, add_for, add_listing, big64

TOP_2, TOPO_3 = 0, 1
# What a message shows of its flow. Other products have messages much like the first kind.
NOT_TOP, ADMINISTRATIVE, OF_STATUS, OF_PRICES = range(4)
CLOCK = layout(
    second="i8",  # that of the latest `T` message, plus one; 0 where it is not known
    latency="i8",  # of the latest message's packet
    has_latency="?",
)
TOPO_VERSION = 3
# The conditions by which TOPO's two flags, one for open and one for halted, reach the stream.
OPENED, CLOSED, HALTED, RESUMED = b"YNHT"

_LENGTHS = np.zeros((2, 256), np.uint8)
for _dialect, _types in enumerate(
    (
        "S:12 m:63 H:16 q:36 Q:56 b:26 a:26 B:36 A:36",
        "T:5 S:8 D:40 H:10 O:10 q:18 Q:26 b:14 a:14 B:18 A:18 R:22 X:21",
    )
):
    for _letter, _length in (text.split(":") for text in _types.split()):
        _LENGTHS[_dialect, ord(_letter)] = int(_length)
_T, _S, _D, _M, _H, _O, _R, _X = b"TSDmHORX"
_BOTH_SIDES, _BID_ALONE = ord("q"), ord("b")
_EVENTS, _CONDITIONS = tuple(b"OSQNLWEC"), tuple(b" FRXY")
_TRADING, _NOT_TRADING = tuple(b"TBS"), tuple(b"IORX")
_RIGHTS = tuple(b"CPN")
_BODY = (11, 5)  # by dialect: the place after the time
_NEAR = SECOND // 10


@inner
def classify(data: Bytes, at: int, end: int, dialect: int) -> int:
    """A message is Top's only if its type, its length and its fields' values all are."""
    kind, length, body = int(data[at]) if end > at else 0, end - at, at + _BODY[dialect]
    is_short_directory = dialect == TOPO_3 and kind == _D and length == 39
    if length == 0 or (length != _LENGTHS[dialect, kind] and not is_short_directory):
        return NOT_TOP
    if dialect == TOP_2:
        is_timed = 0 <= big64(data, at + 3) < DAY
    else:
        is_timed = big32(data, at + 1) < (DAY // SECOND if kind == _T else SECOND)
    if not is_timed:
        return NOT_TOP
    if kind in (_T, _S):
        return ADMINISTRATIVE if kind == _T or int(data[body]) in _EVENTS else NOT_TOP
    if kind in (_R, _X):
        return ADMINISTRATIVE
    letter = int(data[body + 4])
    if kind in (_D, _M):
        is_valid = int(data[at + (22 if kind == _D else 30)]) in _RIGHTS
    elif kind == _O:
        is_valid = letter in (OPENED, CLOSED)
    elif kind == _H:
        is_valid = letter in (HALTED, RESUMED)
        is_valid |= dialect == TOP_2 and (letter in _TRADING or letter in _NOT_TRADING)
    else:
        price, size = _side(data, at, dialect, 0)
        last_price, last_size = _side(data, at, dialect, int(kind | 32 == _BOTH_SIDES))
        is_signed = dialect == TOP_2 and max(price, last_price) >= P4 << 31
        is_valid = letter in _CONDITIONS and max(size, last_size) <= MAX_SIZE and not is_signed
        return OF_PRICES if is_valid else NOT_TOP
    return OF_STATUS if is_valid else NOT_TOP


@inner
def _side(data: Bytes, at: int, dialect: int, which: int) -> tuple[int, int]:
    """The price and size of a quote message's first or second side."""
    is_short = data[at] & 32
    width = 2 if is_short else 4
    place = at + _BODY[dialect] + 5 + width * (1 + 5 * which if dialect == TOP_2 else 2 * which)
    if is_short:
        return big16(data, place) * P2, big16(data, place + 2)
    return big32(data, place) * P4, big32(data, place + 4)


@inner
def digest(data: Bytes, start: int, end: int, number: int) -> int:
    found = number
    for at in range(start, end):
        found = mixed(found, int(data[at]))
    return found


@inner
def take_time(wire: Wire, at: int, dialect: int, clock: Record) -> bool:
    """False if it cannot be known. After a lost `T`, the packet's time may tell the second."""
    data, cursor = wire.data, wire.cursor
    if dialect == TOP_2:
        cursor.time = cursor.midnight + big64(data, at + 3)
        return True
    value = big32(data, at + 1)
    if data[at] == _T:
        clock.second, cursor.time = value + 1, cursor.midnight + value * SECOND
        return True
    if clock.second == 0:
        likely = cursor.packet_time - clock.latency - cursor.midnight - value
        second = (likely + SECOND // 2) // SECOND
        if not clock.has_latency or abs(likely - second * SECOND) > _NEAR or second < 0:
            return False
        clock.second = second + 1
    cursor.time = cursor.midnight + (clock.second - 1) * SECOND + value
    clock.latency, clock.has_latency = cursor.packet_time - cursor.time, True
    return True


@inner
def read_message(wire: Wire, at: int, end: int, dialect: int) -> None:
    """The message is Top's, and the cursor has its time."""
    data, kind, body = wire.data, int(wire.data[at]), at + _BODY[dialect]
    if kind == _S and dialect == TOPO_3 and data[at + 6] != TOPO_VERSION:
        wire.cursor.version = int(data[at + 6]) + 1
    elif kind in (_D, _M):
        root_bytes = 6 if kind == _D else 8
        date = body + 4 + root_bytes
        expiry = (2000 + int(data[date])) * 10_000 + int(data[date + 1]) * 100 + int(data[date + 2])
        if data[date + 1] > 12 or data[date + 2] > 31:
            add_damage(wire, Flaw.BAD_SERIES)
        else:
            add_listing(
                wire, body, root_bytes, expiry, date + 3, date + 8 + (kind == _D), end - at > 39
            )
    elif kind in (_H, _O):
        state, event = int(data[body + 4]), add_for(wire, Kind.CLOSE, body)
        if state == HALTED:
            event.kind = Kind.HALT
        elif state == OPENED or state in _TRADING:
            event.kind = Kind.OPEN
        event.condition = state if dialect == TOPO_3 else NONE
    elif kind != _T and kind != _S and kind != _R and kind != _X:
        _read_quote(wire, at, dialect)


@inner
def _read_quote(wire: Wire, at: int, dialect: int) -> None:
    data, body = wire.data, at + _BODY[dialect]
    quote, kind = add_for(wire, Kind.DISSEMINATED, body), int(data[at]) | 32
    quote.condition, quote.size[BID], quote.size[ASK] = data[body + 4], OMITTED, OMITTED
    quote.flags |= Flag.INCREMENT
    for which in range(2 if kind == _BOTH_SIDES else 1):
        side = which if kind in (_BOTH_SIDES, _BID_ALONE) else ASK
        price, size = _side(data, at, dialect, which)
        quote.price[side], quote.size[side] = price if size else 0, size
