"""The book's kernel: each event, and each entry of the schedule, in its turn."""

from firmquote.codecs.events import NEVER, NONE, Flag, Kind
from firmquote.codecs.jit import Record, Rows, by_reference, inner, kernel
from firmquote.codecs.jit.hash_table import room, room_in
from ..evidence.tracking import begin_doubt, doubt_quote, end_doubt
from .accounts import assignment_of, assignments_in, exclude, restate_series, set_directed
from .expiries import next_expiry, take_expiry
from .prefetch import fetch_ahead
from .quote_index import find_quote
from .quotes import enter_quote, purge, purge_cause, remove
from .state import MULTIPLIER_UNIT, Action, BookState, Standing, Subject, Trading
from .status import Signal, first_in_scope, next_in_scope, signal_all
from .trace import CAPTURED, trace
from .trades import fill, set_order

_OF_THE_FEED = (Kind.DISSEMINATED, Kind.FEED_HEARTBEAT)
QUOTES_AT_ONCE = 32
ROOM_A_LEVEL = 4 * QUOTES_AT_ONCE  # Each quote may double the room of both sides of its series.


@kernel
def apply_events(state: BookState, events: Rows, at: int, scheduled: Rows) -> int:
    """Returns where it stopped for want of room. An event at time NEVER ends the day.

    `scheduled` holds two blank events, which stand in for an entry of the schedule and an expiry.
    """
    book = by_reference(state)
    cursor = book.cursor
    _link_series(book)
    while at < len(events) and _has_room(book):
        event = events[at]
        if cursor.due and next_expiry(book) <= min(event.time, _next_entry(book) - 1):
            _expire(book, scheduled[1])
        elif cursor.entry < len(book.schedule) and book.schedule[cursor.entry].time <= event.time:
            _apply_entry(book, book.schedule[cursor.entry], scheduled[0], event.time == NEVER)
            if cursor.traced_account:
                trace(book, scheduled[0], book.schedule[cursor.entry].action)
            cursor.entry += 1
        elif event.kind == Kind.QUOTE and event.other_time and not cursor.has_expiries:
            cursor.has_expiries = True
        else:
            last = at
            if event.kind == Kind.QUOTE:
                last = _enter_quotes(book, events, at) - 1
            elif event.kind in _OF_THE_FEED:
                last = _pass_feed(book, events, at) - 1
            else:
                fetch_ahead(book, events, at)
                _apply_event(book, event)
            if cursor.traced_account:
                trace(book, event, CAPTURED)
            at = last + 1
    return at


@inner
def _enter_quotes(book: BookState, events: Rows, at: int) -> int:
    """Enter a run of quotes without checking the schedule, the trace or the room for each."""
    end = min(at + (1 if book.cursor.traced_account else QUOTES_AT_ONCE), len(events))
    due = _next_entry(book)
    while at < end and events[at].kind == Kind.QUOTE and events[at].time < due:
        if events[at].other_time and not book.cursor.has_expiries:
            break
        if events[at].time >= next_expiry(book):
            break
        fetch_ahead(book, events, at)
        enter_quote(book, events[at])
        at += 1
    return at


@inner
def _expire(book: BookState, event: Record) -> None:
    """It settles no doubt, since a quote that was lost may have replaced the one that expires."""
    if take_expiry(book, event):
        quote = book.quotes[find_quote(book, event.badge, event.series)]
        remove(book, quote, Standing.EXPIRED, event)
        if book.cursor.traced_account:
            trace(book, event, CAPTURED)


@inner
def _pass_feed(book: BookState, events: Rows, at: int) -> int:
    """Skip a run of the feed's messages, which change nothing in the book."""
    due = min(_next_entry(book), next_expiry(book))
    while at < len(events) and events[at].kind in _OF_THE_FEED and events[at].time < due:
        if book.cursor.quotes > 1:
            fetch_ahead(book, events, at)
        at += 1
    return at


@inner
def _next_entry(book: BookState) -> int:
    entry = book.cursor.entry
    return int(book.schedule[entry].time) if entry < len(book.schedule) else NEVER


@inner
def _link_series(book: BookState) -> None:
    """A series that is new to the book has been through all that its class has."""
    for number in range(book.cursor.linked_series, book.cursor.series):
        series = book.series[number]
        terms = book.classes[series.option_class]
        series.next_in_class, terms.first_series = terms.first_series, number
        series.status = terms.status
    book.cursor.linked_series = book.cursor.series


