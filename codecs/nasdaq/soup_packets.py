"""The kernel that reads a SoupBinTCP stream's data packets, and learns which product they are."""

from typing import NamedTuple

from ..catalog import has_room
from ..events import NONE, UNSEQUENCED, Flag, Flaw, Kind
from ..jit import Record, Rows, by_reference, inner, kernel, layout
from ..jit.hash_table import mixed
from ..jit.intrinsics import big16
from . import sqf, top
from .fields import Wire, add, add_damage, arrive
from .mold import LINE_FLAGS
from .soup_framing import (
    ACCEPTED,
    HEAD,
    LOGIN,
    LOGOUT,
    NOT_SEQUENCED,
    OVER,
    REFUSED,
    SEQUENCED,
    find_framing,
    is_packet,
)

UNKNOWN_PRODUCT, SQF_PRODUCT, TOP_PRODUCT, _OTHER_PRODUCT = range(4)  # the product
_ENOUGH_STRANGERS = 4  # messages that are not SQF's, before any that is
_DONE, WANTS_ROOM, _AT_CONTROL, WANTS_NAME, AT_OTHER_PRODUCT = range(5)
ROOM = sqf.MOST_ENTRIES + 8

STATE = layout(
    clock=top.CLOCK,
    product="i8",
    dialect="i8",
    strangers="i8",
    preamble="i8",  # messages that a Top feed and other products alike may start with
    line="i8",  # the connection of a feed's replay
    own="i8",  # this direction's connection
    next_number="i8",  # of a sequenced packet; 0 if it is not known
    reached="i8",  # the same, kept once the connection has ended
    login_time="i8",
    replayed="i8",  # the time of the latest sequenced message, if that was before the login
    heard="i8",  # the time of the latest packet that was read
    others="i8",  # messages of another product
    is_framed="?",
    has_lost="?",  # bytes since `heard`
    from_server="?",
)


class Stream(NamedTuple):
    state: Record
    places: Rows
    times: Rows


@kernel
def decode_packets(wire_state: Wire, stream_state: Stream) -> int:
    wire, stream = by_reference(wire_state), by_reference(stream_state)
    data, cursor, state, run = wire.data, wire.cursor, stream.state, 0
    while not cursor.version:
        if not state.is_framed:
            cursor.at, state.is_framed = find_framing(data, cursor.at)
        at = cursor.at
        if not state.is_framed or at + HEAD > len(data):
            break
        end = at + 2 + big16(data, at)
        if not is_packet(data, at):
            state.is_framed, state.has_lost, state.next_number = False, True, 0
            continue
        if end > len(data):
            break
        if cursor.event_count + ROOM > len(wire.events) or not has_room(wire.catalog, 8, 256):
            return WANTS_ROOM
        while run + 1 < len(stream.places) and stream.places[run] < cursor.origin + end:
            run += 1
        arrive(cursor, stream.times[run])
        cursor.offset, cursor.first_event = cursor.origin + at, cursor.event_count
        want = _read_packet(wire, state, at, end)
        if want != _DONE:
            return want
        cursor.at, state.heard = end, cursor.packet_time
    return _DONE


@inner
def _read_packet(wire: Wire, state: Record, at: int, end: int) -> int:
    cursor, kind, body = wire.cursor, wire.data[at + 2], at + HEAD
    is_data = kind in (SEQUENCED, NOT_SEQUENCED)
    if kind in (LOGIN, ACCEPTED):
        return _AT_CONTROL
    if (
        is_data
        and state.product == UNKNOWN_PRODUCT
        and _learn_product(wire, state, body, end, kind)
    ):
        return AT_OTHER_PRODUCT
    cursor.sequence, cursor.span = 0, UNSEQUENCED
    cursor.connection, cursor.event_flags = state.own, Flag.REPLIED.value
    if state.product == SQF_PRODUCT and state.own == NONE:
        return WANTS_NAME
    if state.has_lost and state.own != NONE and state.product <= SQF_PRODUCT:
        add(wire, Kind.GAP).other_time = min(state.heard, cursor.packet_time)
        cursor.first_event = cursor.event_count
    state.has_lost = False
    if kind in (REFUSED, OVER, LOGOUT):
        return _AT_CONTROL
    if kind == SEQUENCED and state.next_number:
        cursor.sequence, cursor.span = state.next_number, 1
        state.next_number = state.reached = state.next_number + 1
    if state.product == TOP_PRODUCT and kind == SEQUENCED:
        _read_replay(wire, state, body, end)
    elif state.product >= TOP_PRODUCT or state.own == NONE:
        state.others += is_data and state.product != TOP_PRODUCT
    elif is_data and end > body and (state.product == SQF_PRODUCT or not state.preamble):
        _read_sqf(wire, state, body, end, kind)
    else:
        add(wire, Kind.HEARTBEAT).flags |= Flag.RESENT * is_data
    return _DONE


