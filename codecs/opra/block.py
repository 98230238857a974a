"""One OPRA block, version 5 or 6: its checks, its numbering and its quotes."""

from typing import NamedTuple

from ..catalog import Tables, text_key
from ..events import (
    ASK,
    BID,
    DOLLAR,
    EARLIEST,
    LATEST,
    MAX_PRICE,
    MAX_SIZE,
    NONE,
    SECOND,
    Flag,
    Flaw,
    Kind,
    begin_event,
)
from ..jit import Bytes, Record, Rows, inline, inner, layout
from ..jit.hash_table import Index, mixed
from ..jit.intrinsics import big16, big32, word_at
from ..jit.scanning import INVALID, byte_sum
from ..multicast import Control
from ..symbols import pack_root, pack_terms
from .lines import PLAYBACK, PLAYBACK_GROUPS

HEADER = 21
MOST_EVENTS = 257  # a block's own event, 255 quotes, and damage
EVERY_PARTICIPANT = 0
INTACT = 0

_MESSAGE_HEADER = 12
_SHORT_QUOTE, _LONG_QUOTE, _TEXT, _CONTROL = b"qkCH"
_SALE, _OPEN_INTEREST, _SUMMARY, _INDEX_VALUE, _SERIES_MAPPING = b"adfYR"
_START_OF_DAY, _RESET, _LINE_INTEGRITY, _END_OF_DAY = b"CKNJ"
_START_OF_TEST, _END_OF_TEST, _BACKUP_SITE = b"ABP"
_OF_ONE_LINE = tuple(b"qkadf")  # These name a series, and a series is on one line.
_SERIES_NAMED = 32  # so many bytes into such a message
_REGULAR_SESSION, _MONDAY, _FRIDAY, _OVERNIGHT_FROM_OPRA = 0, 1, 5, ord("X")
_HOUR, _DAY = 3600 * SECOND, 86_400 * SECOND
# These times are UTC, and hold in both summer and winter.
_NO_TESTS_FROM, _NO_TESTS_UNTIL = 11 * _HOUR, 22 * _HOUR
_BETWEEN_OVERNIGHT_SESSIONS = 20 * _HOUR
_FEED, _RETRANSMITTED = b"OV"
_NO_APPENDAGE, _ONE_APPENDAGE, _TWO_APPENDAGES = tuple(b" ABDEFHIJL"), tuple(b"CGKMNP"), ord("O")
_APPENDAGE = 10
_IS_LONG = 1 << 8  # a bit that no short quote's last byte has; the word before repeats that place
_UNITS = (*(DOLLAR // 10**places for places in range(1, 9)), DOLLAR)  # denominator codes A to I

CURSOR = layout(
    packet="i8",
    event_count="i8",
    named="i8",  # events before this have had their series looked up
    file_offset="i8",
    participant="i8",
    time="i8",
    blocks="i8",
    test_quotes="i8",
)


class Feed(NamedTuple):
    data: Bytes
    packets: Rows
    catalog: Tables
    lines: Index  # a connection's number by destination address and port
    cursor: Record
    events: Rows
    categories: Rows  # a count of messages by their category's letter
    set_aside: Rows  # by packet: 0, PLAYBACK, OVERNIGHT, or an overnight trade date in days


@inner
def looks_like_block(data: Bytes, start: int, end: int) -> bool:
    return bool(end - start >= HEADER and 5 <= data[start] <= 6 and data[start + 3] == _FEED)


@inner
def read_block(feed: Feed, packet: Record, line: int) -> None:
    data, start = feed.data, packet.start
    flaw = _check(data, packet)
    if line >= PLAYBACK or (flaw == INTACT and data[start + 5] != _REGULAR_SESSION):
        is_dated = flaw == INTACT and line != PLAYBACK
        feed.set_aside[feed.cursor.packet] = _trade_date(data, start) if is_dated else line
        feed.cursor.blocks += flaw == INTACT
        return
    if flaw != INTACT:
        damage = _add(feed, Kind.DAMAGE, start, line, Flag.MULTICAST)
        damage.condition, damage.time, damage.other_time = flaw, 0, packet.time
        return
    feed.cursor.time = _time(data, start)
    feed.cursor.blocks += 1
    flags = Flag.MULTICAST + (Flag.RESENT.value if data[start + 4] == _RETRANSMITTED else 0)
    if not (flags & Flag.RESENT or packet.receiver >> 8 in PLAYBACK_GROUPS):
        packet.sent = feed.cursor.time
    block = _add(feed, Kind.FEED_HEARTBEAT, start, line, flags)
    _number(data, start, packet.end, block)
    _read_messages(feed, start, packet.end, block)
    block.key = _digest(data, start, packet.end, block.time)


@inner
def _trade_date(data: Bytes, start: int) -> int:
    """Of an overnight block, in days since 1970. The session byte gives its weekday."""
    day = (_time(data, start) + _DAY - _BETWEEN_OVERNIGHT_SESSIONS) // _DAY
    weekday, stated = (day + 3) % 7 + 1, int(data[start + 5])
    if not _MONDAY <= stated <= _FRIDAY:
        stated = weekday if weekday <= _FRIDAY else _MONDAY
    return day + (stated + 7 - weekday) % 7


@inner
def _digest(data: Bytes, start: int, end: int, time: int) -> int:
    """Of the time, the count, the first series and the checksum, which stands for the rest.

    Control messages and test data may be alike on every line, so they have none.
    """
    first = start + HEADER
    if end - first < _MESSAGE_HEADER or data[first + 1] not in _OF_ONE_LINE:
        return NONE
    if not _NO_TESTS_FROM <= time % _DAY < _NO_TESTS_UNTIL:
        return NONE
    unmarked = (big16(data, start + 19) - int(data[start + 4])) & 0xFFFF  # as if not retransmitted
    seed = mixed(time, unmarked << 8 | int(data[start + 10]))
    return text_key(data, first, min(first + _SERIES_NAMED, end), seed)


@inner
def _time(data: Bytes, start: int) -> int:
    return big32(data, start + 11) * SECOND + big32(data, start + 15)


@inner
def _check(data: Bytes, packet: Record) -> int:
    start, end = packet.start, packet.end
    if packet.missing:
        return Flaw.CUT_SHORT.value
    if not looks_like_block(data, start, end) or big16(data, start + 1) != end - start:
        return Flaw.BAD_BLOCK.value
    total = byte_sum(data, start, end) - int(data[start + 19]) - int(data[start + 20])
    if total & 0xFFFF != big16(data, start + 19):
        return Flaw.CHECKSUM.value
    if big32(data, start + 15) >= SECOND or not EARLIEST <= _time(data, start) < LATEST:
        return Flaw.BAD_TIME.value
    if data[start + 5] > _FRIDAY and data[start + 5] != _OVERNIGHT_FROM_OPRA:
        return Flaw.BAD_BLOCK.value
    return INTACT


@inner
def _number(data: Bytes, start: int, end: int, block: Record) -> None:
    """Version 6 numbers its messages, and version 5 its blocks."""
    block.sequence = big32(data, start + 6)
    block.span = data[start + 10] if data[start] == 6 else 1
    if end - start >= HEADER + _MESSAGE_HEADER and data[start + HEADER + 1] == _CONTROL:
        control = data[start + HEADER + 2]
        if control in (_START_OF_DAY, _RESET, _LINE_INTEGRITY):
            block.sequence, block.span = block.sequence + 1, 0
        if control in (_START_OF_DAY, _RESET) and not block.flags & Flag.RESENT:
            block.flags |= Flag.RESTARTS
        block.condition = _meaning(control)


@inner
def _meaning(control: int) -> int:
    for known, meaning in (
        (_START_OF_TEST, Control.START_OF_TEST.value),
        (_END_OF_TEST, Control.END_OF_TEST.value),
        (_START_OF_DAY, Control.START_OF_DAY.value),
        (_RESET, Control.RESTART.value),
        (_BACKUP_SITE, Control.RESTART.value),
        (_END_OF_DAY, Control.END_OF_DAY.value),
    ):
        if control == known:
            return meaning
    return Control.NONE.value


@inner
def _read_messages(feed: Feed, start: int, end: int, block: Record) -> None:
    data, wanted = feed.data, feed.cursor.participant
    at, flaw, version = start + HEADER, INTACT, data[start]
    for place in range(0, data[start + 10]):  # the 0 keeps `place` signed
        length = _length(data, at, end, version) if at + _MESSAGE_HEADER <= end else end
        if length == INVALID or at + length > end:
            flaw = Flaw.UNKNOWN_CATEGORY.value if length == INVALID else Flaw.BAD_GROUP.value
            break
        feed.categories[data[at + 1]] += 1
        is_quote = data[at + 1] == _SHORT_QUOTE or data[at + 1] == _LONG_QUOTE
        if is_quote and (wanted == EVERY_PARTICIPANT or data[at] == wanted):
            event = _add(
                feed, Kind.DISSEMINATED, at, block.connection, block.flags | Flag.CONTINUES
            )
            event.sequence = block.sequence + (place if version == 6 else 0)
            _read_quote(data, at, event)
        at += length
    if flaw != INTACT or end - at > 1:  # one byte may be padding
        damage = _add(feed, Kind.DAMAGE, at, block.connection, block.flags | Flag.CONTINUES)
        damage.condition = flaw or Flaw.BAD_GROUP.value
        damage.sequence = block.sequence + max(block.span - 1, 0)


@inline
def _length(data: Bytes, at: int, end: int, version: int) -> int:
    category, indicator = data[at + 1], data[at + 3]
    if category in (_SHORT_QUOTE, _LONG_QUOTE):
        length = 29 if category == _SHORT_QUOTE else 43
        if indicator in _NO_APPENDAGE:
            return length
        if indicator in _ONE_APPENDAGE:
            return length + _APPENDAGE
        return length + 2 * _APPENDAGE if indicator == _TWO_APPENDAGES else INVALID
    if category == _CONTROL:  # alone in its block; version 5 may add text
        return _MESSAGE_HEADER if version == 6 else end - at
    if category == _TEXT:
        return 14 + big16(data, at + 12) if at + 14 <= end else 14
    for known, length in (
        (_SALE, 43),
        (_OPEN_INTEREST, 30),
        (_SUMMARY, 72),
        (_INDEX_VALUE, 27),
        (_SERIES_MAPPING, 155),
    ):
        if category == known:
            return length
    return INVALID


@inline
def _read_quote(data: Bytes, at: int, event: Record) -> None:
    event.participant, event.condition = data[at], data[at + 2]
    # Until the series is looked up, these hold the bytes that name it.
    event.key = word_at(data, at + 12)
    if data[at + 1] == _SHORT_QUOTE:
        event.entry = data[at + 20]
        bid, ask = big16(data, at + 21) * (DOLLAR // 100), big16(data, at + 25) * (DOLLAR // 100)
        bid_size, ask_size = big16(data, at + 23), big16(data, at + 27)
    else:
        event.entry = word_at(data, at + 18) | _IS_LONG
        bid, ask = _scaled(data, at + 27, data[at + 26]), _scaled(data, at + 35, data[at + 26])
        bid_size, ask_size = big32(data, at + 31), big32(data, at + 39)
    if min(bid, ask) == INVALID or max(bid_size, ask_size) > MAX_SIZE:
        flaw = Flaw.BAD_PRICE if min(bid, ask) == INVALID else Flaw.BAD_SIZE
        spoil(event, Flaw.BAD_SERIES if INVALID in series_key(data, at) else flaw)
        return
    event.price[BID], event.size[BID] = bid, bid_size
    event.price[ASK], event.size[ASK] = ask, ask_size


@inner
def series_key(data: Bytes, at: int) -> tuple[int, int]:
    """The root and terms of the quote at `at`. Either may be INVALID."""
    if data[at + 1] == _SHORT_QUOTE:
        strike = big16(data, at + 19) * (DOLLAR // 10)
        return pack_root(data, at + 12, at + 16), _terms(data, at + 16, strike)
    strike = _scaled(data, at + 22, data[at + 21])
    return pack_root(data, at + 12, at + 17), _terms(data, at + 18, strike)


@inner
def spoil(quote: Record, flaw: int) -> None:
    quote.kind, quote.condition, quote.participant = Kind.DAMAGE, flaw, NONE
    quote.key = quote.entry = 0
    for side in (BID, ASK):
        quote.price[side] = quote.size[side] = 0


@inner
def _scaled(data: Bytes, at: int, denominator: int) -> int:
    if not 65 <= denominator < 65 + len(_UNITS) or data[at] >= 128:
        return INVALID
    price = big32(data, at) * _UNITS[denominator - 65]
    return price if price <= MAX_PRICE else INVALID


@inner
def _terms(data: Bytes, at: int, strike: int) -> int:
    """The month's letter is A to L for a call, and M to X for a put."""
    letter, day, year = int(data[at]) - 65, int(data[at + 1]), int(data[at + 2])
    if not 0 <= letter < 24 or day > 31:
        return INVALID
    return pack_terms((2000 + year) * 10_000 + (letter % 12 + 1) * 100 + day, letter < 12, strike)


@inline
def _add(feed: Feed, kind: int, at: int, line: int, flags: int) -> Record:
    cursor = feed.cursor
    event = begin_event(feed.events, cursor.event_count, kind)
    event.time, event.offset = cursor.time, cursor.file_offset + at
    event.connection, event.flags = line, flags
    cursor.event_count += 1
    return event