@inner
def _has_room(book: BookState) -> bool:
    cursor = book.cursor
    rows = min(
        len(book.quotes) - cursor.quotes,
        min(len(book.class_quotes) - cursor.class_quotes, len(book.orders) - cursor.orders),
    )
    if cursor.has_expiries:
        rows = min(rows, len(book.expiries) - cursor.quotes, len(book.due) - cursor.due)
    keys = min(
        min(room_in(book.quote_index, cursor.quotes), room(book.class_quote_index)),
        min(room(book.order_index), room(book.log.classes_quoted)),
    )
    levels = (
        len(book.levels)
        - cursor.levels
        - ROOM_A_LEVEL * max(cursor.most_levels, 2 * QUOTES_AT_ONCE)
    )
    steps = len(book.steps) - cursor.steps - cursor.most_steps
    return bool(
        min(rows, keys, levels, steps) >= QUOTES_AT_ONCE and len(book.log.trace) > cursor.trace_rows
    )


@inner
def _apply_event(book: BookState, event: Record) -> None:
    kind = event.kind
    if kind == Kind.FILL:
        fill(book, event)
    elif kind == Kind.ORDER:
        set_order(book, event)
    elif kind == Kind.PURGE or (kind == Kind.DISCONNECT and book.rules.disconnect_purges):
        cause = purge_cause(book, event) if kind == Kind.PURGE else Standing.DISCONNECTED.value
        purge(book, event, cause)
    elif Kind.OPEN <= kind <= Kind.DELISTING:
        if kind != Kind.LISTING or book.series[event.series].status.trading == Trading.DELISTED:
            signal_all(book, Signal.OPEN + kind - Kind.OPEN, event)
    elif kind == Kind.DAMAGE and event.series != NONE:
        doubt_quote(book, event.badge, event.series, event.time)
    elif kind == Kind.MULTIPLIER:
        option_class = book.names[event.underlying].option_class
        book.classes[option_class].multiplier = event.size[0] * MULTIPLIER_UNIT
    elif kind == Kind.UNDERLYING:
        _hear_underlying(book, book.classes[book.names[event.underlying].option_class], event)
    elif kind in (Kind.DIRECTED, Kind.UNDIRECTED):
        _hear_directed(book, event)


@inner
def _hear_underlying(book: BookState, terms: Record, event: Record) -> None:
    for side in range(2):
        terms.underlying[side] = event.price[side] if event.size[side] > 0 else 0
    terms.has_underlying = True
    if not (book.cursor.losses[Subject.UNDERLYING] or event.flags & Flag.INCREMENT):
        terms.underlying_in_doubt = False
    if terms.underlying_opened == 0 and event.time >= book.rules.opens:
        terms.underlying_opened = event.time


@inner
def _hear_directed(book: BookState, event: Record) -> None:
    number = book.names[event.badge].member
    member, directed = book.ledger.members[number], event.kind == Kind.DIRECTED
    if directed and book.rules.directed_by_class:
        _direct_class(book, number, event)
        return
    assigned = member.assignments > 0
    if event.series != NONE:
        assigned = assignment_of(book, event.badge, book.series[event.series].option_class) != NONE
    if assigned or not directed:
        member.directed_at, member.said_directed = event.time, directed
        set_directed(book, number, NONE, directed, event.time)
        for at in assignments_in(book, number, NONE):
            book.ledger.assignments[at].directed_at = 0


@inner
def _direct_class(book: BookState, member: int, event: Record) -> None:
    """An order that names no class is taken to be one in each, and the result says so."""
    option_class = book.names[event.underlying].option_class
    if event.series != NONE:
        option_class = book.series[event.series].option_class
    for at in assignments_in(book, member, option_class):
        book.ledger.assignments[at].directed_at = event.time
        book.cursor.saw_classless_order |= option_class == NONE
    set_directed(book, member, option_class, True, event.time)


@inner
def _apply_entry(book: BookState, entry: Record, scheduled: Record, day_is_over: bool) -> None:
    action, scheduled.time = entry.action, entry.time
    if action in (Action.DIRECT, Action.UNDIRECT):
        set_directed(book, entry.member, entry.option_class, action == Action.DIRECT, entry.time)
    elif action == Action.DOUBT_BEGINS:
        begin_doubt(book, entry)
    elif action == Action.DOUBT_ENDS:
        end_doubt(book, entry)
    elif action in (Action.EXCLUDE, Action.INCLUDE):
        change = 1 if action == Action.EXCLUDE else -1
        at = first_in_scope(book, entry.series, entry.option_class)
        while at != NONE:
            if entry.option_class == NONE or entry.option_class == book.series[at].option_class:
                exclude(book, book.series[at], entry.member, change, entry.time)
            at = next_in_scope(book, at, entry.series, entry.option_class)
    elif action == Action.OPEN and book.rules.layers and not book.rules.open_assumed:
        for number in range(1, book.cursor.series):  # From now on, a shut series may be open.
            restate_series(book, book.series[number], entry.time)
    elif (
        book.rules.open_assumed if action == Action.OPEN else book.rules.closes_known or day_is_over
    ):
        # Until the day's events have been seen once, any of them might be a captured close.
        signal = Signal.ASSUMED_OPEN if action == Action.OPEN else Signal.SCHEDULED_CLOSE
        signal_all(book, signal, scheduled)
