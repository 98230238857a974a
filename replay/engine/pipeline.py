"""The engine, put together. Every driver runs a day through this one class."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from firmquote.codecs.events import NEVER, NONE, STATUS_KINDS, Kind, blank_events
from firmquote.codecs.jit import Rows, joined, selected
from firmquote.codecs.registry import connection_named
from firmquote.codecs.table.columns import among
from ..book.book import Book
from ..duty.ledger import Accounts
from ..duty.remaining import time_left_by_role
from ..evidence.evidence import Evidence
from ..evidence.links import FEED_KINDS
from ..evidence.losses import TELLING, Losses
from ..evidence.lost_orders import directed_spells
from ..evidence.statistics import CaptureStatistics, has_carried, has_logged_out
from ..feed.dissemination import DisseminationCheck
from ..findings import Findings
from ..market.calendar import TradeDay
from ..market.directed import NOTHING_SAID, Directed, DirectedState, state_in, with_states
from ..market.market import Market
from ..market.schedule import schedule
from ..market.setup import Setup
from .assumptions import Assumptions

Emit = Callable[[Rows], None]  # is given the updates that Rule 1082 calls for, as events


@dataclass(frozen=True)
class Start:
    """All that a pass through a day starts from, besides its events."""

    day: TradeDay
    assumed: Assumptions
    carried: Directed  # from the days before


def heartbeat_at(time: int) -> Rows:
    """After a part of the events, it runs the schedule as far as they all would have."""
    beat = blank_events(1)
    beat["kind"], beat["time"] = Kind.HEARTBEAT, time
    return beat


class Pipeline:
    """Events go to the book, whose steps go to the check of the feed and to the accounts."""

    def __init__(
        self, setup: Setup, start: Start, emit: Emit | None = None, owned: Rows | None = None
    ) -> None:
        """With `owned`, a mask by series number, only those series are judged."""
        self.start, self._owned = start, owned
        self.market = market = Market(setup, start.day, start.assumed)
        self.findings = Findings(setup.sources, setup.settings.max_findings)
        self.captured = CaptureStatistics(market)
        self.losses = Losses(market)
        self.accounts = Accounts(market, owned)
        entries = schedule(market, start.carried, start.assumed)
        self.book = Book(market, self.accounts, entries, start.assumed)
        self.feed = DisseminationCheck(market, start.assumed, self.findings, emit)

    def with_one_feed(self, events: Rows) -> Rows:
        """Any other feed than the one that is judged only shows that its lines are alive."""
        catalog, chosen = self.market.catalog, self.market.settings.feed
        judged = self.start.assumed.feed if chosen == "auto" else chosen
        if not judged:
            return events
        of_feeds = among(events["kind"], *FEED_KINDS)
        lines = np.flatnonzero(np.bincount(events["connection"][of_feeds]))
        others = [at for at in lines if connection_named(catalog.name(at)).feed not in ("", judged)]
        if others:
            unjudged, events = of_feeds & np.isin(events["connection"], others), joined([events])
            events["kind"][unjudged], events["series"][unjudged] = Kind.HEARTBEAT, NONE
        return events

    def trade(self, events: Rows) -> None:
        self._follow(self.book.push(events))
        self.feed.push_feed(events, int(events["time"][-1]))

    def follow_status(self, events: Rows) -> None:
        """Give the book only what the day's assumptions are checked against."""
        picked = selected(
            events, among(events["kind"], *STATUS_KINDS, Kind.DIRECTED, Kind.UNDIRECTED)
        )
        self._follow(self.book.push(joined([picked, heartbeat_at(int(events["time"][-1]))])))

    def close(self) -> None:
        """Run the rest of the day's schedule."""
        self._follow(self.book.finish())

    def _follow(self, batches: Iterator[Rows]) -> None:
        for steps in batches:
            # A message for everything reaches series that are not owned, too.
            own = steps if self._owned is None else selected(steps, self._owned[steps["series"]])
            self.feed.push_steps(own, self.book.state)

    def directed(self) -> Directed:
        """The directed state to carry into the next day."""
        states, doubted = with_states(self.start.carried, self.book.directed()), {}
        for member in self.market.classes_of:
            for name, spells in directed_spells(self.book.state, self.market, member).items():
                until = spells[-1].until if spells[-1].through else 0
                said = state_in(states.get(member, NOTHING_SAID), name)
                if until > max(said.time_ns, self.market.day.start):
                    doubted[member, name] = DirectedState(until, False, in_doubt=True)
        return with_states(states, doubted)

    def take_stock(self, events: Rows) -> None:
        """Note what the events show of the captures themselves."""
        signs = self.captured.count(*TELLING)
        self.captured.push(events)
        if self.captured.count(*TELLING) > signs:
            self.losses.push(events)

    def evidence(self, now: int = NEVER) -> Evidence:
        carried = self.start.carried
        return Evidence(self.market, self.captured, self.losses, self.book.state, carried, now)

    def silent_sessions(self, since: int) -> list[str]:
        """The parties to each session that has not logged out, nor been heard since that time."""
        silent = []
        for numbers in self.captured.sessions():
            ways = self.captured.names[numbers]
            parties = connection_named(self.market.catalog.name(numbers[0])).parties
            if parties and not has_logged_out(ways, ways) and ways["last"].max() < since:
                silent.append(" and ".join(sorted(parties)))
        return silent

    @property
    def is_trading(self) -> bool:
        """Whether the market opened, and a capture spans some of its hours or leaves a quote."""
        market, captured = self.market, self.captured
        if not (market.day.is_trading_day or captured.count(Kind.OPEN)):
            return False
        opens = min(market.day.opens, captured.first_of(Kind.OPEN))
        for numbers in captured.sessions():
            ways = captured.names[numbers]
            is_purged = has_logged_out(ways, ways) and market.settings.disconnect_purges
            leaves_quote = any(has_carried(way, Kind.QUOTE) for way in ways) and not is_purged
            if ways["first"].min() < market.last_close and (
                ways["last"].max() >= opens or leaves_quote
            ):
                return True
        return False

    def scheduled_close(self) -> int:
        """When the last of the day's series closes, unless a capture says otherwise."""
        book = self.book.state
        classes = book.series["option_class"][self.captured.series_of(self.market)]
        return int(book.classes["closes"][classes].max(initial=0)) or self.market.day.closes()

    def is_over(self, now: int, *, more_events: bool = True) -> bool:
        """Whether no series has any time left to trade."""
        book, known = self.book.state, self.captured.series_of(self.market)
        if now >= self.scheduled_close():
            return True
        if now <= self.market.day.opens or book.series["status"]["is_open"][known].any():
            return False
        ahead = any(row.ahead for row in time_left_by_role(book, self.market, now).values())
        return not more_events or bool(book.log.openings["last_shut"].any() and not ahead)

    def next_scheduled(self, since: int) -> int:
        """The first time from `since` on at which the schedule acts on the book."""
        times = self.book.state.schedule["time"]
        place = bisect_left(times, since)
        entry = int(times[place]) if place < len(times) else NEVER
        return min(entry, max(self.book.next_expiry, since))
