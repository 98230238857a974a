"""The rows that make up one day's book. Row 0 of every table stands for none."""

from enum import IntEnum
from typing import NamedTuple

from firmquote.codecs.events import EVENT, SECOND
from firmquote.codecs.jit import Record, Rows, layout
from firmquote.codecs.jit.arrays import packed_layout
from firmquote.codecs.jit.hash_table import Index


class Standing(IntEnum):
    """Why a moment of an open series is, or is not, quoted time."""

    NEVER_QUOTED = 0
    PURGED = 1  # by whom, the captures do not show
    EXHAUSTED = 2
    TOO_WIDE = 3
    UNDERSIZED = 4
    ONE_SIDED = 5
    CROSSED = 6
    HALT_PURGED = 7
    DISCONNECTED = 8
    CANCELLED = 9
    EXCHANGE_PURGED = 10
    EXPIRED = 11
    QUOTED = 12
    EXCLUDED = 13
    EXEMPT = 14


CAUSES = tuple(standing for standing in Standing if standing < Standing.QUOTED)
PURGE_CAUSES = (Standing.CANCELLED, Standing.EXCHANGE_PURGED, Standing.EXPIRED)  # kinds of purge
# Doubt is kept in two layers. The second adds lost status messages, which can each touch only one
# class. For each layer the ledger has four changes, beside the standings: the quoted time that the
# low bound takes away, that the high bound adds, and what each does to the eligible time.
EVERY_CLASS, SOME_CLASSES = 0, 1
DOUBT_PLANES, CHANGES = len(Standing), 4
SHARED_BIT = 1 << 62  # stands for all of a member's badges that are too many to have their own
OWN, DIRECTED = 0, 1  # An account keeps the time in its assigned role apart from directed time.
ELIGIBLE, COUNTING, UNQUOTED = 0, 1, 2  # The last is the first of a row for each cause.
BIN = 300 * SECOND
MULTIPLIER_UNIT = 10_000


class Trading(IntEnum):
    """The status of a series. `status.py` has the table of how each changes."""

    SHUT = 0
    OPEN = 1
    ASSUMED = 2  # It is open only because the captures hold no opening.
    HALTED = 3  # A halt named the series or its class.
    PAUSED_SHUT = 4  # A halt of everything holds it, and its end leads back to the state named.
    PAUSED_OPEN = 5
    PAUSED_ASSUMED = 6
    RETIRED = 7  # The schedule has closed it for good.
    DELISTED = 8


class LastWord(IntEnum):
    """What was last captured of a series at or after its scheduled close."""

    NOTHING = 0
    HALT = 1
    CLOSE = 2


class Move(IntEnum):
    """This is the kind of event that began a step."""

    QUOTE_OR_ORDER = 0
    FILL = 1
    DISCONNECT = 2
    OPEN = 3
    SHUT = 4  # no step under the rule: it tells the reconciler that the series stopped trading
    REORDERED = 5  # no step either: a top that another order of the last few steps would give


class Action(IntEnum):
    """What the schedule does, in the order in which it does it at one instant."""

    CLOSE = 0
    EXCLUDE = 1
    INCLUDE = 2
    UNDIRECT = 3
    DIRECT = 4
    OPEN = 5
    DOUBT_BEGINS = 6
    DOUBT_ENDS = 7


class Subject(IntEnum):
    """What a lost message may have changed."""

    STATUS = 0  # The first four are in the order of the layers.
    SOME_STATUS = 1
    HALT_PURGES = 2  # any quote, which a lost halt would have purged
    SOME_HALT_PURGES = 3
    BADGE = 4
    CANCELS = 5  # A reported purge may only be the ack of a lost cancel.
    ACKS = 6  # A quote or cancel that is sent now may have been rejected in a lost message.
    UNDERLYING = 7
    UNOPENED_CLASS = 8
    DIRECTED = 9
    ONE_DIRECTION = 10  # The exchange's answers to a badge are not captured.
    QUOTE = 11  # one of a badge's quotes, which its own event names
    OVERTIME = 12  # A series may have stayed open after its scheduled close.
    SOME_OVERTIME = 13
    DAY = 14  # When this ends, no series can still be trading.