@inner
def _learn_product(wire: Wire, state: Record, start: int, end: int, kind: int) -> bool:
    """Returns whether it is now known not to be SQF."""
    data = wire.data
    wire.cursor.version = sqf.other_version(data, start, end)
    if sqf.is_whole(data, start, end) or wire.cursor.version:
        state.product = SQF_PRODUCT
        if state.own == NONE:
            state.from_server = sqf.way_of(data, start, end) != sqf.FROM_FIRM
        return False
    for dialect in range(2 if kind == SEQUENCED else 0):
        shown = top.classify(data, start, end, dialect)
        if shown >= top.OF_STATUS:
            state.product, state.dialect = TOP_PRODUCT, dialect
            return True
        if shown == top.ADMINISTRATIVE:
            top.take_time(wire, start, dialect, state.clock)
            wire.cursor.time = wire.cursor.packet_time
            state.preamble += 1
            return False
    state.strangers += 1
    state.product = _OTHER_PRODUCT if state.strangers >= _ENOUGH_STRANGERS else UNKNOWN_PRODUCT
    return bool(state.product == _OTHER_PRODUCT)


@inner
def _read_sqf(wire: Wire, state: Record, start: int, end: int, kind: int) -> None:
    data, cursor = wire.data, wire.cursor
    way = sqf.SEQUENCED if kind == SEQUENCED else sqf.UNSEQUENCED_REPLY
    cursor.version = sqf.other_version(data, start, end)
    if kind == SEQUENCED:
        _take_exchange_time(wire, state, start, end)
    if not sqf.may_travel(data, start, end, way if state.from_server else sqf.FROM_FIRM):
        add_damage(wire, Flaw.UNKNOWN_TYPE)
    elif not sqf.is_whole(data, start, end):
        add_damage(wire, Flaw.BAD_LENGTH)
    else:
        wire.counts[big16(data, start)] += 1
        sqf.read_message(wire, start, end)
    if cursor.event_count == cursor.first_event:
        add(wire, Kind.HEARTBEAT)


@inner
def _take_exchange_time(wire: Wire, state: Record, start: int, end: int) -> None:
    """A message from before the login is a replay. One with no time stays behind the one before."""
    cursor = wire.cursor
    own = sqf.exchange_time(wire, start, end)
    if own == 0:
        cursor.event_flags |= Flag.RESENT
    else:
        state.replayed = own if own < state.login_time else 0
    if state.replayed:
        cursor.time = state.replayed
        cursor.event_flags |= Flag.RESENT | Flag.REPLAYED


@inner
def _read_replay(wire: Wire, state: Record, start: int, end: int) -> None:
    """Each message stands for a packet of the live feed, but is sent long after its time."""
    data, cursor = wire.data, wire.cursor
    cursor.connection, cursor.event_flags = state.line, LINE_FLAGS | Flag.REPEATED | Flag.REPLAYED
    shown = top.classify(data, start, end, state.dialect)
    if shown == top.NOT_TOP:
        if end > start and data[start] != ord("M"):  # That one only ends the replay.
            add_damage(wire, Flaw.UNKNOWN_TYPE)
    elif top.take_time(wire, start, state.dialect, state.clock):
        head = add(wire, Kind.FEED_HEARTBEAT)
        if head.span > 0:  # It also stands for the messages that came before the product was known.
            head.sequence, head.span = head.sequence - state.preamble, state.preamble + 1
        state.preamble = 0
        if shown == top.OF_PRICES:
            head.key = mixed(top.digest(data, start, end, cursor.sequence), 0)
        wire.counts[data[start]] += 1
        top.read_message(wire, start, end, state.dialect)
