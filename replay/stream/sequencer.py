"""From merged captures to the events that really applied, in timestamp order."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.events import EVENT, NEVER, NUMERIC_ID, blank_events
from firmquote.codecs.jit import Rows, grown, record
from firmquote.codecs.jit.arrays import sparse
from firmquote.codecs.jit.hash_table import Index
from firmquote.configs.errors import InputError
from firmquote.configs.settings import LookAhead
from . import window as layouts
from .admission import KEYS, SPARE, admit, give_up_all
from .directory import KEYS_A_LISTING, add_listings, series_by_id
from .reorder import Reorder
from .status_feeds import StatusFeeds
from .window import Window

MOST_UNACKED = 1 << 15  # cancels, on all connections together, whose acks are still awaited
MOST_DATED = 1 << 16  # quote and cancel messages, from which a late rejection can be dated
MOST_AWAITED = 1 << 18  # requests, on all connections together, that must still get a reply
_MOST_PURGES = 1 << 12


class Sequencer:
    def __init__(
        self,
        catalog: Catalog,
        look_ahead: LookAhead,
        listings: Callable[[], Iterable[Rows]] = tuple,
    ) -> None:
        """`listings` gives all that the captures hold. It is called if an id is not known."""
        self._catalog, self._listings = catalog, listings
        self._reorder = Reorder()
        self._events = self._reorder.held  # those that are settled, then those in the window
        self._cursor = record(
            layouts.CURSOR,
            entries=1,
            orders=1,
            given_series=catalog.tables.usage.given,
            holes=1,
            quoters=1,
            rejection_ns=look_ahead.rejection.ns,
            retransmission_ns=look_ahead.retransmission.ns,
            out_of_order_ns=look_ahead.out_of_order.ns,
        )
        self._window = Window(
            events=self._events.rows,
            cursor=self._cursor,
            connections=np.zeros(0, layouts.CONNECTION),
            numberings=np.zeros((0, 2), layouts.NUMBERING),
            holes=np.zeros(0, layouts.HOLE),
            quoters=np.zeros(0, layouts.QUOTER),
            quoter_index=Index.empty(),
            named=Index.empty(),
            cancels=np.zeros(MOST_UNACKED, layouts.CANCEL),
            requests=np.zeros(MOST_DATED, layouts.REQUEST),
            shown_series=np.zeros(0, layouts.SHOWN),
            shown_stocks=np.zeros(0, layouts.SHOWN),
            entries=np.zeros(1, layouts.ENTRY),
            entry_index=Index.empty(),
            sessions=Index.empty(),
            directory=Index.empty(),
            recent_ids=sparse((layouts.RECENT_IDS,), layouts.RECENT_ID),
            reserves=Index.empty(),
            awaited=np.zeros(MOST_AWAITED, layouts.AWAITED),
            purges=np.zeros(_MOST_PURGES, np.int64),
            orders=np.zeros(1, layouts.NAMED_ORDER),
            order_index=Index.empty(),
        )
        self._feeds = StatusFeeds(catalog)
        self._add_listings(catalog.given_ids)

    @property
    def duplicates(self) -> int:
        return int(self._cursor.duplicates)

    @property
    def unlisted(self) -> int:
        """How many events have named an instrument that no listing has."""
        return int(self._cursor.unlisted)

    def run(self, batches: Iterable[Rows]) -> Iterator[Rows]:
        """Takes a whole stream."""
        for events in batches:
            yield from self.push(events)
        self._give_up_replies()
        yield from self.finish()

    def _give_up_replies(self) -> None:
        last = blank_events(1)
        last["time"], self._cursor.given_up = self._cursor.clock, self._cursor.awaited
        while self._cursor.awaited and give_up_all(self._with_room(0), last[0]):
            self._events.keep(int(self._cursor.end - self._cursor.first))
        self._cursor.ends_day = False

    def push(self, events: Rows) -> Iterator[Rows]:
        """Takes whole messages, and changes them in place. Drain the result before going on."""
        done = 0
        while done < len(events):
            done = admit(self._with_room(len(events) - done), events, done, 0)
            self._events.keep(int(self._cursor.end - self._cursor.first))
            if self._cursor.lacks_listing:
                self._add_all_listings()
            if self._cursor.ends_day:
                self._give_up_replies()
        if self._cursor.disputed_id:
            number = self._cursor.disputed_id - NUMERIC_ID
            raise InputError(
                f"the captures' directories disagree on instrument id {number}; "
                "keep other markets' feeds out, with ignore in session.toml"
            )
        return self._released(final=False)

    def _add_all_listings(self) -> None:
        for listings in self._listings():
            self._add_listings(listings)
        self._cursor.lacks_listing, self._cursor.has_all_listings = False, True

    def _add_listings(self, listings: Rows) -> None:
        if len(listings):
            directory = self._window.directory.with_room(KEYS_A_LISTING * len(listings))
            add_listings(directory, self._cursor, listings)
            self._window = self._window._replace(directory=directory)

    @property
    def directory(self) -> Rows:
        """Each instrument id and day, with the series that it names or else NONE."""
        return series_by_id(self._window.directory)

    @property
    def lacks_directory(self) -> bool:
        """Whether series are named by number, and no listing at all gives one."""
        return bool(self._cursor.has_numeric_ids and not self._cursor.has_numeric_listings)

    def finish(self) -> Iterator[Rows]:
        return self.hurry(self.position)

    @property
    def position(self) -> int:
        return int(self._cursor.end)

    def hurry(self, position: int) -> Iterator[Rows]:
        """Release all that came before `position`, without waiting out the look-ahead."""
        admit(self._with_room(0), np.zeros(0, EVENT), 0, position)
        return self._released(final=True)

    def _released(self, *, final: bool) -> Iterator[Rows]:
        # Whatever is yet to come is later than all that has settled, but the window may not be.
        horizon = NEVER if final else int(self._cursor.settled_at - self._cursor.lateness)
        released = self._reorder.release(int(self._cursor.settled) - self._events.first, horizon)
        return (
            map(self._feeds.completed, released) if self._cursor.has_numeric_listings else released
        )

    def _with_room(self, events: int) -> Window:
        window, cursor = self._window, self._cursor
        cursor.first = self._events.first
        names, spare = self._catalog.name_count, 128 * SPARE
        connections = grown(window.connections, names)
        for link in ("peer", "plain"):
            connections[link][:names] = self._catalog.tables.names[link][:names]
        keys = spare + KEYS_A_LISTING * int(cursor.keys_wanted)
        self._window = window._replace(
            events=self._events.with_room(events + int(cursor.room_wanted) + spare),
            connections=connections,
            numberings=grown(window.numberings, names),
            holes=grown(window.holes, int(cursor.holes) + spare),
            quoters=grown(window.quoters, int(cursor.quoters) + spare),
            quoter_index=window.quoter_index.with_room(spare),
            named=window.named.with_room(spare + KEYS * int(cursor.unindexed)),
            shown_series=grown(window.shown_series, self._catalog.series_count),
            shown_stocks=grown(window.shown_stocks, names),
            entries=grown(window.entries, int(cursor.entries) + keys),
            entry_index=window.entry_index.with_room(keys),
            sessions=window.sessions.with_room(spare),
            directory=window.directory.with_room(keys),
            reserves=window.reserves.with_room(keys),
            orders=grown(window.orders, int(cursor.orders) + keys),
            order_index=window.order_index.with_room(keys),
        )
        return self._window
