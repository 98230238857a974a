"""The firm-quote state machine, for one trade date."""

from collections import Counter
from dataclasses import dataclass
from decimal import Decimal

from .hours import STATUS_KINDS, Status
from .opening import opening_findings
from .session import instant
from .updates import EMPTY, Side, Step

INCREMENTS = {  # below $3.00, and from $3.00
    "nickel": (Decimal("0.05"), Decimal("0.10")),
    "penny": (Decimal("0.01"), Decimal("0.05")),
    "all_penny": (Decimal("0.01"), Decimal("0.01")),
}


@dataclass
class Quote:
    bid: Side = EMPTY
    ask: Side = EMPTY
    is_legal: bool = False

    def has_size(self):
        return self.bid.size > 0 or self.ask.size > 0

    def counts(self):
        return self.is_legal and self.bid.size > 0 and self.ask.size > 0


@dataclass
class Order:
    side: str
    rest: Side


class Book:
    def __init__(self, day):
        self.day = day
        self.status = {series: Status() for series in day.series}
        self.quotes = {series: {} for series in day.series}  # by badge
        self.orders = {series: {} for series in day.series}  # by order_id
        self.steps = {series: [] for series in day.series}
        self.underlyings = {}  # each one's latest quote
        self.underlying_opens = {}  # the time of each one's first quote from 09:30 on
        self.openings = {}  # for each series that has opened, its findings; None if not judged
        self.causes = {}  # by (member, series): the latest reason to be without a quote
        self.quoted_classes = set()  # (member, class)
        self.findings = Counter()
        self.unassigned = set()
        self.last_event = None
        self.disconnecting = set()  # the series that the present run of disconnects has touched

    def apply(self, event):
        match event.kind:
            case "quote":
                self.quote(event)
            case "fill":
                self.fill(event)
            case "order":
                self.orders[event.series][event.order_id] = Order(
                    event.side, Side(event.price, event.size)
                )
                self.step(event.series, event.time)
            case "purge":
                for series in self.day.scope(event):
                    if self.remove_quote(series, event.badge, "purged"):
                        self.step(series, event.time)
            case "disconnect" if self.day.setting("disconnect_purges"):
                self.disconnect(event)
            case "underlying":
                self.underlyings[event.underlying] = event
                if event.time >= instant(self.day.date, "09:30"):
                    self.underlying_opens.setdefault(event.underlying, event.time)
            case kind if kind in STATUS_KINDS:
                for series in self.day.scope(event):
                    self.change_status(series, event)
        self.last_event = event

    def quote(self, event):
        series, member = event.series, self.day.member_of(event.badge)
        kept = Quote()
        if self.day.setting("omitted_side") == "unchanged":
            kept = self.quotes[series].get(event.badge, kept)
        quote = Quote(
            kept.bid if event.bid_size is None else Side(event.bid, event.bid_size),
            kept.ask if event.ask_size is None else Side(event.ask, event.ask_size),
        )
        if quote.has_size():
            width = self.day.relief(series, "intraday_width", self.day.setting("intraday_width"))
            if self.day.own_rule("long_dated_any_width") and self.day.is_long_dated(series):
                width = quote.ask.price or 0
            if fault := self.fault(series, quote.bid, quote.ask, width):
                self.findings[fault] += 1
                self.causes[member, series] = fault
            quote.is_legal = fault is None
            self.check_assignment(member, series)
            self.quoted_classes.add((member, self.day.class_of(series.root)))
        else:
            self.remove_quote(series, event.badge, "purged")
        self.quotes[series][event.badge] = quote
        self.step(series, event.time)

    def fault(self, series, bid, ask, width):
        if bid.size == 0 or ask.size == 0:
            return "one_sided"
        if bid.price == 0 and not self.day.setting("zero_bid_is_a_side"):
            return "one_sided"
        if bid.price >= ask.price:
            return "crossed"
        if min(bid.size, ask.size) < self.day.class_term(series, "min_size", 1):
            return "undersized"
        width = max(width, self.in_the_money_width(series, bid.price))
        return "too_wide" if ask.price - bid.price > width else None

    def in_the_money_width(self, series, bid):
        stock = self.underlyings.get(self.day.class_of(series.root))
        if stock is None or stock.bid is None or stock.ask is None:
            return 0
        in_the_money = (
            series.strike <= stock.ask if series.right == "C" else series.strike >= stock.bid
        )
        if not in_the_money or self.day.class_term(series, "kind", "equity") == "index":
            return 0
        below, above = INCREMENTS[self.day.class_term(series, "tick", "nickel")]
        increment = below if bid < 3 else above
        return (stock.ask - stock.bid) // increment * increment

    def check_assignment(self, member, series):
        case = (member, self.day.class_of(series.root))
        if not self.day.assigned_roles(member, series) and case not in self.unassigned:
            self.unassigned.add(case)
            self.findings["unassigned"] += 1

    def fill(self, event):
        if event.size == 0:
            return
        order = self.orders[event.series].get(event.order_id)
        quote = self.quotes[event.series].get(event.badge, Quote())
        counted = quote.counts()
        if order and order.rest.size:
            side, (order.rest, taken) = order.side, self.shrink(order.rest, event.size)
        elif event.side == "buy" and quote.bid.size and event.price <= quote.bid.price:
            side, (quote.bid, taken) = "buy", self.shrink(quote.bid, event.size)
        elif event.side == "sell" and quote.ask.size and event.price >= quote.ask.price:
            side, (quote.ask, taken) = "sell", self.shrink(quote.ask, event.size)
        else:
            return
        if counted and not quote.counts():
            self.causes[self.day.member_of(event.badge), event.series] = "exhausted"
        joins = self.steps[event.series][-1].time == event.time
        self.step(event.series, event.time, joins=joins, traded=Counter({side: taken}))

    def shrink(self, side, traded):
        """What is left, and how much was taken."""
        if traded > side.size:
            self.findings["overfill"] += 1
        taken = min(traded, side.size)
        return Side(side.price, side.size - taken), taken

    def remove_quote(self, series, badge, cause):
        """Says whether that took anything away."""
        had_size = self.quotes[series].pop(badge, Quote()).has_size()
        if had_size:
            self.causes[self.day.member_of(badge), series] = cause
        return had_size

    def disconnect(self, event):
        last = self.last_event
        if not last or (last.kind, last.time, last.capture) != (
            event.kind,
            event.time,
            event.capture,
        ):
            self.disconnecting = set()
        for series in self.day.series:
            if self.remove_quote(series, event.badge, "disconnected"):
                self.step(series, event.time, joins=series in self.disconnecting)
                self.disconnecting.add(series)

    def change_status(self, series, event):
        status = self.status[series]
        was_open = status.is_open
        status.apply(event)
        if status.is_open == was_open:
            return
        if event.kind == "halt" and self.day.setting("halt_purges"):
            for badge in list(self.quotes[series]):
                self.remove_quote(series, badge, "halt_purged")
        if status.is_open and series not in self.openings:
            self.openings[series] = None
            if self.day.judges_opening(series, event):
                self.openings[series] = opening_findings(self, series, event.time)
                self.findings.update(self.openings[series])
        self.step(series, event.time, opens=status.is_open)

    def step(self, series, time, *, opens=False, joins=False, traded=None):
        """Notes the top after a step; one that joins the step before it takes its place."""
        if joins:
            before = self.steps[series].pop()
            opens = before.opens
            traded = before.traded + traded if before.traded and traded else None
        step = Step(time, *self.top(series), self.status[series].is_open, opens, traded)
        self.steps[series].append(step)

    def top(self, series):
        quotes, orders = self.quotes[series].values(), self.orders[series].values()
        bids = [quote.bid for quote in quotes] + [o.rest for o in orders if o.side == "buy"]
        asks = [quote.ask for quote in quotes] + [o.rest for o in orders if o.side == "sell"]
        return best(max, [bid for bid in bids if bid.price]), best(min, asks)

    def is_quoting(self, member, series):
        return any(
            quote.counts() and self.day.member_of(badge) == member
            for badge, quote in self.quotes[series].items()
        )


def best(choose, sides):
    sides = [side for side in sides if side.size]
    if not sides:
        return EMPTY
    price = choose(side.price for side in sides)
    return Side(price, sum(side.size for side in sides if side.price == price))
