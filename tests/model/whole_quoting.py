"""What one member does on a whole day. It stays away long enough to land near a target."""

from dataclasses import replace
from decimal import Decimal
from itertools import pairwise

from .session import SECOND, Event, instant
from .whole_status import MINUTE, between

FLAWS = ["too_wide", "too_wide", "one_sided", "crossed", "rejected", "rejected"]
TRADING_DAY = 390 * MINUTE


class Quoting:
    def __init__(self, rng, market, member, today, halts):
        self.rng, self.market, self.member = rng, market, member
        self.today, self.halts = today, halts
        self.is_directed = market.takes_directed_orders and rng.random() < 0.6
        self.absences = self.random_absences()

    def random_absences(self):
        """Each is a start and an end. The last may run past the close."""
        rng = self.rng
        owes_more = self.is_directed or "specialist" in self.member.roles.values()
        required = 0.9 if owes_more and self.market.rulebook != "nom" else 0.6
        target = rng.choice([rng.gauss(required + 0.02, 0.015)] * 2 + [rng.uniform(0.45, 1.05)])
        away = max(int((1 - target) * TRADING_DAY), MINUTE)
        when, close = instant(self.today, "09:40"), instant(self.today, "16:00")
        count = rng.randint(1, 3)
        stays = shares(rng, close - when - away, count + (rng.random() < 0.8))
        absences = []
        for stay, length in zip(stays, shares(rng, away, count), strict=False):
            start, when = when + stay, when + stay + length
            absences.append((start, when if when < close - MINUTE else close + 60 * MINUTE))
        return absences

    def is_present(self, when):
        return when < instant(self.today, "15:59:50") and not any(
            start - SECOND < when < end for start, end in self.absences
        )

    def events(self):
        events = []
        for badge in self.member.badges:
            for name in badge.classes:
                events += self.class_day(badge, name)
        for start, _ in self.absences:
            events += self.leave(start)
        if self.is_directed:
            quote = self.rng.choice([event for event in events if event.kind == "quote"])
            order = Event(quote.time + 1000, "directed", quote.capture, quote.series)
            events.append(replace(order, badge=quote.badge))
        return events

    def class_day(self, badge, name):
        rng, series = self.rng, self.market.classes[name]
        events = self.quotes(badge, series, between(rng, self.today, "09:20", "09:29"))
        returns = [end for _, end in self.absences]
        returns += [halt.end for halt in self.halts if name in halt.classes]
        rounds = [(when + rng.randrange(20 * SECOND), series) for when in returns]
        for _ in range(rng.choice([1, 6, 14])):
            when = between(rng, self.today, "09:36", "16:00")
            chosen = rng.choice([series, [rng.choice(series)]])
            if rng.random() < 0.3 and self.is_present(when):
                events += self.mishap(badge, name, chosen, when)
                when += rng.randrange(2 * SECOND, 6 * MINUTE)
            rounds.append((when, chosen))
        for when, chosen in rounds:
            if self.is_present(when):
                events += self.quotes(badge, chosen, when)
        return events

    def mishap(self, badge, name, series, when):
        if self.rng.random() < 0.7:
            return self.quotes(badge, series, when, self.rng.choice(FLAWS))
        scope = (series[0], None) if len(series) == 1 else (None, name)
        return [Event(when, "purge", badge.connection, *scope, badge.name)]

    def leave(self, start):
        """Each connection logs out, or its badges cancel or go wide."""
        rng, events = self.rng, []
        for connection in sorted({badge.connection for badge in self.member.badges}):
            way = rng.choice(["log out", "log out", "cancel all", "cancel classes", "go wide"])
            when = start + rng.randrange(SECOND // 10)
            for badge in (badge for badge in self.member.badges if badge.connection == connection):
                if way == "log out":
                    events.append(Event(when, "disconnect", connection, badge=badge.name))
                    continue
                when += SECOND // 10
                if way == "go wide":
                    series = [each for name in badge.classes for each in self.market.classes[name]]
                    events += [self.quote(badge, each, when, "too_wide") for each in series]
                else:
                    names = [None] if way == "cancel all" else badge.classes
                    events += [Event(when, "purge", connection, None, n, badge.name) for n in names]
        return events

    def quotes(self, badge, series, when, flaw=None):
        """Quotes of one instant go in one MassQuote. A flaw is in the first, and may be in more."""
        apart = self.rng.choice([0, 0, SECOND // 100])
        flaws = [flaw, *(self.rng.choice([flaw, flaw, None]) for _ in series[1:])]
        return [
            self.quote(badge, each, when + place * apart, flaws[place])
            for place, each in enumerate(series)
        ]

    def quote(self, badge, series, when, flaw):
        """With no flaw it is a Valid Width Quote."""
        rng, value = self.rng, self.market.values[series]
        bid, ask = (value + sign * Decimal(rng.choice([5, 10])) / 100 for sign in (-1, 1))
        sizes = [rng.choice([5, 10, 10, 50, 100]) for _ in range(2)]
        quote = Event(when, "quote", badge.connection, series, None, badge.name)
        changes = {
            None: {},
            "too_wide": {"ask": bid + 6},
            "one_sided": {"ask": None, "ask_size": None},
            "crossed": {"bid": value, "ask": value},
            "rejected": {"rejected": True, "ask": rng.choice([ask, bid + 6])},
        }
        sides = {"bid": bid, "bid_size": sizes[0], "ask": ask, "ask_size": sizes[1]}
        return replace(quote, **sides | changes[flaw])


def shares(rng, total, count):
    """Cuts a length of time into parts, none of them tiny."""
    least = total // (4 * count)
    spare = total - least * count
    cuts = [0, *sorted(rng.randrange(spare) for _ in range(count - 1)), spare]
    return [least + end - start for start, end in pairwise(cuts)]
