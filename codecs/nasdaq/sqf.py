"""SQF 9.0 messages to events. A message must have exactly the length of its layout."""

from collections.abc import Iterator
from enum import IntEnum, auto

import numpy as np

from ..events import ACCEPTED, ASK, BID, MAX_SIZE, NEVER, NONE, SECOND, UNDECIDED, Flag, Flaw, Kind
from ..jit import Bytes, Record, inner
from ..jit.hash_table import mixed
from ..jit.intrinsics import big16, big32
from .fields import (
    DAY,
    P4,
    UNDERLYING_BYTES,
    Wire,
    add,
    add_damage,
    add_for,
    add_listing,
    big64,
    name,
)

VERSION, MOST_ENTRIES = 9, 200
FROM_FIRM, UNSEQUENCED_REPLY, SEQUENCED = 1, 2, 3  # how a message travels


class _Use(IntEnum):
    HARMLESS = 0
    BLOCK = auto()
    PURGE = auto()
    SUBSCRIPTION = auto()
    REPLY = auto()
    PURGE_REPLY = auto()
    CLASS_PURGED = auto()  # The rest begin with the exchange's time.
    SERIES_PURGED = auto()
    SYSTEM_EVENT = auto()
    DIRECTORY = auto()
    TRADING_ACTION = auto()
    PERMISSION = auto()
    MULTIPLIER = auto()
    FILL = auto()


# Each type's length, then that of its entries and the place of their count, if it has any.
# The harmless ones are about complex instruments, sweeps, auctions, risk settings and re-entry.
_TYPES = {
    (FROM_FIRM, _Use.BLOCK): "QA:24:21:23 Qa:24:21:23 QM:24:29:23 Qm:24:29:23",
    (FROM_FIRM, _Use.PURGE): "Pu:36",
    (FROM_FIRM, _Use.SUBSCRIPTION): "AB:38",
    (FROM_FIRM, _Use.HARMLESS): "QD:24:34:23 Qd:24:34:23 RU:28 RG:31 AE:76 AF:27 AG:31 SB:32 "
    "AC:28:9:27 SX:38",
    (UNSEQUENCED_REPLY, _Use.REPLY): "QS:27:9 Qs:27:25",
    (UNSEQUENCED_REPLY, _Use.PURGE_REPLY): "Pr:31",
    (UNSEQUENCED_REPLY, _Use.CLASS_PURGED): "NU:44",
    (UNSEQUENCED_REPLY, _Use.SERIES_PURGED): "ND:51",
    (UNSEQUENCED_REPLY, _Use.HARMLESS): "RR:23 Rg:40 Ab:15 Ac:15 Ae:15 AA:7 Ag:32 NR:44 NA:71:8:70",
    (SEQUENCED, _Use.SYSTEM_EVENT): "AS:13",
    (SEQUENCED, _Use.DIRECTORY): "AD:61",
    (SEQUENCED, _Use.TRADING_ACTION): "AH:15",
    (SEQUENCED, _Use.PERMISSION): "AP:28",
    (SEQUENCED, _Use.MULTIPLIER): "AM:24",
    (SEQUENCED, _Use.FILL): "NE:48",
    (SEQUENCED, _Use.HARMLESS): "AI:15 NV:52 NS:49 SA:32 SR:15 SN:15 AJ:76 Af:35 AK:63 "
    "AR:29:9:28 NW:57 NL:63 NX:57 SY:37",
}
_WAY, _USE, _LENGTH, _ENTRY, _COUNT_AT = range(5)
_LAYOUTS = np.zeros((128, 128, 5), np.uint8)  # by the two letters of a type
for (_way, _use), _types in _TYPES.items():
    for _code, *_sizes in (text.split(":") for text in _types.split()):
        _LAYOUTS[ord(_code[0]), ord(_code[1]), : 2 + len(_sizes)] = _way, _use, *map(int, _sizes)

