"""What a day's captures hold, whatever the rules make of it."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import polars as pl

from firmquote.codecs.events import ASK, BID, NEVER, NONE, Kind
from firmquote.codecs.jit import Record, Rows, by_reference, grown, inline, inner, kernel, layout
from firmquote.codecs.jit.hash_table import Index, room, store
from firmquote.codecs.jit.intrinsics import prefetch
from firmquote.codecs.jit.scanning import short_text
from firmquote.codecs.registry import connection_named
from firmquote.codecs.symbols import ROOT_LENGTH, root_of
from ..market.market import Market
from ..market.setup import Setup

_LEAD = 24  # events
_SERIES = layout(underlying="i4", line="i4", seen="?", listed="?")
_NAME = layout(  # of a connection
    first="i8",
    last="i8",
    last_offset="i8",
    active="i8",  # its last logon or quote
    logged_on="i8",  # the first time
    logged_out="i8",
    last_source="i4",
    last_badge="i4",
    is_feed="?",
    tells_status="?",
)


class _Tables(NamedTuple):
    series: Rows
    names: Rows
    kinds: Rows
    badges: Index
    quoted: Index
    symbols: Rows


class CaptureStatistics:
    def __init__(self, setup: Setup) -> None:
        self._catalog = setup.catalog
        # By badge and root, the series, where no assignments say who quotes what.
        self._quoted = Index.empty(64 if setup.reference.assignments is None else 0)
        self.series: Rows = np.zeros(1, _SERIES)
        self.names: Rows = np.zeros(1, _NAME)
        self.kinds: Rows = np.zeros(len(Kind), np.int64)
        self._badges = Index.empty()  # by connection and badge
        self.first = NEVER
        self.last = 0

    def push(self, events: Rows) -> None:
        self.series = grown(self.series, self._catalog.series_count)
        self.names = grown(self.names, self._catalog.name_count)
        done = 0
        while done < len(events):
            self._badges = self._badges.with_room(64)
            self._quoted = self._quoted.with_room(4096 if len(self._quoted.slots) else 0)
            rows = self.series, self.names, self.kinds
            tables = _Tables(*rows, self._badges, self._quoted, self._catalog.tables.symbols)
            done = _count(tables, events, done)
        self.first, self.last = min(self.first, int(events["time"][0])), int(events["time"][-1])

    def count(self, *kinds: Kind) -> int:
        return int(self.kinds[list(kinds)].sum())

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

    def badges(self) -> defaultdict[int, set[str]]:
        """Return the badges that were seen on each connection."""
        found = defaultdict(set)
        for connection, badge, _ in self._badges.entries().tolist():
            found[connection].add(self._catalog.name(badge))
        return found

    def roots_quoted(self) -> set[tuple[str, str]]:
        """Each badge and root in which it quoted. Empty if assignments are given."""
        entries = self._quoted.entries()
        symbols = self._catalog.symbols(entries["value"])
        pairs = pl.DataFrame({"badge": entries["first"], "series": symbols})
        roots = pairs.select("badge", root_of(pl.col("series"))).unique()
        return {(self._catalog.name(badge), root) for badge, root in roots.iter_rows()}

    def parties(self) -> set[str]:
        """Every badge that an event names, and both parties to every session."""
        badges = {badge for badges in self.badges().values() for badge in badges}
        names = self.connections().values()
        return badges | {party for name in names for party in connection_named(name).parties}

    def sessions(self, more: Iterable[int] = ()) -> list[list[int]]:
        """The connections that were heard, and `more`, with each session's directions together."""
        found: dict[str, list[int]] = defaultdict(list)
        for number in sorted({*self.connections(), *more}, key=self._catalog.name):
            name = self._catalog.name(number)
            found[min(name, connection_named(name).peer or name)].append(number)
        return [found[name] for name in sorted(found)]

    def silent_sessions(self, since: int) -> list[str]:
        """The parties to each session that has not logged out, nor been heard since that time."""
        silent = []
        for numbers in self.sessions():
            ways, parties = (
                self.names[numbers],
                connection_named(self._catalog.name(numbers[0])).parties,
            )
            if parties and not has_logged_out(ways, ways) and ways["last"].max() < since:
                silent.append(" and ".join(sorted(parties)))
        return silent


def has_logged_out(directions: Rows, session: Rows) -> bool:
    """Whether one of these directions has a logout after the session's last logon or quote."""
    return bool(directions["logged_out"].max() >= max(session["active"].max(), 1))


@kernel
def _count(state: _Tables, events: Rows, start: int) -> int:
    tables = by_reference(state)
    series, kinds, notes_quotes = tables.series, tables.kinds, len(tables.quoted.slots) > 0
    for at in range(start, len(events)):
        event, connection = events[at], tables.names[events[at].connection]
        prefetch(events, at + 2 * _LEAD)
        prefetch(series, events[min(at + _LEAD, len(events) - 1)].series)
        if event.badge != connection.last_badge and event.badge != NONE:
            if not room(tables.badges):
                return at
            connection.last_badge = event.badge
            store(tables.badges, event.connection, event.badge, 1)
        if notes_quotes and event.kind == Kind.QUOTE and max(event.size[BID], event.size[ASK]) > 0:
            if not room(tables.quoted):
                return at
            root = short_text(tables.symbols[event.series], 0, ROOT_LENGTH)
            store(tables.quoted, event.badge, root, event.series)
        kinds[event.kind] += 1
        if not (connection.first and at + 1 < len(events) and _supersedes(events[at + 1], event)):
            _hear(connection, event)
        if event.series != NONE and event.kind != Kind.REJECTED:
            named = series[event.series]
            if not named.seen or (event.underlying and not named.underlying):
                named.seen, named.underlying = True, event.underlying
            if event.kind == Kind.LISTING:
                named.listed = True
            if event.kind == Kind.DISSEMINATED:
                named.line = event.connection
    return len(events)


@inline
def _supersedes(following: Record, event: Record) -> bool:
    """Whether the next event says all that this one says about their connection."""
    alike = following.connection == event.connection and following.kind == event.kind
    return bool(alike and event.kind != Kind.LOGON)


@inner
def _hear(connection: Record, event: Record) -> None:
    kind = event.kind
    if kind in (Kind.DAMAGE, Kind.DISCONNECT):
        return
    connection.first, connection.last = connection.first or event.time, event.time
    connection.last_source, connection.last_offset = event.source, event.offset
    connection.is_feed |= kind in (Kind.DISSEMINATED, Kind.FEED_HEARTBEAT)
    if kind == Kind.LOGON:
        connection.logged_on = connection.logged_on or event.time
    connection.tells_status |= Kind.OPEN <= kind <= Kind.RESUME
    if kind in (Kind.LOGON, Kind.QUOTE):
        connection.active = event.time
    elif kind == Kind.LOGOUT:
        connection.logged_out = event.time
