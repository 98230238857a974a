"""Every setting, typed and frozen. The values are in the rulebooks and the FIX profile."""

import re
from datetime import date
from decimal import Decimal
from typing import Annotated, Literal, Self, get_args

from msgspec import UNSET, Meta, Struct, UnsetType

from .clocks import parse_clock
from .tables import DateOrder, TableMapping

Exemption = Literal["intraday_add", "quarterly", "adjusted", "long_dated"]
ExclusionReason = Literal["outage", "exception", "limit_state", "straddle_state"]
ClassKind = Literal["equity", "etf", "index"]

USUAL_ROLES = ("market_maker", "specialist", "directed")  # A rulebook may add others.
MAX_MITIGATION_PERCENT = 20
MAX_TAG = 99_999
Tag = Annotated[int, Meta(ge=1, le=MAX_TAG)]
Tags = Annotated[tuple[Tag, ...], Meta(min_length=1)]
Destination = Annotated[str, Meta(pattern=r"^(\d{1,3}\.){3}\d{1,3}:\d{1,5}$")]

_UNITS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9}
_LONGEST_NS = 3600 * 10**9
_LONGEST_TERM = {"month": 120, "day": 3660}


class Duration:
    """A length of time, written with its unit: "100ms"."""

    def __init__(self, ns: int) -> None:
        self.ns = ns

    @classmethod
    def parse(cls, text: object) -> Self:
        match = re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*(ns|us|ms|s)\s*", str(text))
        if not match:
            raise ValueError(f'{text} is not a duration; write it with a unit, as "100ms" or "5s"')
        ns = Decimal(match[1]) * _UNITS[match[2]]
        if ns > _LONGEST_NS or ns % 1:
            raise ValueError(f"{text} must be whole nanoseconds, and at most an hour")
        return cls(int(ns))

    def __str__(self) -> str:
        unit = next(unit for unit in reversed(_UNITS) if self.ns % _UNITS[unit] == 0)
        return f"{self.ns // _UNITS[unit]}{unit}"


def check_range(name: str, value: Decimal, most: int) -> None:
    if not value.is_finite() or not 0 <= value <= most or value != round(value, 4):
        raise ValueError(f"{name} is {value}; it must be from 0 to {most}, with up to 4 decimals")


def parse_term(text: str) -> tuple[int, int]:
    """Return the months and the days of a time to expiry. One of the two is 0."""
    match = re.fullmatch(r"\s*([0-9]{1,4})\s*(month|day)s?\s*", text)
    if not match or not 1 <= int(match[1]) <= _LONGEST_TERM[match[2]]:
        raise ValueError(
            f'long_dated cannot be {text!r}; write it as "9 months" or "270 days", up to ten years'
        )
    return (int(match[1]), 0) if match[2] == "month" else (0, int(match[1]))