_OLD_BLOCK, _SYSTEM_EVENT = int.from_bytes(b"QQ"), int.from_bytes(b"AS")
_OLD_HEAD, _SHORT_ENTRY = 16, 21
OLD_BLOCK_VERSION = 256  # stands for the versions that have that block
_BUYS, _SELLS = tuple(b"BTX"), tuple(b"SYZ")
_COMPLEX, _EVERYTHING, _HALTED, _RESUMED, _YES, _NO = b"C*HTYN"
_REQUESTED, _OF_COMPLEX, _UNDECIDED = ord("U"), tuple(b"us"), tuple(b"ST")
_PURGES, _FILLS = b"ZQ"


def packet_heads() -> Iterator[bytes]:
    """The first five bytes of every packet that can hold a message."""
    for first, second in np.argwhere(_LAYOUTS[:, :, _WAY]).tolist():
        way, _, length, entry, _ = _LAYOUTS[first, second].tolist()
        for count in range(MOST_ENTRIES + 1 if entry else 1):
            size = 1 + length + count * entry
            yield size.to_bytes(2) + (b"S" if way == SEQUENCED else b"U") + bytes([first, second])
    for count in range(1, MOST_ENTRIES + 1):
        yield (1 + _OLD_HEAD + count * _SHORT_ENTRY).to_bytes(2) + b"UQQ"


@inner
def way_of(data: Bytes, start: int, end: int) -> int:
    """How a message of this type travels, or 0 if the type is not SQF's."""
    is_text = end - start >= 2 and data[start] < 128 and data[start + 1] < 128
    return int(_LAYOUTS[data[start], data[start + 1], _WAY]) if is_text else 0


@inner
def may_travel(data: Bytes, start: int, end: int, way: int) -> bool:
    """It makes no difference whether the server numbers a harmless message."""
    own = way_of(data, start, end)
    if min(own, way) <= FROM_FIRM:
        return own == way
    return bool(own == way or _LAYOUTS[data[start], data[start + 1], _USE] == _Use.HARMLESS)


@inner
def is_whole(data: Bytes, start: int, end: int) -> bool:
    if not way_of(data, start, end):
        return False
    sizes = _LAYOUTS[data[start], data[start + 1]]
    rest, entry, count_at = (
        end - start - int(sizes[_LENGTH]),
        int(sizes[_ENTRY]),
        int(sizes[_COUNT_AT]),
    )
    if rest < 0 or entry == 0:
        return rest == 0
    if count_at == 0:  # The count of a reply's entries is not to be trusted.
        return rest % entry == 0 and rest <= MOST_ENTRIES * entry
    is_block = sizes[_USE] == _Use.BLOCK
    count = big16(data, start + count_at - 1) if is_block else int(data[start + count_at])
    return rest == count * entry and not (is_block and count > MOST_ENTRIES)


@inner
def other_version(data: Bytes, start: int, end: int) -> int:
    """The version, plus one, of a message that shows one that cannot be read; or else 0."""
    length = end - start
    kind = big16(data, start) if length >= 2 else 0
    if kind == _OLD_BLOCK and length > _OLD_HEAD and (length - _OLD_HEAD) % _SHORT_ENTRY == 0:
        return OLD_BLOCK_VERSION + 1
    is_other = kind == _SYSTEM_EVENT and length == 13 and data[start + 11] != VERSION
    return int(data[start + 11]) + 1 if is_other else 0


@inner
def exchange_time(wire: Wire, at: int, end: int) -> int:
    """The time that a notice from the exchange begins with, or else 0."""
    data = wire.data
    if not is_whole(data, at, end) or _LAYOUTS[data[at], data[at + 1], _USE] < _Use.CLASS_PURGED:
        return 0
    seconds, nanos = big32(data, at + 2), big32(data, at + 6)
    is_valid = seconds * SECOND < DAY and nanos < SECOND
    return int(wire.cursor.midnight) + seconds * SECOND + nanos if is_valid else 0


