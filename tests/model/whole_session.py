"""A seeded session in which everything was captured and the exchange did nothing wrong."""

from dataclasses import dataclass
from random import Random

from .book import Book
from .captures import in_files
from .day import Day
from .duty import judge
from .fix_bodies import DIRECTED_TAG
from .opra_feed import feed_capture
from .session import Event, Session
from .tables import by_capture, write_reference
from .whole_logs import WholeLog
from .whole_market import OPERATIONS, Market, random_market
from .whole_quoting import Quoting
from .whole_status import between, status_events


@dataclass
class Whole:
    seed: int
    market: Market
    session: Session
    truth: dict  # the model's Outcome, by trade date
    captures: list

    @property
    def has_feed(self):
        return self.session.setting("mitigation_percent") is not None

    def write(self, folder, captures=None):
        """Writes the reference files, with its own captures unless others are given."""
        settings = {"fix.directed_tag": DIRECTED_TAG} if self.market.takes_directed_orders else {}
        write_reference(self.session, folder, Random(self.seed), settings)
        for capture in self.captures if captures is None else captures:
            capture.write(folder)
        return folder


def whole_session(seed):
    rng = Random(seed)
    market = random_market(rng)
    session = market.session([e for today in market.dates for e in day_events(rng, market, today)])
    whole = Whole(seed, market, session, judge(session), [])
    for connection, events in by_capture(session).items():
        whole.captures += in_files(rng, connection, WholeLog(connection, rng).records(events))
    if whole.has_feed:
        whole.captures.append(feed_capture(rng, market, whole.truth))
    return whole


def day_events(rng, market, today):
    events, halts = status_events(rng, market, today)
    for member in market.members:
        events += Quoting(rng, market, member, today, halts).events()
    return events + fills(rng, market, Day(market.session(events), today))


def fills(rng, market, day):
    """Each trades with something that is at the top of the book at the time."""
    connections = {badge.name: badge.connection for m in market.members for badge in m.badges}
    times = [between(rng, day.date, "09:36", "15:59") for _ in range(rng.randint(5, 25))]
    chances = [Event(when, "chance", "") for when in times]
    book, made = Book(day), []
    for event in sorted(day.events + chances, key=lambda event: event.time):
        if event.kind != "chance":
            book.apply(event)
        elif fill := random_fill(rng, book, event.time, connections):
            book.apply(fill)
            made.append(fill)
    return made


def random_fill(rng, book, when, connections):
    series, side = rng.choice(book.day.series), rng.choice(["buy", "sell"])
    top = book.top(series)[side == "sell"]
    resting = [
        (connections[badge], badge, None, quote.bid if side == "buy" else quote.ask)
        for badge, quote in book.quotes[series].items()
    ] + [
        (OPERATIONS, None, order_id, order.rest)
        for order_id, order in book.orders[series].items()
        if order.side == side
    ]
    best = [each for each in resting if each[-1].size and each[-1].price == top.price]
    if not best or not book.status[series].is_open:
        return None
    connection, badge, order_id, (price, size) = rng.choice(best)
    size = size if rng.random() < 0.1 else rng.randint(1, max(size // 2, 1))
    terms = {"side": side, "price": price, "size": size, "order_id": order_id}
    return Event(when, "fill", connection, series, badge=badge, **terms)
