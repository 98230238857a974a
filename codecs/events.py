"""The event record: what every codec produces and the engine consumes."""

from enum import IntEnum, auto, unique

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
UNSIZED = MAX_SIZE  # the size of a side of market data that has a price alone
BID, ASK, ANY_SIDE = 0, 1, 2
REGULAR = ord(" ")  # the condition of an ordinary firm quote
NOT_FIRM_SIDE, NEITHER_FIRM = (ord("Y"), ord("X")), ord("F")  # The first is by side.


class Kind(IntEnum):
    VOID = 0  # taken out of the stream
    QUOTE = auto()  # `other_time`, if set, is when it expires
    PURGE = auto()
    FILL = auto()
    ORDER = auto()  # If it hides some size, the other side has all that is left and the most shown.
    OPEN = auto()
    HALT = auto()
    CLOSE = auto()
    RESUME = auto()  # ends a halt of everything, and opens nothing else
    REOPEN = auto()  # does that and undoes a close of everything, or ends a series' own halt
    LISTING = auto()  # adds a series to the day's list; `size` may have its Tick and its Closing
    DELISTING = auto()
    UNDERLYING = auto()
    DIRECTED = auto()
    UNDIRECTED = auto()
    PERMISSION = auto()  # the badge may quote the class, or with `size[0]` 0 may not
    MULTIPLIER = auto()  # `size[0]` is the class's opening multiplier from now on
    DISSEMINATED = auto()  # `other_time`, if set, is the latest time at which it may have been sent
    DISCONNECT = auto()  # the connection on which a badge quoted has ended, perhaps at `other_time`
    REJECTED = auto()  # a quote that was never firm
    # `size[0]` is the heartbeat interval in seconds, or 0. `other_time` is the logon before it, if
    # its direction has sent nothing else since.
    LOGON = auto()
    LOGOUT = auto()
    HEARTBEAT = auto()  # a connection was alive; with a `badge`, the message acked its quotes
    FEED_HEARTBEAT = auto()  # a line of the feed was alive
    GAP = auto()  # messages are missing, sent between `other_time` and `time`
    # `condition` holds the Flaw, and `other_time`, if set, its own, earlier time. With a series,
    # it is a quote whose prices or fate are not known.
    DAMAGE = auto()
    RESET = auto()  # numbers start afresh, which hides any loss since `other_time`
    REJECTION = auto()  # names a quote to reject; the stream applies it, so no table holds one
    ACK = auto()  # the first time in a day that a connection acked a quote of this badge


STATUS_KINDS = tuple(kind for kind in Kind if Kind.OPEN <= kind <= Kind.DELISTING)
ADDED = ord("A")  # the condition of a listing that is an intra-day add if it comes after the open
PURGES = ord("P")  # the condition of a halt that purges a series even if it is not open
REPLACED = ord("R")  # the condition of a fill of a quote that a later one has replaced
ACCEPTED, UNDECIDED = ord(" "), ord("?")  # conditions in a reply; any other is a rejection
NUMERIC_ID = 1 << 62  # added to an instrument's number, to make its key


class Tick(IntEnum):
    UNSTATED = 0
    NICKEL = 1
    PENNY = 2
    ALL_PENNY = 3


class Closing(IntEnum):
    UNSTATED = 0
    LATE = 1
    NOON = 2


@unique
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
    UNKNOWN_INSTRUMENT = 27
    REPEATED_TAG = 28
    NO_SIZE = 29
    UNKNOWN_SESSION = 30
    UNKNOWN_MARKET = 31
    UNKNOWN_ENTRY = 32
    RESERVE_ORDER = 33
    NAMED_PURGE = 34  # one that takes the quotes of a single message, which are not known
    NO_REPLY = 35
    UNDECIDED_REPLY = 36
    UNSUBSCRIBED = 37
    BAD_LENGTH = 38
    UNKNOWN_STATUS = 39
    UNKNOWN_ORDER = 40
    NO_HALTS = 41
    LAGGING_TIME = 42