@inner
def read_message(wire: Wire, at: int, end: int) -> None:
    """The message is whole."""
    data, cursor = wire.data, wire.cursor
    sizes = _LAYOUTS[data[at], data[at + 1]]
    use, entry = sizes[_USE], int(sizes[_ENTRY])
    if use >= _Use.CLASS_PURGED:
        if not exchange_time(wire, at, end):
            add_damage(wire, Flaw.BAD_TIME)
            return
        cursor.time = exchange_time(wire, at, end)
    if use == _Use.BLOCK:
        _report_lag(wire, at)
        _read_block(wire, at, end, entry)
    elif use == _Use.REPLY:
        _read_reply(wire, at, end, entry)
    elif use == _Use.PURGE and data[at + 35] != _COMPLEX:
        _take_sent_time(wire, at)
        _add_request(wire, Kind.PURGE, at).underlying = _class(wire, at + 22)
    elif use == _Use.PURGE_REPLY:
        reply = _add_reply(wire, at, 1)
        reply.price[0], reply.condition = big64(data, at + 23), ACCEPTED
        _add_refusal(wire, 0, data[at + 22])
    elif use == _Use.SUBSCRIPTION:
        _read_subscription(wire, at)
    elif use == _Use.FILL:
        _read_fill(wire, at)
    elif use >= _Use.CLASS_PURGED:
        _read_notice(wire, at, use)
    elif use == _Use.PURGE or data[at] == ord("Q"):
        # It is about complex instruments, and so is its reply, which must not go astray.
        _add_request(wire, Kind.HEARTBEAT, at)


@inner
def _report_lag(wire: Wire, at: int) -> None:
    """One report will do, since the doubt that it casts lasts until the close."""
    cursor = wire.cursor
    if cursor.lag < abs(big64(wire.data, at + 14) - cursor.packet_time) <= cursor.slack:
        _take_sent_time(wire, at)
        add_damage(wire, Flaw.LAGGING_TIME)
        cursor.first_event, cursor.lag = cursor.event_count, NEVER


@inner
def _take_sent_time(wire: Wire, at: int) -> None:
    cursor, sent = wire.cursor, big64(wire.data, at + 14)
    if sent > 0 and abs(sent - cursor.packet_time) <= cursor.slack:
        cursor.time = sent
    else:
        cursor.retimed += cursor.slack >= 0


@inner
def _message_key(data: Bytes, at: int) -> int:
    return mixed(0, big64(data, at)) or 1


@inner
def _class(wire: Wire, at: int) -> int:
    return NONE if wire.data[at] == _EVERYTHING else name(wire, at, UNDERLYING_BYTES)


@inner
def _add_request(wire: Wire, kind: int, at: int) -> Record:
    event = add(wire, kind)
    event.badge, event.key = name(wire, at + 2, 4), _message_key(wire.data, at + 6)
    event.flags |= Flag.REQUEST
    return event


@inner
def _read_block(wire: Wire, start: int, end: int, entry: int) -> None:
    """Each entry gives one event, so that a reply can name it by its place."""
    data = wire.data
    _take_sent_time(wire, start)
    badge, key = name(wire, start + 2, 4), _message_key(data, start + 6)
    for at in range(start + 24 + entry - _SHORT_ENTRY, end, entry):
        quote = add_for(wire, Kind.QUOTE, at)
        quote.badge, quote.key = badge, key
        quote.flags |= Flag.REQUEST
        for side in (BID, ASK):
            price, size = big32(data, at + 4 + 8 * side), big32(data, at + 8 + 8 * side)
            quote.price[side], quote.size[side] = price * P4 if size else 0, min(size, MAX_SIZE)
            if size > MAX_SIZE or (size and price >> 31):
                quote.kind = Kind.DAMAGE
                quote.condition = Flaw.BAD_SIZE if size > MAX_SIZE else Flaw.BAD_PRICE
        if badge == NONE:
            quote.kind, quote.condition = Kind.DAMAGE, Flaw.MISSING_FIELD


@inner
def _add_reply(wire: Wire, at: int, entries: int) -> Record:
    reply = add(wire, Kind.HEARTBEAT)
    reply.badge, reply.key = name(wire, at + 2, 4), _message_key(wire.data, at + 6)
    reply.size[0] = entries
    reply.flags |= Flag.ANSWER
    return reply


@inner
def _add_refusal(wire: Wire, place: int, status: int) -> None:
    if status != ACCEPTED:
        refusal = add(wire, Kind.VOID)
        refusal.entry, refusal.condition = place, UNDECIDED if status in _UNDECIDED else status


