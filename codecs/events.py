"""The event record: what every codec produces and the engine consumes."""

from enum import IntEnum

import numpy as np

from .jit import Record, Rows, inline, inner, kernel, layout

SECOND = 1_000_000_000  # times are nanoseconds since 1970, UTC
EARLIEST = 31_536_000 * SECOND  # 1971: anything earlier is an unset clock or another unit
LATEST = 4_102_444_800 * SECOND  # 2100
NEVER = 2**62

PRICE_DECIMALS = 9
DOLLAR = 1_000_000_000
MAX_PRICE = 100_000_000 * DOLLAR - 1
MAX_SIZE = 999_999_999

NONE = 0  # no series, underlying, badge, connection or order
OMITTED = -1  # the size of a side that a message leaves out
NO_SOURCE = -1  # of something that was assumed, and not captured
BID, ASK = 0, 1
REGULAR = ord(" ")  # the condition of an ordinary firm quote


class Kind(IntEnum):
    VOID = 0  # taken out of the stream
    QUOTE = 1
    PURGE = 2
    FILL = 3
    ORDER = 4
    OPEN = 5
    HALT = 6
    CLOSE = 7
    RESUME = 8  # ends a halt of everything, and opens nothing else
    UNDERLYING = 9
    DIRECTED = 10
    UNDIRECTED = 11
    DISSEMINATED = 12  # `other_time`, if set, is the latest time at which it may have been sent
    LISTING = 13  # adds a series to the day's list
    DISCONNECT = 14  # the connection on which a badge quoted has ended, perhaps at `other_time`
    REJECTED = 15  # a quote that was never firm
    # `size[0]` is the heartbeat interval in seconds, or 0. `other_time` is the logon before it, if
    # its direction has sent nothing else since.
    LOGON = 16
    LOGOUT = 17
    HEARTBEAT = 18  # a connection was alive; with a `badge`, the message acked its quotes
    FEED_HEARTBEAT = 19  # a line of the feed was alive
    GAP = 20  # messages are missing, sent between `other_time` and `time`
    DAMAGE = 21  # `condition` holds the Flaw; `other_time`, if set, is its own, earlier time
    RESET = 22  # numbers start afresh, which hides any loss since `other_time`
    REJECTION = 23  # names a quote to reject; the stream applies it, so no table holds one
    ACK = 24  # the first time in a day that a connection acked a quote of this badge


class Flaw(IntEnum):
    """What is wrong with a message that is reported as damage."""

    UNSTATED = 0
    BODY_LENGTH = 1
    CHECKSUM = 2
    CUT_SHORT = 3
    NO_START = 4
    BAD_FIELD = 5
    BAD_GROUP = 6
    BAD_TIME = 7
    BAD_SERIES = 8
    BAD_PRICE = 9
    BAD_SIZE = 10
    BAD_NAME = 11
    MISSING_FIELD = 12
    TOO_LARGE = 13
    BAD_BLOCK = 14
    UNKNOWN_CATEGORY = 15
    OUT_OF_ORDER = 16
    LATE_REJECTION = 17
    LATE_RETRANSMISSION = 18
    SEQUENCE_RESTART = 19
    BAD_RECORD = 20
    EARLIER_DATE = 21
    AMBIGUOUS_BADGE = 22
    UNKNOWN_TYPE = 23
    UNKNOWN_VALUE = 24  # of a field that decides the fate of a quote or a series
    WILD_TIME = 25  # later messages contradict its time; it was sent from `other_time` to `time`
    CLOCK = 26  # a message's time is far from its packet's, which is `other_time`


class Flag(IntEnum):
    """Bits by which a decoder tells the stream how to treat a message."""

    CONTINUES = 1  # from the same message or block as the event before
    RESENT = 2  # marked by its sender as a possible copy
    RESTARTS = 4  # starts the connection's numbering again
    ACK = 8  # a purge reported by the exchange, perhaps only confirming the badge's own
    ANY_BADGE = 16  # the message names its connection but no badge on it
    INCREMENT = 32  # market data in which an omitted side is unchanged
    MULTICAST = 64  # from a multicast line, whose numbers go in time order on all its copies
    ACKED = 128  # a cancel that the exchange has confirmed
    REQUEST = 256  # a quote or cancel that the exchange may ack by its `key`
    REPEATED = 512  # its content may have been sent before, under another number
    HELD = 1024  # it waited for a message with a lower number, and ties go by number
    BY_NUMBER = 2048  # a rejection whose `key` is a sequence number


EVENT = layout(
    time="i8",
    offset="i8",  # of the message in its file; the row number in Parquet
    price=("i8", 2),  # by side; a fill or an order uses its own side only
    key="i8",  # of the order or the quote message that it is, or that it refers to
    other_time="i8",  # if it happened in a stretch of time, the end of it that is not `time`
    entry="i8",  # the key of an entry within a quote message, or of an execution
    sequence="i8",
    size=("i4", 2),
    series="i4",  # this and the next three are numbers in the Catalog
    underlying="i4",
    badge="i4",
    connection="i4",
    span="i4",  # how many sequence numbers the message takes; UNSEQUENCED if it has none
    source="i4",  # the capture's place in file-name order
    flags="u2",
    digest="u2",  # of the whole message, to tell a copy of it from another with its number
    kind="u1",
    side="u1",
    condition="u1",
    participant="u1",
)
UNSEQUENCED = -1
SET_BITS = 0xFFFFFF  # the part of `entry` that stands for the quote set

_BLANK = np.zeros(1, EVENT)
_BLANK["span"] = UNSEQUENCED


def blank_events(count: int) -> Rows:
    events = np.zeros(count, EVENT)
    events["span"] = UNSEQUENCED
    return events


@inline
def begin_event(events: Rows, at: int, kind: int) -> Record:
    events[at] = _BLANK[0]
    events[at].kind = kind
    return events[at]


@kernel
def set_source(events: Rows, source: int) -> bool:
    """Returns whether any of the events has no time."""
    untimed = False
    for at in range(len(events)):
        events[at].source = source
        untimed |= events[at].time == 0
    return untimed


@inner
def message_end(events: Rows, start: int, limit: int) -> int:
    """Where the events of the message that begins at `start` end."""
    end = start + 1
    while end < limit and events[end].flags & Flag.CONTINUES:
        end += 1
    return end
