"""Seeded synthetic sessions: few series and few instants, so that events collide."""

from collections import defaultdict
from dataclasses import replace
from datetime import date
from decimal import Decimal
from random import Random

from . import random_reference as reference
from .random_reference import BADGES, UNLISTED_BADGES, class_of, decimals, maybe
from .session import EARLY_CLOSES, RULEBOOKS, SECOND, Event, Session, instant, trade_date

RUNS = [  # across a weekend, both clock changes, a month's end and the early closes
    ["2018-06-14", "2018-06-15", "2018-06-18"],
    ["2018-03-09", "2018-03-12", "2018-03-13"],
    ["2018-11-02", "2018-11-05", "2018-11-06"],
    ["2018-05-31", "2018-06-01", "2018-06-04"],
    ["2018-07-02", "2018-07-03", "2018-07-05"],
    ["2018-11-23", "2018-11-26", "2018-11-27"],
    ["2018-12-21", "2018-12-24", "2018-12-26"],
]
# Named so that the exchange's events fall between the members' in a tie.
LINKS = ["LINK1", "LINK2", "PORT9"]
EXCHANGE = "OPS"
DESK = "NOTES"  # holds what FIX cannot say, so it is always an event table

BIDS = decimals("0 1 1 1 1 1.05 2.95 3")
WIDTHS = decimals("0.1 " * 12 + "0.05 0.2 0.2 0 -0.05 4 5 5.01 6 6.05 6.07 6.1 7 10.05")
OPENING_BIDS = decimals("1 1.95 2 4.95 5 9.95 10 19.95 20")
OPENING_WIDTHS = decimals("0.1 0.25 0.25 0.26 0.4 0.41 0.5 0.51 0.8 0.81 1 1.01 6 6.05")
DELAYS = [0, 0, 0, 1, -SECOND, 80 * SECOND]
OPENING_DELAYS = [wait - early for wait in (SECOND // 10, 120 * SECOND) for early in (0, 0, 1)]
SIZES = [100] * 6 + [10, 10, 10, 1, 4, 5, 9, 20, 105, 109, 110, 120]


def random_session(seed):
    rng = Random(seed)
    rulebook = list(RULEBOOKS)[seed % len(RULEBOOKS)]
    dates = sorted(map(date.fromisoformat, rng.sample(rng.choice(RUNS), rng.randint(1, 3))))
    universe = reference.random_series(rng, dates)
    days = [RandomDay(rng, today, universe) for today in dates]
    events = [event for day in days for event in day.events()]
    events.sort(key=lambda event: (event.time, event.capture))
    instants = sorted(
        {when for day in days for when in day.instants}
        | {instant(dates[0], "12:00") + days * 86_400 * SECOND for days in (-9, -1, 1, 2, 9)}
    )
    return Session(
        events=list(with_disconnects(events)),
        series=maybe(rng, 0.8, reference.series_rows(rng, universe, dates)),
        assignments=maybe(rng, 0.8, reference.assignment_rows(rng, dates)) or None,
        badges=[{"badge": badge, "member": member} for badge, member in BADGES.items()],
        classes=reference.class_rows(rng),
        exclusions=reference.exclusion_rows(rng, universe, instants),
        directed=reference.directed_rows(rng, instants),
        relief=reference.relief_rows(rng, universe, dates),
        overrides=reference.random_overrides(rng, rulebook),
        rulebook=rulebook,
        stated={"stated.all_series_quoted": True, "stated.all_members_captured": True},
    )


def with_disconnects(events):
    """Turns each logout into a disconnect of every badge that has quoted on that connection."""
    badges = defaultdict(set)
    for event in events:
        connection = (trade_date(event.time), event.capture)
        if event.kind == "logout":
            for badge in sorted(badges.pop(connection, [])):
                yield replace(event, kind="disconnect", badge=badge)
            continue
        if event.kind == "quote":
            badges[connection].add(event.badge)
        yield event


def without_reopenings(events):
    """In FIX a resume after a close of everything opens again, which a table says otherwise."""
    closes = [e.time for e in events if e.kind == "close" and not (e.series or e.underlying)]
    for event in events:
        is_after_close = event.kind == "resume" and any(time <= event.time for time in closes)
        yield replace(event, capture=DESK) if is_after_close else event


class RandomDay:
    def __init__(self, rng, today, universe):
        self.rng, self.today, self.universe = rng, today, universe
        self.badges = rng.sample([*BADGES, *UNLISTED_BADGES], rng.randint(3, 7))
        self.first_badges = self.badges[:2]
        # A connection may be named for a badge. That puts it in the captures, so it must quote.
        self.all_links = [*LINKS, self.first_badges[0]]
        self.links = {badge: rng.choice(self.all_links) for badge in self.badges}
        self.closes = ["13:00", "13:15"] if today in EARLY_CLOSES else ["16:00", "16:15"]
        self.instants = self.random_instants()
        self.has_opens = rng.random() < 0.65
        self.has_closes = rng.random() < 0.65
        self.quoted = []
        self.now = self.instants[0]
        self.focus = universe[0]  # the series that most events of this instant name

    def random_instants(self):
        rng = self.rng
        bells = [instant(self.today, clock) for clock in ["09:30", *self.closes]]
        # 21:30 is already the next day in UTC.
        instants = [*bells, instant(self.today, "09:00"), instant(self.today, "21:30")]
        instants += [bell + rng.choice([-1, 1, 80 * SECOND]) for bell in bells]
        start, end = bells[0] - 1200 * SECOND, bells[-1] + 1200 * SECOND
        instants += [rng.randrange(start, end) for _ in range(rng.randint(5, 30))]
        for near in rng.choices(instants, k=15):
            instants.append(near + rng.choice([1, rng.randrange(4 * SECOND)]))
        return sorted(set(instants))

    def events(self):
        rng = self.rng
        weights = {
            self.quotes: 30,
            self.fill: 25,
            self.order: 10,
            self.purge: 6,
            self.stock_quote: 7,
            self.status: rng.choice([1, 6, 15]),
            self.direction: rng.choice([0, 3]),
            self.listing: 1,
            self.logout: 2,
        }
        events = self.first_quotes()
        for now in self.instants:
            self.now, self.focus = now, rng.choice(self.universe)
            for make in rng.choices(list(weights), weights.values(), k=rng.choice([0, 1, 2, 4, 8])):
                events += make()
        if self.has_opens:
            events += self.before_the_open()
            events += self.bell("open", ["09:30"], rng.choice([DELAYS, *[OPENING_DELAYS] * 2]))
        if self.has_closes:
            events += self.bell("close", self.closes, DELAYS)
        return list(without_reopenings(events))

    def event(self, kind, capture, **cells):
        return Event(self.now, kind, capture, **cells)

    def series(self):
        return self.focus if self.rng.random() < 0.8 else self.rng.choice(self.universe)

    def scope(self):
        series = self.series()
        name = self.rng.choice([class_of(series), series.root])
        return self.rng.choice([{"series": series}, {"underlying": name}, {}])

    def link(self, badge):
        return self.links[badge] if self.rng.random() < 0.95 else self.rng.choice(self.all_links)

    def first_quotes(self):
        return [
            quote for badge in self.first_badges for quote in self.quotes_in(badge, self.universe)
        ]

    def quotes(self):
        count = self.rng.choice([0, 0, 1, 4])
        series = [self.series(), *self.rng.choices(self.universe, k=count)]
        return self.quotes_in(self.rng.choice(self.badges), series)

    def quotes_in(self, badge, many_series):
        rng, link = self.rng, self.link(badge)
        rejected = rng.choice([0, 0, 0, 0, 0, 0, 0.4, 1])
        names_class = rng.random() < 0.6
        quotes = [
            self.event(
                "quote",
                link,
                series=series,
                underlying=class_of(series) if names_class else None,
                badge=badge,
                rejected=rng.random() < rejected,
                **self.sides(),
            )
            for series in many_series
        ]
        self.quoted += quotes
        return quotes

    def sides(self):
        rng = self.rng
        bid = rng.choice(BIDS)
        ask = max(bid + rng.choice(WIDTHS), Decimal("0.05"))
        cells = {}
        for name, price in (("bid", bid), ("ask", ask)):
            if rng.random() < 0.93:
                cells[name] = price
                cells[f"{name}_size"] = rng.choice(SIZES) if rng.random() < 0.96 else 0
        if rng.random() < 0.04 or not cells:
            return {"bid": Decimal(0), "bid_size": 0, "ask": Decimal(0), "ask_size": 0}
        return cells

    def fill(self):
        rng, series = self.rng, self.series()
        quote = rng.choice([q for q in self.quoted if q.series == series][-3:])
        side, price = rng.choice([("buy", quote.bid), ("sell", quote.ask)])
        price = max((price or 1) + rng.choice(decimals("0 0 0 0.05 -0.05")), Decimal("0.05"))
        badge = maybe(rng, 0.85, quote.badge)
        fills = [
            self.event(
                "fill",
                self.link(badge) if badge else EXCHANGE,
                series=series,
                badge=badge,
                side=side,
                price=price,
                size=rng.choice([0, 1, 1, 4, 5, 5, 10, 10, 100, 150]),
                order_id=maybe(rng, 0.3 if badge else 1, rng.choice(["O1", "O2", "O3"])),
            )
        ]
        # A fill so late would put the clock in doubt.
        return fills if self.now < instant(self.today, "21:30") else []

    def order(self):
        rng = self.rng
        return [
            self.event(
                "order",
                EXCHANGE,
                series=self.series(),
                order_id=rng.choice(["O1", "O2", "O3"]),
                side=rng.choice(["buy", "sell"]),
                price=rng.choice(decimals("1 1.05 1.1 1.1 3")),
                size=rng.choice([0, 0, 1, 5, 10, 10, 20]),
            )
        ]

    def purge(self):
        badge = self.rng.choice(self.badges)
        link = self.link(badge)
        count = self.rng.choice([1, 1, 3])
        return [self.event("purge", link, badge=badge, **self.scope()) for _ in range(count)]

    def stock_quote(self):
        rng = self.rng
        bid = rng.choice(decimals("43.93 45 46.5 50 52.5"))
        ask = bid + rng.choice(decimals("0.02 6 6.07 6.07 6.12 7"))
        cells = {"bid": bid, "ask": ask}
        if rng.random() < 0.15:
            del cells[rng.choice(["bid", "ask"])]
        return [self.event("underlying", EXCHANGE, underlying=class_of(self.series()), **cells)]

    def status_event(self, kind, scope):
        return self.event(kind, DESK if kind == "open" and not scope else EXCHANGE, **scope)

    def status(self):
        rng = self.rng
        kinds = (
            ["halt"] * 2 + ["resume"] + ["open"] * 3 * self.has_opens + ["close"] * self.has_closes
        )
        kind = rng.choice(kinds)
        scope = {} if kind == "resume" else self.scope()
        events = [self.status_event(kind, scope)]
        if kind == "halt" and rng.random() < 0.75:
            ending = self.status_event("open" if scope or rng.random() < 0.3 else "resume", scope)
            later = [when for when in self.instants if when >= self.now][:5]
            events.append(replace(ending, time=rng.choice(later)))
        return events

    def before_the_open(self):
        """Quotes on the edges of the opening's table, and the underlyings' first quotes."""
        rng, events = self.rng, []
        self.now = instant(self.today, "09:29")
        for badge in rng.sample(self.badges, rng.choice([0, 1, 2, len(self.badges)])):
            for quote in self.quotes_in(badge, self.universe):
                bid = rng.choice(OPENING_BIDS)
                ask = bid + rng.choice(OPENING_WIDTHS)
                events.append(replace(quote, bid=bid, ask=ask, bid_size=10, ask_size=10))
        for name in sorted(set(map(class_of, self.universe))):
            self.now = instant(self.today, "09:30") - rng.choice([0] * 7 + [1])
            events += [replace(quote, underlying=name) for quote in self.stock_quote()]
        return events

    def bell(self, kind, clocks, delays):
        rng = self.rng
        by_class = [{"underlying": name} for name in sorted(set(map(class_of, self.universe)))]
        by_series = [{"series": series} for series in self.universe if rng.random() < 0.9]
        events = []
        for scope in rng.choice([[{}], by_class, by_series]):
            delay = rng.choice(delays)
            self.now = instant(self.today, rng.choice(clocks)) + delay
            events.append(self.status_event(kind, scope))
        return events

    def direction(self):
        badge = self.rng.choice(self.badges)
        if self.rng.random() < 0.4:
            return [self.event("directed", self.link(badge), badge=badge, series=self.series())]
        return [self.event(self.rng.choice(["directed", "undirected"]), DESK, badge=badge)]

    def listing(self):
        return [self.event("listing", EXCHANGE, series=self.series())]

    def logout(self):
        return [self.event("logout", self.rng.choice(self.all_links))]
