"""What a day's captures hold, whatever the rules make of it."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import polars as pl

from firmquote.codecs.events import ADDED, ASK, BID, NEVER, NONE, Flag, Flaw, Kind
from firmquote.codecs.jit import Record, Rows, by_reference, grown, inline, inner, kernel, layout
from firmquote.codecs.jit.hash_table import MISSING, Index, find, forget, room, store
from firmquote.codecs.jit.intrinsics import prefetch
from firmquote.codecs.jit.scanning import short_text
from firmquote.codecs.registry import connection_named
from firmquote.codecs.symbols import ROOT_LENGTH, root_of
from ..market.market import Market

_LEAD = 24  # events
_SERIES = layout(
    underlying="i4",
    line="i4",
    listed_on="i4",
    channel="i4",  # the line of a feed that gives its status
    tick="u1",
    closing="u1",
    seen="?",
    exists="?",
    listed="?",
    added="?",
    opened="?",
)
_NAME = layout(
    first="i8",  # This field and those down to `for_everything` are of a connection.
    last="i8",
    last_offset="i8",
    active="i8",  # its last logon or quote
    busy="i8",  # its last message that was no logout
    logged_on="i8",  # the first time
    first_quote="i8",
    logged_out="i8",
    fills=("i8", 2),  # the times of its first and last
    sequence="i8",
    numbers="i8",  # how many sequence numbers it has gone through
    listings="i8",
    kinds="i8",  # a bit for each Kind that it has carried
    last_source="i4",
    last_badge="i4",
    last_kind="u1",
    for_everything="?",  # it has sent a status message that names nothing
    is_tracked="?",  # As a badge, the roots in which it quotes are wanted.
    has_quoted="?",
    purged=("i8", 2),  # the times of its first and last purge
    is_scope="?",  # As a class, a purge or a status message has named it.
)
_KIND = layout(count="i8", first="i8", last="i8")
# What a connection has shown of a badge.
SEEN, QUOTED, PURGED, ACKED, FILLED = 1, 2, 4, 8, 16


class _Tables(NamedTuple):
    series: Rows
    names: Rows
    kinds: Rows
    badges: Index
    quoted: Index
    orders: Index
    permitted: Index
    symbols: Rows
    opens: int


class CaptureStatistics:
    def __init__(self, market: Market) -> None:
        self._market, self._catalog = market, market.catalog
        self._assigned, self._named = {member for member, _ in market.roles}, 0
        self.series: Rows = np.zeros(1, _SERIES)
        self.names: Rows = np.zeros(1, _NAME)
        self.kinds: Rows = np.zeros(len(Kind), _KIND)
        self._badges = Index.empty()  # by connection and badge: what has been shown of it
        self._quoted = Index.empty()  # by badge and root: a series
        self._orders = Index.empty()  # by series and order: what is left, for badges with no quotes
        self._permitted = Index.empty()  # by badge and class
        self.last = 0

    def push(self, events: Rows) -> None:
        self.series = grown(self.series, self._catalog.series_count)
        self._add_names(self._catalog.name_count)
        done = 0
        while done < len(events):
            indexes = [
                each.with_room(64)
                for each in (self._badges, self._quoted, self._orders, self._permitted)
            ]
            self._badges, self._quoted, self._orders, self._permitted = indexes
            rows = self.series, self.names, self.kinds
            constants = self._catalog.tables.symbols, self._market.day.opens
            tables = _Tables._make([*rows, *indexes, *constants])
            done = _count(tables, events, done)
        self.last = int(events["time"][-1])

    def _add_names(self, count: int) -> None:
        """Noting each quote's root is slow, so it is done only where the answer is needed."""
        market, self.names = self._market, grown(self.names, count)
        every = market.reference.assignments is None or bool(
            market.roles_if_quoted or (market.assumed.doubts and market.assumed.has_feed)
        )
        for number in range(self._named, count):
            member = market.member_of(self._catalog.name(number))
            self.names["is_tracked"][number] = every or member not in self._assigned
        self._named = count

    def count(self, *kinds: Kind) -> int:
        return int(self.kinds["count"][list(kinds)].sum())

    def last_of(self, *kinds: Kind) -> int:
        return int(self.kinds["last"][list(kinds)].max())

    def first_of(self, kind: Kind) -> int:
        return int(self.kinds["first"][kind]) or NEVER

    def series_of(self, market: Market) -> Rows:
        """Return the series listed or seen on this day. The catalog holds other days' too."""
        listed = market.listed["number"].to_numpy()
        known = grown(self.series["seen"].copy(), listed.max(initial=0) + 1)
        known[listed] = True
        return np.flatnonzero(known)

    def series_beyond(self, numbers: pl.Series, field: str = "seen") -> Rows:
        """Return the series that were seen, or `listed` by a capture, and are not in `numbers`."""
        found = np.flatnonzero(self.series[field])
        return np.compress(~np.isin(found, numbers.to_numpy(), kind="table"), found)

    def connections(self) -> dict[int, str]:
        heard = np.flatnonzero(self.names["last"])
        return {int(number): self._catalog.name(number) for number in heard if number != NONE}

    def badges(self) -> defaultdict[int, dict[str, int]]:
        """Return, for each connection, what it has shown of each badge."""
        found: defaultdict[int, dict[str, int]] = defaultdict(dict)
        for connection, badge, shown in self._badges.entries().tolist():
            found[connection][self._catalog.name(badge)] = shown
        return found

    def permissions(self) -> set[tuple[str, str]]:
        """Return each badge with each class that it is permitted to quote."""
        name = self._catalog.name
        return {
            (name(badge), name(where)) for badge, where, _ in self._permitted.entries().tolist()
        }

    def purges(self) -> dict[str, list[int]]:
        """Return the times of each badge's first and last purge."""
        found = np.flatnonzero(self.names["purged"][:, 0])
        return {self._catalog.name(at): self.names["purged"][at].tolist() for at in found}

    def roots_quoted(self) -> set[tuple[str, str]]:
        """Return each tracked badge with each root in which it quoted."""
        entries = self._quoted.entries()
        symbols = self._catalog.symbols(entries["value"])
        pairs = pl.DataFrame({"badge": entries["first"], "series": symbols})
        roots = pairs.select("badge", root_of(pl.col("series"))).unique()
        return {(self._catalog.name(badge), root) for badge, root in roots.iter_rows()}

    def sessions(self, more: Iterable[int] = ()) -> list[list[int]]:
        """The connections that were heard, and `more`, with each session's directions together."""
        found: dict[str, list[int]] = defaultdict(list)
        for number in sorted({*self.connections(), *more}, key=self._catalog.name):
            name = self._catalog.name(number)
            found[min(name, connection_named(name).peer or name)].append(number)
        return [found[name] for name in sorted(found)]