STATUS = layout(
    trading="u1",
    reopens_to="u1",  # the state that a close of everything took it from
    is_open="?",
    has_opened="?",
    last_word="u1",
    close_assumed="?",
    was_named="?",  # some status message has named it or its class
    doubt="u1",  # a bit for each layer in which its status is in doubt
)
SIDE = layout(start="i4", count="i4", capacity="i4")
LEVEL = layout(price="i8", size="i8")
SERIES = layout(
    sides=(SIDE, 2),
    step="i8",  # the position of its latest step, plus one
    width="i8",
    status=STATUS,
    is_call="?",
    runs_late="?",  # a captured close or halt takes the place of the scheduled one
    option_class="i4",
    first_quote="i4",
    next_in_class="i4",
    accounts="i4",
    history="i4",  # its row, if other orders of its steps are wanted
    first_account="i8",
    strike="i8",
)
CLASS = layout(  # row 0 is a class that no event has yet named
    min_size="i8",
    tick_below_3="i8",
    tick_from_3="i8",
    closes="i8",
    multiplier="i8",  # for the opening, if the captures give one
    underlying=("i8", 2),  # its latest bid and offer, or 0
    underlying_opened="i8",  # the time of its first quote from 09:30 on
    has_underlying="?",
    underlying_in_doubt="?",
    first_series="i4",
    status=STATUS,  # that of a series that no event has yet named
    is_equity="?",
)
NAME = layout(bit="i8", member="i4", option_class="i4", first_class_quotes="i4")  # as each kind
QUOTE = packed_layout(
    price=("i8", 2),
    key="i8",  # of its message
    size=("i4", 2),
    series="i4",
    badge="i4",
    next_in_series="i4",
    next_of_class="i4",
    standing="u1",
)
# `queued` is the quote's earliest time in the heap. The rest is 0 if the quote does not expire.
EXPIRY = layout(queued="i8", time="i8", offset="i8", source="i4", connection="i4")
DUE = layout(time="i8", quote="i8")
CLASS_QUOTES = layout(first_quote="i4", next_of_badge="i4")  # a badge's quotes in one class
ORDER = layout(price="i8", size="i8", side="i4", next_free="i4")
MEMBER = layout(
    first_assignment="i8",
    assignments="i8",
    lossy="i8",  # This and the next three have a bit for each badge: it is in the midst of a loss,
    lost_cancels="i8",  # it may just have lost a cancel,
    lost_acks="i8",  # the acks of what it now sends may be lost,
    unconfirmed="i8",  # or nothing shows that the exchange took its quotes.
    quoters="i8",  # the bits of the badges that have quoted
    has_doubt="?",
    directed_at="i8",  # when the captures last said that it is, or is not, directed
    said_directed="?",
)
ROLE = layout(when_directed="u1", leads_opening="?")  # a row for each role in the rulebook
ASSIGNMENT = layout(
    first="i8",  # this and the next two are the range of the member's accounts in the class
    end="i8",
    step="i8",
    directed_at="i8",  # its latest Directed Order since any notice, where each class has its own
    place="i4",  # of its account among those of each series
    member="i4",
    role="u1",
    directed="?",
)
ACCOUNT = layout(  # a member's time in one series
    since="i8",
    member="i4",
    series="i4",
    counting="i4",  # badges whose quotes count
    exclusions="i4",
    exempt="u2",  # a bit for each role
    assigned_role="u1",
    role="u1",  # the one that it is in now
    cause="u1",  # its standing when no quote counts
    unsure="u1",  # a bit for OWN and one for DIRECTED: only the bounds count that time
    running="?",
    standing="u1",
)
# A bin's time is the accounts running through it, times its length, plus its adjustment.
INTRADAY = layout(
    running="i8",  # as a change from the bin before
    adjustment="i8",
    before_end="i8",  # how long before the bin's end the first spell began in it
    after_start="i8",  # how long after its start the last spell ended in it
)
ACCOUNT_DOUBT = layout(
    counting="i8",  # This and the next have a bit for each of the member's badges.
    doubted=("i8", 2),  # by layer
    changes=("i1", 2 * CHANGES),  # what each nanosecond now adds to the ledger's planes of doubt
)
SPELLS = 4  # A series remembers so many spells of doubt. Any more lengthen the last.
DOUBT_SPELL = layout(since=("i8", SPELLS), until=("i8", SPELLS), count="i4", accounts="i4")
CHECKPOINT = layout(seconds=("i8", 2 + CHANGES), rest=("i8", 2 + CHANGES), is_taken="?")
SIZE_CHANGE = layout(time="i8", step="i8", price="i8", size="i4", connection="i4", side="u1")
HISTORY = layout(changes=(SIZE_CHANGE, 24), count="i8", stamped="i8", others=(SIZE_CHANGE, 5))
VALID_WIDTH = layout(bid_below="i8", width="i8")
OPENING = layout(
    time="i8",  # 0 unless a captured open was its first
    offset="i8",
    underlying_opened="i8",
    last_shut="i8",
    source="i4",
    multiplier="i4",  # 0 unless relief.csv gives one
    specialists="i2",  # badges with a Valid Width Quote
    others="i2",
    by_name="?",
    in_doubt="?",  # some quote that could count for it
)
TRACE = layout(
    event=EVENT,
    price=("i8", 2),  # the quote of the event's badge, and the account, after the event
    size=("i4", 2),
    action="i1",
    quote_standing="u1",
    running="?",
    role="u1",
    standing="u1",
)
STEP = layout(
    time="i8",
    offset="i8",
    top=("i8", 4),  # bid, bid size, offer, offer size
    traded=("i8", 2),
    series="i4",
    source="i4",
    connection="i4",
    move="u1",
)
ENTRY = layout(
    time="i8", action="i8", member="i8", option_class="i8", series="i8", subject="i8", bit="i8"
)
RULES = layout(
    day_start="i8",
    day_end="i8",
    opens="i8",
    zero_bid_is_a_side="?",
    omitted_side_stays="?",
    halt_purges="?",
    disconnect_purges="?",
    directed_by_class="?",
    layers="i8",  # of doubt; 0 on a day with none
    overtime=("i8", 2),  # by layer, until when a series may have stayed open
    clock_skew="i8",
    open_assumed="?",
    closes_known="?",  # whether `runs_late` is certain
)
CURSOR = layout(
    series="i8",  # this and the next six count the rows in use
    classes="i8",
    linked_series="i8",
    quotes="i8",
    class_quotes="i8",
    orders="i8",
    levels="i8",
    free_order="i8",
    due="i8",  # how many times are in the heap
    has_expiries="?",
    most_levels="i8",
    first_step="i8",  # the position of steps[0]
    steps="i8",
    entry="i8",  # the next one in the schedule
    traced_account="i8",
    trace_rows="i8",
    most_steps="i8",  # that one event can give
    losses=("i8", len(Subject)),  # how many are going on, by subject
    saw_opening="?",  # an open that ended no halt
    saw_classless_order="?",  # a Directed Order that named no class, where each class has its own
)


