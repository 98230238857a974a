"""The last few seconds of the stream, which a later message may still change."""

from typing import NamedTuple

from firmquote.codecs.events import SECOND, Flag, Kind, begin_event
from firmquote.codecs.jit import Record, Rows, inline, inner, layout
from firmquote.codecs.jit.hash_table import Index

_DAY = 86_400 * SECOND
_SMALL_HOURS = 16_200 * SECOND  # 04:30 UTC, within half an hour of midnight in New York

CURSOR = layout(
    first="i8",  # the position of events[0]; positions count from the start of the stream
    settled="i8",  # events before this position can no longer change
    settled_at="i8",  # the latest time among them
    end="i8",
    clock="i8",  # the latest time so far
    lateness="i8",  # the furthest that any event has been behind the clock
    indexed="i8",  # quotes and cancels before this position are in `named`
    unindexed="i8",
    cancels="i8",  # how many have left the window with no ack
    requests="i8",  # how many quote and cancel messages there have been
    deferred="i8",  # the position after the latest rejection whose request is not settled yet
    entries="i8",
    free_entry="i8",
    orders="i8",
    free_order="i8",
    given_series="i8",  # the reference files list those up to this number
    has_all_listings="?",
    lacks_listing="?",  # so the captures must be searched for listings before going on
    unlisted="i8",  # how many events have named an instrument that no listing has
    awaited="i8",  # how many requests have waited for a reply
    given_up="i8",  # how many had, when the last day ended
    ends_day="?",  # so requests that still wait must be given up before going on
    purges="i8",  # how many have had the engine's number
    has_numeric_ids="?",  # some event has named its series by number
    has_numeric_listings="?",
    disputed_id="i8",  # a number that two listings give to different series
    holes="i8",
    quoters="i8",
    room_wanted="i8",
    keys_wanted="i8",
    duplicates="i8",
    rejection_ns="i8",
    retransmission_ns="i8",
    out_of_order_ns="i8",
)
# `unannounced`: if it began with no logon or reset, the position of that finding, plus one.
NUMBERING = layout(expected="i8", started="i8", latest="i8", newest_hole="i8", unannounced="i8")
HOLE = layout(first="i8", end="i8", since="i8", until="i8", gap="i8", older="i8")
CONNECTION = layout(
    peer="i8",
    plain="i8",  # its name without SubIDs, if it has any
    session="i8",  # the name that it goes by, once it has logged on with SubIDs
    holder="i8",  # Of a plain name, this is the one that logged on under it,
    is_shared="?",  # and this whether another is logged on beside that.
    has_quoted="?",  # as a badge
    has_closed="?",  # it has closed everything, and has not resumed since
    last_sent="i8",
    heard="i8",  # the time of its latest heartbeat
    heartbeat="i8",  # the position of its latest, plus one
    last_copy="i8",
    began="i8",  # the position of its latest logon, or of its first quote or cancel of the day
    quoted_at="i8",
    floor="i8",  # the time of its latest message that changed anything
    busy="i8",  # the time of its latest message that was no logon or logout
    logged_on="i8",
    logged_out="i8",
    jump=("i8", 2),  # the times on either side of the day's longest silence
    contradicted="?",  # its latest message was stamped well before an earlier one
    numbering="i8",  # the key of its present one, where numberings have keys
    keyed_at="i8",
    first_awaited="i8",  # This and the next are the ends of its chain of requests with no reply.
    last_awaited="i8",
    unanswered_since="i8",
    noticed="i8",  # the time of its latest fill or status message
    has_replies="?",
    last_badge="i8",
    first_quoter="i8",
)
QUOTER = layout(badge="i8", next="i8", live="?")
SHOWN = layout(price=("i8", 2), size=("i4", 2), time="i8", latest="i8", first_entry="i8", told="u1")
ENTRY = layout(
    key="i8",
    price="i8",
    size="i4",
    next="i4",
    connection="i4",
    series="i4",
    underlying="i4",
    side="u1",
    is_firm="?",
)
CANCEL = layout(position="i8", key="i8", connection="i4", badge="i4")
REQUEST = layout(time="i8", key="i8", entry="i8", sequence="i8", connection="i4", badge="i4")
AWAITED = layout(
    position="i8",
    time="i8",
    key="i8",
    offset="i8",
    next="i8",
    count="i4",
    connection="i4",
    badge="i4",
    source="i2",
    kind="u1",
    is_open="?",
)
NAMED_ORDER = layout(
    name="i8",
    key="i8",  # NONE for a request that has had no report
    time="i8",
    price="i8",  # This, `shown` and `side` are a request's.
    only_report="i8",  # its position plus one, until there is another
    shown="i4",
    next="i4",
    connection="i4",  # on which it is reported
    series="i4",
    badge="i4",
    side="u1",
    has_terms="?",
    is_asked_again="?",
)
RECENT_IDS = 1 << 21
RECENT_ID = layout(key="i8", named="i8")  # The key is the id plus the start of its day.
NO_GAP = -1


class Window(NamedTuple):
    events: Rows
    cursor: Record
    connections: Rows  # by name number
    numberings: Rows  # by name number: the present numbering, and the one before it
    holes: Rows  # runs of numbers not yet seen, chained from the newest
    quoters: Rows  # the badges that have quoted on a connection, chained
    quoter_index: Index
    named: Index  # the latest quote or cancel message, or fill, by whose it is and its key
    cancels: Rows  # a ring of the latest cancels that left the window with no ack
    requests: Rows  # a ring of the latest quote and cancel messages, to date a late rejection
    shown_series: Rows  # the latest market data, which increments change
    shown_stocks: Rows
    entries: Rows  # of market data, where they have ids, chained by instrument
    entry_index: Index  # by connection and id
    sessions: Index  # by capture and plain connection: the one that last logged on there
    directory: Index  # by instrument and day
    recent_ids: Rows  # a cache of that, in which neighbouring ids are neighbours
    reserves: Index
    awaited: Rows  # a ring of the latest requests that must get a reply
    purges: Rows  # a ring of the positions of the latest that have the engine's number
    orders: Rows  # those that have a ClOrdID, chained by it
    order_index: Index


@inline
def event_at(window: Window, position: int) -> Record:
    return window.events[position - window.cursor.first]


@inline
def append(window: Window, event: Record) -> Record:
    cursor = window.cursor
    window.events[cursor.end - cursor.first] = event
    cursor.end += 1
    return event_at(window, cursor.end - 1)


@inner
def add_beside(window: Window, kind: int, cause: Record) -> Record:
    """A new event with the time, place and connection of the message that gave rise to it."""
    cursor = window.cursor
    event = begin_event(window.events, cursor.end - cursor.first, kind)
    event.time, event.source, event.offset = cause.time, cause.source, cause.offset
    event.connection, event.sequence = cause.connection, cause.sequence
    event.flags = cause.flags & Flag.MULTICAST
    cursor.end += 1
    return event


@inner
def report(window: Window, flaw: int, cause: Record) -> Record:
    damage = add_beside(window, Kind.DAMAGE, cause)
    damage.condition = flaw
    return damage


@inner
def start_of_day(time: int) -> int:
    return time - (time - _SMALL_HOURS) % _DAY


@inner
def same_day(earlier: int, later: int) -> bool:
    return start_of_day(earlier) == start_of_day(later)