def has_logged_out(directions: Rows, session: Rows) -> bool:
    """Whether one of these directions has a logout after the session's last logon or quote."""
    return bool(directions["logged_out"].max() >= max(session["active"].max(), 1))


def has_carried(connection: Record, *kinds: Kind) -> bool:
    return any(connection["kinds"] >> kind & 1 for kind in kinds)


@kernel
def _count(state: _Tables, events: Rows, start: int) -> int:
    tables = by_reference(state)
    for at in range(start, len(events)):
        event, connection = events[at], tables.names[events[at].connection]
        prefetch(events, at + 2 * _LEAD)
        prefetch(tables.series, events[min(at + _LEAD, len(events) - 1)].series)
        is_routine = event.kind == Kind.QUOTE and connection.last_kind == Kind.QUOTE
        if event.badge != NONE and not (is_routine and event.badge == connection.last_badge):
            if not (room(tables.badges) and room(tables.orders) and room(tables.permitted)):
                return at
            _note_badge(tables, connection, event)
        is_live = event.kind == Kind.QUOTE and max(event.size[BID], event.size[ASK]) > 0
        is_live |= event.kind == Kind.DAMAGE and event.series != NONE
        if is_live and tables.names[event.badge].is_tracked:
            if not room(tables.quoted):
                return at
            root = short_text(tables.symbols[event.series], 0, ROOT_LENGTH)
            store(tables.quoted, event.badge, root, event.series)
        tables.kinds[event.kind].count += 1
        is_known = connection.kinds >> event.kind & 1
        if not (is_known and at + 1 < len(events) and _supersedes(events[at + 1], event)):
            _hear(tables, connection, event)
        if event.series != NONE and event.kind != Kind.REJECTED:
            _note_series(tables.series[event.series], event, tables.opens)
    return len(events)


