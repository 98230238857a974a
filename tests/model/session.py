"""What a session says, whatever files it is written in. Times are nanoseconds, UTC."""

from dataclasses import dataclass, field
from datetime import date, datetime, time
from decimal import Decimal
from typing import NamedTuple
from zoneinfo import ZoneInfo

SECOND = 10**9
NEW_YORK = ZoneInfo("America/New_York")
EARLY_CLOSES = {date(2018, 7, 3), date(2018, 11, 23), date(2018, 12, 24)}

EVERY_EXEMPTION = ["intraday_add", "quarterly", "adjusted", "long_dated"]
RULEBOOK = {
    "book": "complete",
    "intraday_width": Decimal(5),
    "zero_bid_is_a_side": True,
    "omitted_side": "removed",
    "halt_purges": True,
    "disconnect_purges": True,
    "long_dated_months": 9,
    "exclusions": ["outage", "exception"],
    "mitigation_percent": Decimal(10),
    "roles.specialist.required_percent": Decimal(90),
    "roles.specialist.exempt": ["intraday_add"],
    "roles.directed.required_percent": Decimal(90),
    "roles.directed.exempt": EVERY_EXEMPTION,
    "roles.market_maker.required_percent": Decimal(60),
    "roles.market_maker.exempt": EVERY_EXEMPTION,
    "decrement_by_trades": False,
    "counting.covered_percent": None,
    "counting.class_percent": None,
    "counting.class_allowance": None,
    "opening.underlying_open": "100ms",
    "opening.timeout": "120s",
    "opening.bids_below": [2, 5, 10, 20],
    "opening.widths": [Decimal(width) for width in ("0.25", "0.40", "0.50", "0.80", "1.00")],
}
OLDER_DUTY = RULEBOOK | {
    "counting.covered_percent": Decimal(90),
    "counting.class_percent": Decimal(99),
    "counting.class_allowance": 2,
    "roles.specialist.required_percent": Decimal(100),
    "roles.directed.required_percent": Decimal(60),
}
NOT_IN_NOM = ("roles.specialist", "roles.directed", "opening", "mitigation_percent")
RULEBOOKS = {  # None is a setting that the rulebook lacks
    "phlx-1081": RULEBOOK,
    "phlx-1014": OLDER_DUTY,
    "phlx-xl": OLDER_DUTY | {"decrement_by_trades": True},
    "nom": RULEBOOK
    | {name: None for name in RULEBOOK if name.startswith(NOT_IN_NOM)}
    | {"exclusions": ["outage", "exception", "limit_state", "straddle_state"]},
}


def duration(text):
    """Of "100ms" or "120s"."""
    return int(text[:-2]) * SECOND // 1000 if text.endswith("ms") else int(text[:-1]) * SECOND


def instant(day, clock):
    """The instant at which New York's clocks show `clock`, as "09:30", on that day."""
    return int(datetime.combine(day, time.fromisoformat(clock), NEW_YORK).timestamp()) * SECOND


def trade_date(when):
    return datetime.fromtimestamp(when // SECOND, NEW_YORK).date()


class Series(NamedTuple):
    root: str
    expiry: date
    right: str  # "C" or "P"
    strike: Decimal

    def __str__(self):
        return f"{self.root:<6}{self.expiry:%y%m%d}{self.right}{int(self.strike * 1000):08}"


@dataclass(frozen=True)
class Event:
    """A row of the event table. None is a blank cell."""

    time: int
    kind: str
    capture: str  # the file that holds it, less the extension; also its connection
    series: Series | None = None
    underlying: str | None = None
    badge: str | None = None
    bid: Decimal | None = None
    bid_size: int | None = None
    ask: Decimal | None = None
    ask_size: int | None = None
    side: str | None = None
    price: Decimal | None = None
    size: int | None = None
    order_id: str | None = None
    rejected: bool = False


@dataclass
class Session:
    """Each reference file is a list of rows by column name, or None if the folder lacks it."""

    events: list[Event]  # in the order in which they apply
    series: list[dict] | None
    assignments: list[dict] | None
    badges: list[dict]
    classes: list[dict]
    exclusions: list[dict]
    directed: list[dict]
    relief: list[dict]
    overrides: dict
    rulebook: str = "phlx-1081"
    stated: dict = field(default_factory=dict)  # what the user vouches for

    def setting(self, name):
        return self.overrides.get(name, RULEBOOKS[self.rulebook][name])

    def member_of(self, badge):
        return next((row["member"] for row in self.badges if row["badge"] == badge), badge)
