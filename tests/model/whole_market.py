"""The cast of a whole session: its series, its members, and their badges and connections."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from .session import Series, Session

DATES = [date(2018, 6, 14), date(2018, 6, 15)]
NEAR, FAR = date(2018, 7, 20), date(2019, 6, 21)
CLASSES = ["AB", "KLM", "QRST", "XYZ"]
RULEBOOKS = ["phlx-1081"] * 7 + ["phlx-1014", "phlx-xl", "nom"]
OPERATIONS = "OPS"  # the connection that carries status, underlying quotes and orders


@dataclass
class Badge:
    name: str
    connection: str
    classes: list[str]


@dataclass
class Member:
    name: str
    roles: dict[str, str]  # by class
    badges: list[Badge]


@dataclass
class Market:
    dates: list[date]
    rulebook: str
    classes: dict[str, list[Series]]
    values: dict[Series, Decimal]  # Legal bids are below these, and offers above.
    members: list[Member]
    takes_directed_orders: bool

    def has_specialist(self, name):
        return any(member.roles.get(name) == "specialist" for member in self.members)

    def session(self, events):
        series = [
            {"series": series, "underlying": series.root, "quarterly": False, "adjusted": False}
            for series in self.values
        ]
        assignments = [
            {"member": member.name, "underlying": name, "role": role, "from": None, "to": None}
            for member in self.members
            for name, role in member.roles.items()
        ]
        badges = [
            {"badge": badge.name, "member": member.name}
            for member in self.members
            for badge in member.badges
        ]
        events = sorted(events, key=lambda event: event.time)
        return Session(events, series, assignments, badges, [], [], [], [], {}, self.rulebook)


def random_market(rng):
    classes = {name: random_class(rng, name) for name in some(rng, CLASSES, least=2)}
    values = {
        series: Decimal(rng.randrange(8, 90)) / 10 for each in classes.values() for series in each
    }
    names = ["MMA", "MMB", "MMC"][: rng.randint(2, 3)]
    specialist, with_badges = rng.choice(names), rng.choice(names)
    roles = {name: dict.fromkeys(some(rng, classes), "market_maker") for name in names}
    roles[specialist] |= dict.fromkeys(some(rng, classes), "specialist")
    for name in classes:
        if not any(name in held for held in roles.values()):
            roles[rng.choice(names)][name] = "market_maker"
    members = [
        Member(name, held, random_badges(rng, name, held, name == with_badges))
        for name, held in roles.items()
    ]
    dates = DATES[: 1 + (rng.random() < 0.15)]
    return Market(dates, rng.choice(RULEBOOKS), classes, values, members, rng.random() < 0.3)


def some(rng, choices, least=1):
    return sorted(rng.sample(list(choices), rng.randint(least, len(choices))))


def random_class(rng, name):
    near = [Series(name, NEAR, right, Decimal(strike)) for right in "CP" for strike in (45, 50, 55)]
    long_dated = [Series(name, FAR, "C", Decimal(50))] if rng.random() < 0.25 else []
    return sorted(rng.sample(near, rng.randint(2, 5)) + long_dated)


def random_badges(rng, member, classes, has_several):
    """Between them the badges cover every class, and some classes twice."""
    count = rng.randint(2, 3) if has_several or rng.random() < 0.2 else 1
    is_shared = rng.random() < 0.5
    names = [f"{member[-1]}{number}" for number in range(1, count + 1)]
    owners = {name: rng.choice(names) for name in classes}
    return [
        Badge(
            badge,
            member if is_shared else badge,
            [name for name in classes if owners[name] == badge or rng.random() < 0.25]
            or [rng.choice(list(classes))],
        )
        for badge in names
    ]