@unique
class Flag(IntEnum):
    """Bits by which a decoder tells the stream how to treat a message."""

    CONTINUES = 1  # from the same message or block as the event before
    RESENT = 2  # marked by its sender as a possible copy
    RESTARTS = 4  # starts the connection's numbering again
    ACK = 8  # a purge reported by the exchange, perhaps only confirming the badge's own
    ANY_BADGE = 16  # the message names its connection but no badge on it
    INCREMENT = 32  # market data in which an omitted side is unchanged
    MULTICAST = 64  # from a multicast line, whose numbers go in time order on all its copies
    ACKED = 128  # a cancel that the exchange has confirmed, or an answer that has found its request
    REQUEST = 256  # a quote or cancel that the exchange may ack by its `key`
    REPEATED = 512  # its content may have been sent before, under another number
    HELD = 1024  # it waited for a message with a lower number, and ties go by number
    BY_NUMBER = 2048  # a rejection whose `key` is a sequence number
    NAMED = 4096  # a purge of only those quotes whose message has its `key`
    ANSWER = 8192  # the exchange's last word on a request: accepted or rejected
    SHARED = 16384  # a request whose `key` another has too
    FRAGMENT = 1 << 16  # one of several messages that make up a mass quote
    ON_BEHALF = 1 << 17  # its badge is one of the firms for which the connection's party acts
    OR_STOCK = 1 << 18  # if no directory has its `instrument`, it is about its `underlying`
    GUESSED = 1 << 19  # its series' expiry is a guess, which a list must bear out
    ON_TOP = 1 << 20  # a market data entry that is said to be the best on its side
    # Its session's messages need have no numbers. Each request gets a reply, whose `size[0]` is how
    # many entries it has. A void event follows for each entry that is refused.
    REPLIED = 1 << 21
    NUMBERING = 1 << 22  # its `key` names its connection's numbering, which restarts if that is new
    WITH_STATUS = 1 << 23  # from a feed that gives series' status, and may give one side at a time
    REPLAYED = 1 << 24  # sent again after a login, and to be moved back to its own time
    ORDER_NOTE = 1 << 25  # see order_notes.py
    REFRESH = 1 << 26  # market data that may repeat the standing quote
    MAY_OMIT = 1 << 27  # market data whose empty sides may not be the exchange's word
    BY_FIRM = 1 << 28  # This and the next say whose a purge is, where its message states that.
    BY_EXCHANGE = 1 << 29


# A purge is the firm's if it has one of the first flags, and else the exchange's by the second.
FIRMS_PURGE, EXCHANGES_PURGE = int(Flag.REQUEST | Flag.BY_FIRM), int(Flag.ACK | Flag.BY_EXCHANGE)

EVENT = layout(
    time="i8",
    offset="i8",  # of the message in its file; the row number in Parquet
    price=("i8", 2),  # by side; a fill or an order uses its own side only
    key="i8",  # of the order or the quote message that it is, or that it refers to
    other_time="i8",  # if it happened in a stretch of time, the end of it that is not `time`
    # The key of an entry within a quote message or market data, or of an execution. It is blank
    # once the event is sequenced, and a cluster then numbers the event here.
    entry="i8",
    instrument="i8",  # the key of the id that names its series, or that a listing gives one
    sequence="i8",
    size=("i4", 2),
    series="i4",  # this and the next three are numbers in the Catalog
    underlying="i4",
    badge="i4",
    connection="i4",
    span="i4",  # how many sequence numbers the message takes; UNSEQUENCED if it has none
    flags="u4",
    source="i2",  # the capture's place in file-name order
    digest="u2",  # of the whole message, to tell a copy of it from another with its number
    kind="u1",
    side="u1",
    condition="u1",
    participant="u1",
)
UNSEQUENCED = -1
MAX_CAPTURES = 2**15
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