class _Table(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class Duty(_Table, frozen=True, kw_only=True, omit_defaults=True):
    """What one role owes. Without a `formula`, `[counting]` and the role's name choose one."""

    required_percent: Decimal
    exempt: tuple[Exemption, ...]
    formula: str | None = None
    only_quoted_classes: bool = False  # A class is owed only on a date on which it is quoted.

    def __post_init__(self) -> None:
        check_range("required_percent", self.required_percent, 100)


class Counting(_Table, frozen=True, kw_only=True):
    """The older duty, which counts covered series and not seconds."""

    covered_percent: Decimal
    class_percent: Decimal
    class_allowance: Annotated[int, Meta(ge=0)]

    def __post_init__(self) -> None:
        check_range("covered_percent", self.covered_percent, 100)
        check_range("class_percent", self.class_percent, 100)


class OpeningRules(_Table, frozen=True, kw_only=True):
    underlying_open: Duration
    timeout: Duration
    bids_below: Annotated[tuple[Decimal, ...], Meta(max_length=20)]
    widths: tuple[Decimal, ...]

    def __post_init__(self) -> None:
        if not 10**8 <= self.underlying_open.ns <= 5 * 10**9:
            raise ValueError(f"underlying_open is {self.underlying_open}; it must be 100ms to 5s")
        for price in (*self.bids_below, *self.widths):
            check_range("a bid or width", price, 10_000)
        if len(self.widths) != len(self.bids_below) + 1:
            raise ValueError("widths needs one for each of bids_below, and one for higher bids")
        if list(self.bids_below) != sorted(set(self.bids_below)):
            raise ValueError("bids_below must rise")


class MinorViolations(_Table, frozen=True, kw_only=True):
    months: Annotated[int, Meta(ge=1, le=240)]
    consecutive_days: Annotated[int, Meta(ge=1)]
    fines: tuple[Decimal, ...] = ()  # for the first violation, the second, ...; the last repeats

    def __post_init__(self) -> None:
        for fine in self.fines:
            check_range("a fine", fine, 10**9)


class LookAhead(_Table, frozen=True, kw_only=True):
    rejection: Duration
    retransmission: Duration
    late_update: Duration
    out_of_order: Duration


class FixProfile(_Table, frozen=True, kw_only=True):
    time: Tags
    badge: Tags
    badge_from_exchange: Tags
    osi_symbol: Tags
    badge_party_role: Annotated[int, Meta(ge=1, le=MAX_TAG)] | None = None
    directed_tag: Tag | None = None
    directed_value: str | None = None
    lenient: bool = False
    harmless: tuple[str, ...] = ()  # a MsgType such as "U1", or a value such as "326=21"
    this_market: tuple[str, ...] = ()  # names of the market or its regular session, as "336=MAIN"
    tags: dict[str, Tag] = {}


class SqfProfile(_Table, frozen=True, kw_only=True, omit_defaults=True):
    clock: Literal["sent", "capture"] = "sent"  # which of the two times a firm's message takes


class Stated(_Table, frozen=True, kw_only=True, omit_defaults=True):
    """What the user vouches for, where the captures cannot show it."""

    all_series_quoted: bool = False
    all_members_captured: bool = False
    one_direction: bool = False
    heartbeats_removed: bool = False
    feed_loss_percent: Decimal = Decimal(0)

    def __post_init__(self) -> None:
        check_range("feed_loss_percent", self.feed_loss_percent, 100)


class Settings(_Table, frozen=True, kw_only=True):
    name: Annotated[str, Meta(min_length=1)]
    in_force_from: date | None = None
    in_force_until: date | None = None
    participant: Annotated[str, Meta(pattern="^[A-Z]$")]
    book: Literal["complete", "partial"]
    intraday_width: Decimal
    zero_bid_is_a_side: bool
    omitted_side: Literal["removed", "unchanged"]
    halt_purges: bool
    disconnect_purges: bool
    # A setting that is UNSET stays out of the manifest.
    long_dated_months: Annotated[int, Meta(ge=1, le=120)] | UnsetType = UNSET
    long_dated: str | dict[ClassKind, str] | UnsetType = UNSET
    long_dated_any_width: bool | UnsetType = UNSET
    directed_in: Literal["all_classes", "class_of_order"] | UnsetType = UNSET
    citation: Annotated[str, Meta(min_length=1)] | UnsetType = UNSET  # for the pages to print
    verdict_by: Literal["day", "month"] | UnsetType = UNSET
    exclusions: tuple[ExclusionReason, ...]
    mitigation_percent: Decimal | None = None
    decrement_by_trades: bool = False
    what_if: Annotated[tuple[Decimal, ...], Meta(max_length=21)] = ()
    max_delay: Duration
    clock_skew: Duration
    max_findings: Annotated[int, Meta(ge=1, le=1_000_000)]
    roles: Annotated[dict[str, Duty | None], Meta(max_length=16)]  # None: as a market maker
    counting: Counting | None = None
    opening: OpeningRules | None = None
    minor_violations: MinorViolations | None = None
    look_ahead: LookAhead
    fix: FixProfile
    lines: dict[str, tuple[Destination, ...]] = {}  # by line: where its copies are sent
    ignore: tuple[str, ...] = ()  # patterns of files that are no captures
    tables: tuple[TableMapping, ...] = ()
    date_order: DateOrder | None = None
    sqf: SqfProfile = SqfProfile()
    feed: Literal["auto", "opra", "top"] = "auto"  # the one that is judged against Rule 1082
    stated: Stated = Stated()
    clocks: dict[str, str] = {}  # by pattern of files, or connection: a time zone or an offset

    def __post_init__(self) -> None:
        check_range("intraday_width", self.intraday_width, 1_000_000)
        if not self.roles.get("market_maker"):
            raise ValueError("[roles.market_maker] is missing; a shipped file shows every key")
        if self.mitigation_percent is not None:
            check_range("mitigation_percent", self.mitigation_percent, MAX_MITIGATION_PERCENT)
        elif self.what_if:
            raise ValueError("what_if needs a mitigation_percent to compare with; set one")
        for percent in self.what_if:
            check_range("what_if", percent, MAX_MITIGATION_PERCENT)
        for key, text in self.clocks.items():
            parse_clock(key, text)
        if len({(table.files, table.holds) for table in self.tables}) < len(self.tables):
            raise ValueError("two [[tables]] entries have the same files and holds; keep one")
        for kind in get_args(ClassKind):
            long_dated_term(self, kind)


def long_dated_term(settings: Settings, kind: ClassKind) -> tuple[int, int]:
    """Return the months and the days to expiry from which a series of this kind is long-dated."""
    given = settings.long_dated
    text = given.get(kind, UNSET) if isinstance(given, dict) else given
    if text is not UNSET:
        return parse_term(text)
    if settings.long_dated_months is UNSET:
        raise ValueError(f"long_dated_months is missing; set it, or long_dated.{kind}")
    return settings.long_dated_months, 0
