"""What the reference files of a session say, already parsed and checked."""

from dataclasses import dataclass, field
from datetime import date, time
from decimal import Decimal
from typing import Literal

import polars as pl

from firmquote.configs.settings import ClassKind, ExclusionReason

SERIES_SCHEMA = pl.Schema(
    {
        "series": pl.String,  # the padded OSI symbol, each one once
        "underlying": pl.String,  # null where the list does not say
        "quarterly": pl.Boolean,
        "adjusted": pl.Boolean,  # null throughout if the list has no such column
        "added": pl.Date,  # null unless it was an intra-day add
        "id": pl.String,  # the exchange's, where the list gives it
    }
)


@dataclass(frozen=True, kw_only=True)
class Assignment:
    member: str
    underlying: str
    role: str
    first: date = date.min
    last: date = date.max


@dataclass(frozen=True, kw_only=True)
class ClassTerms:
    min_size: int = 1
    mitigation_percent: Decimal | None = None  # at most 20, with up to four decimals
    tick: Literal["nickel", "penny", "all_penny"] = "nickel"
    closes: time = time(16)
    kind: ClassKind = "equity"
    stated: frozenset[str] = field(default=frozenset(), compare=False)  # those that a file gives


@dataclass(frozen=True, kw_only=True)
class Exclusion:
    reason: ExclusionReason
    start: int
    end: int
    member: str | None = None
    underlying: str | None = None
    series: str | None = None


@dataclass(frozen=True, kw_only=True)
class DirectedSpell:
    member: str
    start: int
    end: int | None = None
    underlying: str | None = None  # None for all of the member's classes


@dataclass(frozen=True, kw_only=True)
class Relief:
    underlying: str
    first: date
    last: date
    series: str | None = None
    intraday_width: int | None = None  # a price
    opening_multiplier: Decimal | None = None


@dataclass(frozen=True, kw_only=True)
class Reference:
    """`series` and `assignments` are None where the session has no such file."""

    series: pl.DataFrame | None = None
    assignments: tuple[Assignment, ...] | None = None
    members: dict[str, str] = field(default_factory=dict)  # by badge
    classes: dict[str, ClassTerms] = field(default_factory=dict)  # by underlying
    exclusions: tuple[Exclusion, ...] = ()
    directed: tuple[DirectedSpell, ...] = ()
    relief: tuple[Relief, ...] = ()
    drafts: tuple[str, ...] = ()  # files from `init` that nobody has reviewed, and so are not used
    notices: tuple[str, ...] = ()  # what was read but may not be what was meant