@inner
def _read_reply(wire: Wire, start: int, end: int, entry: int) -> None:
    """The engine's number for the block is that of its first quote that was taken."""
    data, count, status = wire.data, (end - start - 27) // entry, int(wire.data[start + 22])
    reply = _add_reply(wire, start, count)
    reply.condition = UNDECIDED if status in _UNDECIDED else status
    for place in range(count):
        at = start + 27 + place * entry
        if data[at] != ACCEPTED:
            _add_refusal(wire, place, data[at])
        elif reply.price[0] == 0:
            reply.price[0] = big64(data, at + 1)


@inner
def _read_subscription(wire: Wire, start: int) -> None:
    has_purges = has_fills = has_halts = False
    for at in range(start + 14, start + 38):
        has_purges |= wire.data[at] == _PURGES
        has_fills |= wire.data[at] == _FILLS
        has_halts |= wire.data[at] == _HALTED
    if not (has_purges and has_fills):
        add_damage(wire, Flaw.UNSUBSCRIBED)
    if not has_halts:
        add_damage(wire, Flaw.NO_HALTS)


@inner
def _read_fill(wire: Wire, at: int) -> None:
    data = wire.data
    side, price, size = int(data[at + 34]), big32(data, at + 30), big32(data, at + 35)
    if size > MAX_SIZE or price >> 31 or (side not in _BUYS and side not in _SELLS):
        add_damage(wire, Flaw.UNKNOWN_VALUE)
        return
    fill = add_for(wire, Kind.FILL, at + 14)
    fill.badge, fill.entry = name(wire, at + 10, 4), _message_key(data, at + 40)
    fill.side = BID if side in _BUYS else ASK
    fill.price[fill.side], fill.size[fill.side] = price * P4, size
    if big64(data, at + 18):
        fill.key = _message_key(data, at + 18)
        fill.flags |= Flag.NAMED


@inner
def _read_notice(wire: Wire, at: int, use: int) -> None:
    data = wire.data
    if use == _Use.CLASS_PURGED and int(data[at + 27]) not in _OF_COMPLEX:
        purge = add(wire, Kind.PURGE)
        purge.underlying = _class(wire, at + 14)
        _complete_purge(wire, purge, at, data[at + 27], at + 28, at + 36)
    elif use == _Use.SERIES_PURGED and int(data[at + 26]) not in _OF_COMPLEX:
        purge = add_for(wire, Kind.PURGE, at + 22)
        _complete_purge(wire, purge, at, data[at + 26], at + 14, at + 27)
    elif use == _Use.DIRECTORY:
        date = big16(data, at + 22)
        expiry = (2000 + (date >> 9)) * 10_000 + (date >> 5 & 15) * 100 + (date & 31)
        add_listing(wire, at + 10, 8, expiry, at + 24, at + 29, True)
    elif use == _Use.TRADING_ACTION and (data[at + 14] == _HALTED or data[at + 14] == _RESUMED):
        add_for(wire, Kind.HALT.value if data[at + 14] == _HALTED else Kind.REOPEN.value, at + 10)
    elif use == _Use.PERMISSION and (data[at + 27] == _YES or data[at + 27] == _NO):
        event = add(wire, Kind.PERMISSION)
        event.badge, event.underlying = (
            name(wire, at + 10, 4),
            name(wire, at + 14, UNDERLYING_BYTES),
        )
        event.size[0] = data[at + 27] == _YES
    elif use == _Use.MULTIPLIER:
        event = add(wire, Kind.MULTIPLIER)
        event.underlying, event.size[0] = name(wire, at + 10, UNDERLYING_BYTES), data[at + 23]
    elif use == _Use.TRADING_ACTION or use == _Use.PERMISSION:
        add_damage(wire, Flaw.UNKNOWN_VALUE)


@inner
def _complete_purge(
    wire: Wire, purge: Record, at: int, reason: int, id_at: int, number_at: int
) -> None:
    purge.badge, purge.sequence = name(wire, at + 10, 4), big64(wire.data, number_at)
    purge.key = _message_key(wire.data, id_at) if reason == _REQUESTED else NONE
    purge.flags |= Flag.ACK
    if reason == _REQUESTED:
        purge.flags |= Flag.BY_FIRM
