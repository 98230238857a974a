"""What every duty formula can do. One of them need only say how it judges a day."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from math import ceil, floor
from typing import ClassVar

import polars as pl

from firmquote.configs.settings import Counting, Duty
from ..text import seconds, shown_percent
from ..verdicts import Outcome, Verdict

SINCE_FIRST_QUOTE = "eligible_since_first_quote_ns"
_UNBOUNDED = Decimal(10**30)


@dataclass(frozen=True)
class Formula:
    """A new formula overrides `judge_day`. The month and the projection then follow from it."""

    duty: Duty
    counting: Counting | None
    needs_first_quote: ClassVar[bool] = False  # whether the ledger must have SINCE_FIRST_QUOTE
    adds_up: ClassVar[bool] = False  # whether the totals of quoted and eligible time decide it

    @property
    def line_percent(self) -> Decimal:
        """The share of time against which charts and single series are shown."""
        return self.duty.required_percent

    @property
    def note(self) -> str:
        """How to read the margin, for the report."""
        return "The margin is what was earned, less what was required."

    @property
    def uncovered(self) -> pl.Expr | None:
        """Which rows of the ledger fall short, if series are judged one by one."""
        return None

    def by_time(self, member: str, role: str, quoted: int, eligible: int) -> Verdict:
        share, required = Fraction(100 * quoted, eligible), self.duty.required_percent
        return Verdict(
            member=member,
            role=role,
            quoted_seconds=seconds(quoted),
            eligible_seconds=seconds(eligible),
            percent=shown_percent(share, required),
            required_percent=required,
            verdict="pass" if share >= Fraction(required) else "fail",
        )

    def judge_day(self, ledger: pl.DataFrame, by_time: Verdict) -> Verdict:
        """`ledger` is one member's in one role, and `by_time` the verdict of its totals."""
        return by_time

    def judge(self, ledger: pl.DataFrame) -> Verdict | None:
        """None if there is no eligible time."""
        if not ledger["eligible_ns"].max():
            return None
        # A large member's total passes 2**63 nanoseconds.
        totals = ledger.select(pl.col("quoted_ns", "eligible_ns").cast(pl.Int128).sum()).row(0)
        verdict = self.judge_day(
            ledger, self.by_time(ledger["member"][0], ledger["role"][0], *totals)
        )
        # The margin and the month are worked out from the score, so it must decide the verdict.
        assert self.adds_up or verdict.score.unit, "judge_day must set covered, needed and counted"
        return verdict

    def judge_month(self, days: Sequence[Verdict]) -> Outcome:
        """What the month earned is held against what it owed."""
        low, high = map(sum, zip(*map(_margins, days), strict=True))
        return "pass" if low >= 0 else "fail" if high < 0 else "inconclusive"

    def project(
        self, member: str, role: str, totals: tuple[int, int], ledger: Callable[[], pl.DataFrame]
    ) -> Verdict | None:
        """The verdict of one way in which a live day may end. The ledger is costly to make."""
        if not self.adds_up:
            return self.judge(ledger())
        return self.by_time(member, role, *totals) if totals[1] else None

    def explain(self, ledger: pl.DataFrame) -> Iterator[str | tuple[str, pl.DataFrame]]:
        """Sentences and titled tables that `explain` adds to a member's time by cause."""
        return iter(())


class ShareOfTime(Formula):
    """Rule 1081: the share of its eligible time for which a member quoted."""

    adds_up = True

    @property
    def note(self) -> str:
        return "The margin is the quoted time, less the required share of the eligible time."


def _margins(day: Verdict) -> tuple[Fraction, Fraction]:
    """The least and the most by which a stored day can have exceeded what it owed."""
    if not day.eligible_in_doubt:
        low, high = _earned_bounds(day)
        return low - day.score.owed, high - day.score.owed
    unit = 1 if day.score.unit else 10**9
    least = -_UNBOUNDED if day.margin_low is None else day.margin_low
    most = _UNBOUNDED if day.margin_high is None else day.margin_high
    return Fraction(least) * unit, Fraction(most) * unit


def _earned_bounds(day: Verdict) -> tuple[int, int]:
    """The least and the most that a stored day can have earned."""
    earned, owed, whole, _ = day.score
    least, most = day.percent_low, day.percent_high
    if least is None or most is None:
        return (0, whole) if day.verdict == "inconclusive" else (earned, earned)
    # The stored bounds are rounded, so each is widened by one in its last place.
    low = max(0, ceil(whole * (Fraction(least) - _last_place(least)) / 100))
    high = min(whole, floor(whole * (Fraction(most) + _last_place(most)) / 100))
    if day.verdict == "pass":
        low = max(low, ceil(owed))
    elif day.verdict == "fail" and not day.classes_short:
        high = min(high, ceil(owed) - 1)
    return min(low, earned), max(high, earned)


def _last_place(percent: Decimal) -> Fraction:
    return Fraction(10) ** min(-2, int(percent.as_tuple().exponent))
