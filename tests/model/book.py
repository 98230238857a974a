"""The firm-quote state machine, for one trade date."""

from collections import Counter
from dataclasses import dataclass
from decimal import Decimal

from .hours import STATUS_KINDS, Status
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
                    if self.remove_quote(series, event.badge):
                        self.step(series, event.time)
            case "disconnect" if self.day.setting("disconnect_purges"):
                self.disconnect(event)
            case "underlying":
                self.underlyings[event.underlying] = event
            case kind if kind in STATUS_KINDS:
                for series in self.day.scope(event):
                    self.change_status(series, event)
        self.last_event = event

    def quote(self, event):
        series = event.series
        kept = Quote()
        if self.day.setting("omitted_side") == "unchanged":
            kept = self.quotes[series].get(event.badge, kept)
        quote = Quote(
            kept.bid if event.bid_size is None else Side(event.bid, event.bid_size),
            kept.ask if event.ask_size is None else Side(event.ask, event.ask_size),
        )
        if quote.has_size():
            if fault := self.fault(series, quote.bid, quote.ask):
                self.findings[fault] += 1
            quote.is_legal = fault is None
            self.check_assignment(self.day.member_of(event.badge), series)
        self.quotes[series][event.badge] = quote
        self.step(series, event.time)

    def fault(self, series, bid, ask):
        if bid.size == 0 or ask.size == 0:
            return "one_sided"
        if bid.price == 0 and not self.day.setting("zero_bid_is_a_side"):
            return "one_sided"
        if bid.price >= ask.price:
            return "crossed"
        if min(bid.size, ask.size) < self.day.class_term(series, "min_size", 1):
            return "undersized"
        width = max(self.day.intraday_width(series), self.in_the_money_width(series, bid.price))
        return "too_wide" if ask.price - bid.price > width else None

    def in_the_money_width(self, series, bid):
        stock = self.underlyings.get(self.day.class_of(series.root))
        if stock is None or stock.bid is None or stock.ask is None:
            return 0
        in_the_money = (
            series.strike <= stock.ask if series.right == "C" else series.strike >= stock.bid
        )
        if not in_the_money or self.day.class_term(series, "kind", "equity") != "equity":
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
        if order and order.rest.size:
            order.rest = self.shrink(order.rest, event.size)
        elif event.side == "buy" and quote.bid.size and event.price <= quote.bid.price:
            quote.bid = self.shrink(quote.bid, event.size)
        elif event.side == "sell" and quote.ask.size and event.price >= quote.ask.price:
            quote.ask = self.shrink(quote.ask, event.size)
        else:
            return
        steps = self.steps[event.series]
        self.step(event.series, event.time, joins=steps[-1].time == event.time)

    def shrink(self, side, traded):
        if traded > side.size:
            self.findings["overfill"] += 1
        return Side(side.price, max(side.size - traded, 0))

    def remove_quote(self, series, badge):
        """Says whether that took anything away."""
        return self.quotes[series].pop(badge, Quote()).has_size()

    def disconnect(self, event):
        last = self.last_event
        if not last or (last.kind, last.time, last.capture) != (
            event.kind,
            event.time,
            event.capture,
        ):
            self.disconnecting = set()
        for series in self.day.series:
            if self.remove_quote(series, event.badge):
                self.step(series, event.time, joins=series in self.disconnecting)
                self.disconnecting.add(series)

    def change_status(self, series, event):
        status = self.status[series]
        was_open = status.is_open
        status.apply(event)
        if status.is_open == was_open:
            return
        if event.kind == "halt" and self.day.setting("halt_purges"):
            self.quotes[series].clear()
        self.step(series, event.time, opens=status.is_open)

    def step(self, series, time, *, opens=False, joins=False):
        """Notes the top after a step; one that joins the step before it takes its place."""
        if joins:
            opens = self.steps[series].pop().opens
        step = Step(time, *self.top(series), self.status[series].is_open, opens)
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
