"""The values that SQF and the Top feeds share, and the events that a message gives."""

from typing import NamedTuple

from ..catalog import Tables, name_number, series_number
from ..events import (
    ADDED,
    DOLLAR,
    NONE,
    NUMERIC_ID,
    SECOND,
    Closing,
    Flag,
    Flaw,
    Kind,
    Tick,
    begin_event,
)
from ..fix.values import days_since_1970, nth_friday
from ..jit import Bytes, Record, Rows, inline, inner, layout
from ..jit.intrinsics import big32
from ..jit.scanning import INVALID
from ..symbols import pack_root, pack_terms

CAVEAT = "The decoder of {} was written from published layouts, and has not met a real capture."
DAY = 86_400 * SECOND
P2, P4 = DOLLAR // 100, DOLLAR // 10_000  # the units of the two kinds of price
UNDERLYING_BYTES = 13
_HOUR, _OPENS = 3600 * SECOND, 34_200 * SECOND
_CALL, _PUT, _YES, _NO, _LATE, _NOON = b"CPYNLW"
_NICKEL, _PENNY, _ALL_PENNY = b"SPE"

CURSOR = layout(
    at="i8",
    origin="i8",  # the offset of the first byte in hand
    event_count="i8",
    first_event="i8",  # of the message or packet that is being read
    packet_time="i8",
    midnight="i8",  # in New York, on the packet's date
    date="i8",  # as days since 1970
    time="i8",  # This field and those down to `event_flags` go on each event.
    offset="i8",
    sequence="i8",
    span="i8",
    connection="i8",
    event_flags="i8",
    slack="i8",  # how far a firm's own time may be from its packet's; -1 if it is never used
    lag="i8",  # so far from its packet's, the firm's time would make a good feed look late
    retimed="i8",
    version="i8",  # one that cannot be read, plus one
)


class Wire(NamedTuple):
    data: Bytes
    cursor: Record
    catalog: Tables
    events: Rows
    counts: Rows  # of messages, by type


@inline
def big64(data: Bytes, at: int) -> int:
    return big32(data, at) << 32 | big32(data, at + 4)


@inner
def arrive(cursor: Record, time: int) -> None:
    """Take a packet's time, and with it the date. Summer time is as it has been since 2007."""
    cursor.packet_time = cursor.time = time
    if cursor.midnight <= time < cursor.midnight + DAY and cursor.midnight:
        return
    date = (time - 9 * _HOUR // 2) // DAY
    year = 1970 + date // 366
    while days_since_1970(year + 1, 1, 1) <= date:
        year += 1
    # The second Sunday of March, and the first of November.
    spring = days_since_1970(year, 3, 8 + (nth_friday(year, 3, 1) + 1) % 7)
    autumn = days_since_1970(year, 11, 1 + (nth_friday(year, 11, 1) + 1) % 7)
    cursor.date, cursor.midnight = date, date * DAY + (4 if spring <= date < autumn else 5) * _HOUR


@inline
def add(wire: Wire, kind: int) -> Record:
    cursor = wire.cursor
    event = begin_event(wire.events, cursor.event_count, kind)
    event.time, event.offset, event.connection = cursor.time, cursor.offset, cursor.connection
    event.sequence, event.span = cursor.sequence, cursor.span
    event.flags = cursor.event_flags | Flag.CONTINUES * (cursor.event_count > cursor.first_event)
    cursor.event_count += 1
    return event


@inner
def add_damage(wire: Wire, flaw: int) -> None:
    add(wire, Kind.DAMAGE).condition = flaw


@inline
def add_for(wire: Wire, kind: int, id_at: int) -> Record:
    """An event about the instrument whose id is at this place."""
    event = add(wire, kind)
    event.instrument = NUMERIC_ID + big32(wire.data, id_at)
    return event


@inner
def name(wire: Wire, start: int, length: int) -> int:
    end = start + length
    while end > start and wire.data[end - 1] == 32:
        end -= 1
    return name_number(wire.catalog, wire.data, start, end)


@inner
def add_listing(
    wire: Wire,
    id_at: int,
    root_bytes: int,
    expiry: int,
    strike_at: int,
    underlying_at: int,
    has_tick: bool,
) -> None:
    """The root follows the id, the right the strike, and the terms the underlying."""
    data, terms_at = wire.data, underlying_at + UNDERLYING_BYTES
    root, right = pack_root(data, id_at + 4, id_at + 4 + root_bytes), data[strike_at + 4]
    terms = pack_terms(expiry, right == _CALL, big32(data, strike_at) * P4)
    closing, tradable = data[terms_at], data[terms_at + 1]
    if right == _NO:  # It is neither a call nor a put, so the id is of no interest.
        add_for(wire, Kind.LISTING, id_at)
        return
    if root == INVALID or terms == INVALID or (right != _CALL and right != _PUT):
        add_damage(wire, Flaw.BAD_SERIES)
        return
    if tradable != _YES and tradable != _NO:
        add_damage(wire, Flaw.UNKNOWN_VALUE)
        return
    event, tick = add_for(wire, Kind.LISTING, id_at), data[terms_at + 2] if has_tick else _NICKEL
    event.series = series_number(wire.catalog, root, terms)
    event.underlying = name(wire, underlying_at, UNDERLYING_BYTES)
    event.size[0] = Tick.NICKEL.value + (tick == _PENNY) + 2 * (tick == _ALL_PENNY)
    event.size[1] = Closing.LATE * (closing == _LATE) + Closing.NOON * (closing == _NOON)
    event.condition = ADDED if event.time > wire.cursor.midnight + _OPENS else NONE
    if tradable == _NO:
        add(wire, Kind.DELISTING).series = event.series
