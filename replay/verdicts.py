"""A day's verdicts, as they are stored and as the Python API returns them."""

from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Literal, NamedTuple

from msgspec import Struct

Outcome = Literal["pass", "fail", "inconclusive", "not_checked"]
FORMAT = 1


class Score(NamedTuple):
    """A verdict's arithmetic, whatever formula made it."""

    earned: int
    owed: Fraction
    whole: int  # the most that could have been earned
    unit: str | None  # what is counted, in the plural; None for nanoseconds


class Verdict(Struct, frozen=True, kw_only=True, omit_defaults=True):
    member: str
    role: str
    quoted_seconds: Decimal
    eligible_seconds: Decimal
    percent: Decimal
    required_percent: Decimal
    verdict: Outcome
    percent_low: Decimal | None = None  # with all time in doubt counted against the member
    percent_high: Decimal | None = None  # and for it
    covered: int | None = None  # this and the rest belong to formulas that count things
    needed: int | None = None
    counted: int | None = None
    classes_short: int | None = None  # quoted in by a directed member, and lacking what they need
    unit: str | None = None  # left out where it is series, or the classes of `classes_short`
    # Where eligible time is in doubt too, these bound what was earned less what was owed, in
    # seconds or in the unit that is counted. One that is left out then has no bound.
    eligible_in_doubt: bool = False
    margin_low: Decimal | None = None
    margin_high: Decimal | None = None
    assumed: tuple[str, ...] = ()  # This and the rest are the verdict's basis, in short phrases.
    stated: tuple[str, ...] = ()  # by the user
    missing: str | None = None  # the chief thing that the captures lack, if there are bounds
    settled_by: str | None = None  # the one thing that would settle it, if it is inconclusive

    @property
    def score(self) -> Score:
        if self.covered is None:
            quoted, eligible = (
                int(Fraction(s) * 10**9) for s in (self.quoted_seconds, self.eligible_seconds)
            )
            return Score(quoted, eligible * Fraction(self.required_percent) / 100, eligible, None)
        unit = self.unit or ("series" if self.classes_short is None else "classes")
        return Score(self.covered, Fraction(self.needed or 0), self.counted or 0, unit)


class Dissemination(Struct, frozen=True, kw_only=True, omit_defaults=True):
    verdict: Outcome
    expected: int
    observed: int
    captured: str | None = None  # complete_book, partial_book or feed_alone
    matched: int | None = None  # this and the rest need a complete book
    top_changes: int | None = None
    held_back_percent: Decimal | None = None
    median_delay_ns: int | None = None
    p99_delay_ns: int | None = None
    max_delay_ns: int | None = None
    likely_causes: tuple[str, ...] = ()
    checked_percent: Decimal | None = None  # of its messages, if the feed lost some
    missing: str | None = None
    settled_by: str | None = None


class WhatIf(Struct, frozen=True, kw_only=True):
    percent: Decimal
    messages: int
    peak_messages: int
    peak_second: str | None  # New York time
    understated_seconds: Decimal  # added up over the series


class Opening(Struct, frozen=True, kw_only=True, omit_defaults=True):
    verdict: Outcome
    judged: int = 0  # series
    missing: str | None = None
    settled_by: str | None = None


class Day(Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    date: date
    rulebook: str
    verdicts: tuple[Verdict, ...]
    dissemination: Dissemination
    opening: Opening
    what_if: tuple[WhatIf, ...] = ()
    findings: dict[str, int]
    assumptions: tuple[str, ...]
    notices: tuple[str, ...]
    stated: tuple[str, ...] = ()
    missing: str | None = None  # This and the next are set if nothing at all could be judged.
    settled_by: str | None = None

    @property
    def outcomes(self) -> set[Outcome]:
        sections = {self.dissemination.verdict, self.opening.verdict}
        outcomes = sections | {row.verdict for row in self.verdicts}
        is_unjudged = outcomes == {"not_checked"} and not self.verdicts
        if self.missing or (is_unjudged and "damaged" in self.findings):
            outcomes.add("inconclusive")  # What is missing or damaged may hide a verdict.
        return outcomes