class Ledger(NamedTuple):
    accounts: Rows
    spent: Rows  # nanoseconds by OWN or DIRECTED, standing and account
    has_time: Rows  # by the first two of those
    before_first_quote: Rows  # directed time until its member first quoted in its class, or -1
    intraday: Rows  # by member, role, ELIGIBLE or COUNTING or cause, and bin
    members: Rows
    assignments: Rows  # by member, then class
    assignment_index: Index  # by member and class
    roles: Rows
    doubts: Rows  # by account, on a day with doubt
    checkpoints: Rows  # by entry of the schedule: a member's totals when it may have been directed


class Log(NamedTuple):
    findings: Rows  # the first few of each kind
    counts: Rows
    classes_quoted: Index  # by member and class
    openings: Rows  # by series
    doubt_spells: Rows  # by series
    trace: Rows


class BookState(NamedTuple):
    rules: Record
    cursor: Record
    series: Rows
    classes: Rows
    names: Rows
    quotes: Rows
    quote_index: Rows  # of the quotes, by badge and series
    expiries: Rows  # by quote, once any has one
    due: Rows  # a heap of them, by time
    class_quotes: Rows
    class_quote_index: Index  # by badge and class
    orders: Rows
    order_index: Index  # by series and order
    levels: Rows
    steps: Rows
    schedule: Rows
    valid_widths: Rows
    ledger: Ledger
    log: Log
    histories: Rows