@inline
def _supersedes(following: Record, event: Record) -> bool:
    """Whether the next event says all that this one says about their connection."""
    alike = following.connection == event.connection and following.kind == event.kind
    return bool(alike and (event.kind == Kind.QUOTE or event.kind == Kind.DISSEMINATED))


@inline
def _note_series(named: Record, event: Record, opens: int) -> None:
    if event.kind == Kind.LISTING:
        named.added |= event.condition == ADDED and event.time > opens and not named.exists
        named.tick, named.closing = event.size[0], event.size[1]
        is_of_session = not event.flags & Flag.MULTICAST  # which is less likely to lose any
        named.listed_on = event.connection if is_of_session else named.listed_on or event.connection
    if event.flags & Flag.WITH_STATUS:
        named.channel = event.connection
    if not named.exists or (event.underlying and not named.underlying):
        shows_it = event.kind != Kind.PURGE and event.kind != Kind.DELISTING
        named.seen, named.exists = True, named.exists or shows_it
        named.underlying = named.underlying or event.underlying
    if event.kind == Kind.DISSEMINATED:
        named.line = event.connection
    elif event.kind != Kind.QUOTE:
        named.listed |= event.kind == Kind.LISTING
        named.opened |= event.kind == Kind.OPEN


@inner
def _note_badge(tables: _Tables, connection: Record, event: Record) -> None:
    kind, badge, shown = event.kind, tables.names[event.badge], SEEN
    connection.last_badge, connection.last_kind = event.badge, kind
    if kind == Kind.QUOTE or kind == Kind.REJECTED or (kind == Kind.DAMAGE and event.series):
        shown, badge.has_quoted = SEEN | QUOTED, True
    elif kind == Kind.PERMISSION and event.size[0]:
        store(tables.permitted, event.badge, event.underlying, 1)
    elif kind == Kind.PERMISSION and event.time < tables.opens:
        forget(tables.permitted, event.badge, event.underlying)
    elif kind == Kind.PURGE:
        shown |= PURGED
        badge.purged[0], badge.purged[1] = badge.purged[0] or event.time, event.time
    elif kind == Kind.ACK or (kind == Kind.DAMAGE and event.condition == Flaw.LATE_REJECTION):
        shown |= ACKED
    elif (kind == Kind.FILL or kind == Kind.ORDER) and not badge.has_quoted:
        left = find(tables.orders, event.series, event.key)
        shown |= FILLED if kind == Kind.FILL and left == MISSING else 0
        left = event.size[event.side] if kind == Kind.ORDER else left - event.size[event.side]
        if left > 0:
            store(tables.orders, event.series, event.key, left)
        else:
            forget(tables.orders, event.series, event.key)
    shown |= find(tables.badges, event.connection, event.badge)
    store(tables.badges, event.connection, event.badge, shown)


@inner
def _hear(tables: _Tables, connection: Record, event: Record) -> None:
    kind, time = event.kind, event.time
    if kind == Kind.DAMAGE or kind == Kind.DISCONNECT:
        return
    tables.kinds[kind].first, tables.kinds[kind].last = tables.kinds[kind].first or time, time
    connection.first, connection.last = connection.first or time, time
    connection.last_source, connection.last_offset = event.source, event.offset
    connection.kinds |= 1 << kind
    connection.listings += kind == Kind.LISTING
    connection.numbers += max(event.sequence - connection.sequence, 0) if connection.sequence else 0
    connection.sequence = (
        event.sequence if kind == Kind.RESET else max(connection.sequence, event.sequence)
    )
    if kind == Kind.LOGOUT:
        connection.logged_out = time
    elif kind != Kind.GAP:
        connection.busy = time
    if kind == Kind.LOGON:
        connection.logged_on = connection.logged_on or time
    if kind == Kind.LOGON or kind == Kind.QUOTE or kind == Kind.REJECTED:
        connection.active = time
        connection.first_quote = connection.first_quote or time * (kind != Kind.LOGON)
    elif kind == Kind.FILL:
        connection.fills[0], connection.fills[1] = connection.fills[0] or time, time
    elif event.series == NONE and (kind == Kind.PURGE or Kind.OPEN <= kind <= Kind.REOPEN):
        tables.names[event.underlying].is_scope = True
        connection.for_everything |= kind != Kind.PURGE and event.underlying == NONE
