"""What the exchange says on a whole day: underlying quotes, opens, halts, closes and orders."""

from decimal import Decimal
from typing import NamedTuple

from .session import SECOND, Event, instant
from .whole_market import OPERATIONS

MINUTE = 60 * SECOND


class Halt(NamedTuple):
    start: int
    end: int
    classes: list[str]


def between(rng, today, first, last):
    return rng.randrange(instant(today, first), instant(today, last))


def status_events(rng, market, today):
    """Returns the day's events and its halts. Every opening keeps to Rule 1017."""
    events, halts = [], []
    for name in market.classes:
        first = instant(today, "09:30") + rng.randrange(2 * SECOND)
        wait = SECOND if market.has_specialist(name) else 121 * SECOND
        events += underlying_quotes(rng, today, name, first)
        events += for_class(rng, market, "open", name, first + wait + rng.randrange(20 * SECOND))
        events += orders(rng, market, today, name)
    for first, last in [("10:00", "11:00"), ("12:00", "13:00"), ("14:00", "15:00")]:
        if rng.random() < 0.35:
            start = between(rng, today, first, last)
            halt, said = random_halt(rng, market, start, start + rng.randrange(MINUTE, 40 * MINUTE))
            halts.append(halt)
            events += said
    return events + closes(rng, market, today), halts


def for_class(rng, market, kind, name, when):
    """The exchange names the class, or each of its series in turn."""
    if rng.random() < 0.6:
        return [Event(when, kind, OPERATIONS, underlying=name)]
    return [
        Event(when + place * SECOND // 50, kind, OPERATIONS, series)
        for place, series in enumerate(market.classes[name])
    ]


def random_halt(rng, market, start, end):
    name = rng.choice(list(market.classes))
    if rng.random() < 0.25:
        said = [Event(start, "halt", OPERATIONS), Event(end, "resume", OPERATIONS)]
        return Halt(start, end, list(market.classes)), said
    said = for_class(rng, market, "halt", name, start) + for_class(rng, market, "open", name, end)
    return Halt(start, end, [name]), said


def closes(rng, market, today):
    def when():
        late = rng.choice([SECOND // 10, SECOND // 10, 90 * SECOND])
        return instant(today, "16:00") + rng.randrange(late)

    style = rng.choice(["by class", "by class", "by class", "everything", "some", "none"])
    if style == "everything":
        return [Event(when(), "close", OPERATIONS)]
    chance = {"by class": 1, "some": 0.5, "none": 0}[style]
    closed = [name for name in market.classes if rng.random() < chance]
    return [event for name in closed for event in for_class(rng, market, "close", name, when())]


def underlying_quotes(rng, today, name, first):
    """A few are so wide that they make a wide quote legal in a series that is in the money."""
    later = [between(rng, today, "09:40", "16:00") for _ in range(rng.randint(2, 8))]
    events = []
    for when in [first, *later]:
        bid = Decimal(rng.randrange(4700, 5100)) / 100
        spread = Decimal(7) if when != first and rng.random() < 0.25 else Decimal("0.05")
        events.append(Event(when, "underlying", OPERATIONS, None, name, bid=bid, ask=bid + spread))
    return events


def orders(rng, market, today, name):
    events = []
    for number in range(rng.randint(0, 4)):
        series, side = rng.choice(market.classes[name]), rng.choice(["buy", "sell"])
        away = Decimal(rng.choice([5, 10, 15])) / 100
        price = market.values[series] + (away if side == "sell" else -away)
        terms = {"side": side, "price": price, "order_id": f"{name}-{today.day}-{number}"}
        when = between(rng, today, "09:20", "15:00")
        events.append(Event(when, "order", OPERATIONS, series, size=rng.randint(1, 60), **terms))
        if rng.random() < 0.5:
            when += rng.randrange(SECOND, 55 * MINUTE)
            events.append(Event(when, "order", OPERATIONS, series, size=0, **terms))
    return events
