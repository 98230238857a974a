"""What a synthetic session is to hold."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field

from firmquote.configs.errors import UsageError, suggestion

FAULTS = ("missed", "late", "wrong", "unmitigated", "phantom", "not_open")
PROTOCOLS = ("fix", "sqf")
FIX_VERSIONS = ("4.2", "4.4", "5.0sp2")
BURST_STEPS = 8  # on each side of a fault

_MOST_SERIES_IN_A_CLASS = 100_000
_MOST_IN_A_QUOTE_BLOCK = 200
_RANGES = {
    "seed": (0, 2**63 - 1),
    "days": (1, 1000),
    "members": (1, 999),
    "classes": (1, 26**3),
    "series": (1, 10_000_000),
    "entries": (1, 2 * 10**9),  # more could wrap a line's sequence number
    "entries_per_message": (1, 1000),
    "lines": (1, 96),
    "opra_version": (5, 6),
}


@dataclass(frozen=True, kw_only=True)
class Plan:
    seed: int = 1
    date: datetime.date = datetime.date(2018, 6, 14)  # the first trade date
    days: int = 1  # trading days
    members: int = 3
    members_per_class: int | None = None  # how many quote each class; None for all
    classes: int = 4
    series: int = 200  # in all classes together
    entries: int = 20_000  # MassQuote entries a day, from all members together
    entries_per_message: int = 10
    feed: bool = True
    faults: Mapping[str, int] = field(default_factory=dict)  # how many of each kind a day
    burst: bool = False  # each fault comes among other updates of its series
    loss: float = 0.0  # the chance that a stream loses a packet
    retransmit: bool = False  # what both streams lose comes again
    split_streams: bool = False  # A and B in a file each
    lines: int = 4
    opra_version: int = 6
    fix_version: str = "4.4"
    verbose_fix: bool = False  # each entry has a TransactTime, and each MassQuote an ack
    protocol: str = "fix"  # with OPRA; or "sqf", with a Top feed

    def __post_init__(self) -> None:
        for name, (least, most) in _RANGES.items():
            value = getattr(self, name)
            if not isinstance(value, int) or not least <= value <= most:
                raise UsageError(f"{name} is {value!r}; give a whole number from {least} to {most}")
        if type(self.date) is not datetime.date or not 2000 <= self.date.year <= 2090:
            raise UsageError(f"date is {self.date}; give a date in the years 2000 to 2090")
        if self.fix_version not in FIX_VERSIONS:
            choices = ", ".join(FIX_VERSIONS)
            raise UsageError(f"fix_version is {self.fix_version!r}; use one of {choices}")
        self._check_protocol()
        self._check_members()
        self._check_feed()
        self._check_size()

    @property
    def quoters(self) -> int:
        """How many members quote each class."""
        return self.members_per_class or self.members

    def _check_protocol(self) -> None:
        if self.protocol not in PROTOCOLS:
            raise UsageError(f"protocol is {self.protocol!r}; use one of {', '.join(PROTOCOLS)}")
        if self.protocol != "sqf":
            return
        if self.entries_per_message > _MOST_IN_A_QUOTE_BLOCK:
            raise UsageError(
                f"entries_per_message is {self.entries_per_message}; "
                f"an SQF quote block holds at most {_MOST_IN_A_QUOTE_BLOCK}"
            )
        for name in ("retransmit", "opra_version", "fix_version"):
            if getattr(self, name) != getattr(Plan, name):
                raise UsageError(f"{name} is for FIX and OPRA; drop it, or use the protocol fix")

    def _check_members(self) -> None:
        each = self.members_per_class
        if each is not None and not (isinstance(each, int) and 1 <= each <= self.members):
            raise UsageError(
                f"members_per_class is {each!r}; give a whole number from 1 to {self.members}"
            )
        if (least := self.members - self.quoters + 1) > self.classes:
            raise UsageError(f"some members would quote nothing; give at least {least} classes")

    def _check_feed(self) -> None:
        if not 0 <= self.loss < 1:
            raise UsageError(f"loss is {self.loss}; give a probability from 0 to below 1")
        for kind, count in self.faults.items():
            if kind not in FAULTS:
                raise UsageError(f"{kind!r} is not a kind of fault; {suggestion(kind, FAULTS)}")
            if not isinstance(count, int) or count < 0:
                raise UsageError(f"{count!r} {kind} faults are asked for; give 0 or more")
        if not self.feed and (self.loss or any(self.faults.values())):
            raise UsageError("faults and loss happen on the feed; drop them, or write the feed")
        if self.split_streams and not self.feed:
            raise UsageError("there are no streams to split; drop split_streams, or write the feed")
        if self.retransmit and not self.loss:
            raise UsageError("there is nothing to retransmit; give a loss above 0")
        if self.burst and not any(self.faults.values()):
            raise UsageError("a burst surrounds a fault, and there is none; ask for some faults")

    def _check_size(self) -> None:
        largest_class = -(-self.series // self.classes)
        if self.series < self.classes or largest_class > _MOST_SERIES_IN_A_CLASS:
            raise UsageError(
                f"{self.series} series do not fit {self.classes} classes; "
                f"give each class from 1 to {_MOST_SERIES_IN_A_CLASS} series"
            )
        # Each member quotes its classes before the open, one after its cancel and the halted one
        # after the halt. A fault takes up to three quotes, and those of its burst.
        for_faults = (3 + 2 * BURST_STEPS * self.burst) * sum(self.faults.values())
        again = (self.members + self.quoters) * largest_class
        least = self.quoters * self.series + again + for_faults
        if self.entries < least:
            raise UsageError(
                f"{self.entries} entries are too few for {self.members} members to quote "
                f"{self.series} series; give at least {least} entries"
            )
