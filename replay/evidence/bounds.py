"""A verdict is `pass` or `fail` only if it is the same for every day that fits the captures."""

from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from operator import add, sub
from typing import NamedTuple

import polars as pl
from msgspec.structs import replace

from ..duty.formula import SINCE_FIRST_QUOTE, Formula
from ..duty.ledger import DOUBT_COLUMNS, SOME_CLASSES_COLUMNS
from ..text import seconds
from ..verdicts import Verdict
from .lacks import Lack

NOTHING, EVERYTHING = Decimal("0.00"), Decimal("100.00")
# For each bound: the sign of its change in quoted time, and its two columns' places.
_LOW, _HIGH = (-1, 0, 2), (1, 1, 3)


class Totals(NamedTuple):
    quoted: int
    eligible: int
    doubtful_quoted: int
    doubtful_unquoted: int
    low_change: int
    high_change: int

    @classmethod
    def of(cls, ledger: pl.DataFrame) -> "Totals":
        return cls(*ledger.select(_sums(ledger)).row(0))

    @classmethod
    def by_class(cls, ledger: pl.DataFrame) -> dict[str, "Totals"]:
        rows = ledger.group_by("underlying").agg(_sums(ledger)).iter_rows()
        return {name: cls(*times) for name, *times in rows}

    @property
    def ends(self) -> tuple[tuple[int, int], tuple[int, int]]:
        """The quoted and the eligible time, at worst and at best."""
        low = self.quoted - self.doubtful_quoted, self.eligible + self.low_change
        return low, (self.quoted + self.doubtful_unquoted, self.eligible + self.high_change)

    def plus(self, other: "Totals") -> "Totals":
        return Totals(*map(add, self, other))

    def less(self, other: "Totals") -> "Totals":
        return Totals(*map(sub, self, other))

    def any_part(self) -> "Totals":
        """At worst this is only the unquoted moments, and at best only the quoted ones."""
        unquoted = self.eligible + self.low_change - self.quoted + self.doubtful_quoted
        quoted = self.quoted + self.doubtful_unquoted
        return Totals(0, 0, 0, quoted, unquoted, quoted)

    def verdicts(self, member: str, role: str, formula: Formula) -> list[Verdict]:
        """The worst and the best that these totals allow."""
        return [formula.by_time(member, role, *case) for case in self.ends if case[1]]


NO_TIME = Totals(0, 0, 0, 0, 0, 0)


def _sums(ledger: pl.DataFrame) -> pl.Expr:
    doubts = SOME_CLASSES_COLUMNS if SOME_CLASSES_COLUMNS[0] in ledger else DOUBT_COLUMNS
    return pl.col("quoted_ns", "eligible_ns", *doubts).cast(pl.Int128).sum()


def worst_classes(
    ledger: pl.DataFrame, most: int, formula: Formula, rate: Fraction | None = None
) -> pl.DataFrame:
    """Let the lost status messages touch the `most` classes in which they would matter most.

    They are chosen to move the percentage furthest, or with `rate` the margin over that share.
    """
    if SOME_CLASSES_COLUMNS[0] not in ledger:
        return ledger
    for sign, *places in (_LOW, _HIGH):
        own, some = (
            [names[at] for at in places] for names in (DOUBT_COLUMNS, SOME_CLASSES_COLUMNS)
        )
        is_touched = pl.lit(True)
        if formula.adds_up and len(ledger):
            is_touched = pl.col("underlying").is_in(_chosen(ledger, most, sign, own, some, rate))
        ledger = ledger.with_columns(
            pl.when(is_touched).then(wider).otherwise(name).alias(name)
            for name, wider in zip(own, some, strict=True)
        )
    return ledger.drop(SOME_CLASSES_COLUMNS)


def _chosen(
    ledger: pl.DataFrame,
    most: int,
    sign: int,
    own: list[str],
    some: list[str],
    rate: Fraction | None,
) -> list[str]:
    times = ledger.group_by("underlying").agg(
        pl.col("quoted_ns", "eligible_ns", *own, *some).cast(pl.Int128).sum()
    )
    quoted, eligible, doubtful, change = times.select("quoted_ns", "eligible_ns", *own).sum().row(0)
    quoted, eligible = quoted + sign * doubtful, eligible + change
    effects = times.select(
        "underlying", sign * (pl.col(some[0]) - pl.col(own[0])), pl.col(some[1]) - pl.col(own[1])
    ).rows()
    share = (
        rate if rate is not None else Fraction(quoted, eligible) if eligible else Fraction(sign < 0)
    )
    names: list[str] = []
    while True:  # Each round finds a share that is further out, until there is none.
        gains = sorted(
            (-sign * (more - share * longer), name, more, longer) for name, more, longer in effects
        )
        chosen = [gain for gain in gains[:most] if gain[0] < 0]
        whole = eligible + sum(gain[3] for gain in chosen)
        if rate is None and not whole:  # A day with no eligible time has no share to compare.
            return names
        names = [gain[1] for gain in chosen]
        reached = Fraction(quoted + sum(gain[2] for gain in chosen), whole or 1)
        if rate is not None or sign * (reached - share) <= 0:
            return names
        share = reached


def cases(ledger: pl.DataFrame, formula: Formula) -> list[Verdict]:
    """The verdicts of the worst and the best day that the ledger allows, if it has any doubt."""
    in_doubt = pl.any_horizontal(pl.col(DOUBT_COLUMNS) != 0)
    if not ledger.select(in_doubt.any()).item():
        return []
    found = []
    for sign, doubtful, change in (_LOW, _HIGH):
        case = ledger.with_columns(
            pl.col("quoted_ns") + sign * pl.col(DOUBT_COLUMNS[doubtful]),
            pl.col("eligible_ns") + pl.col(DOUBT_COLUMNS[change]),
        )
        if SINCE_FIRST_QUOTE in case:  # In a class in doubt, so is the time of the first quote.
            since = pl.col("eligible_ns") if sign < 0 else None
            since = (
                pl.when(in_doubt.any().over("underlying")).then(since).otherwise(SINCE_FIRST_QUOTE)
            )
            case = case.with_columns(since.alias(SINCE_FIRST_QUOTE))
        found.append(formula.judge(case))
    return [verdict for verdict in found if verdict]


def bounded(verdict: Verdict, others: Sequence[Verdict]) -> Verdict:
    """Widen a verdict to take in what else the day may have been."""
    if not others:
        return verdict
    known = [verdict, *others] if verdict.eligible_seconds else others
    percents = [each.percent for each in known]
    agrees = all(each.verdict == verdict.verdict for each in others)
    outcome = verdict.verdict if agrees else "inconclusive"
    return replace(verdict, verdict=outcome, percent_low=min(percents), percent_high=max(percents))


def with_margins(verdict: Verdict, others: Sequence[Verdict]) -> Verdict:
    """A month can bound a day from its percentages only if the eligible time is certain."""
    margins = [each.score.earned - each.score.owed for each in (verdict, *others)]
    low, high = int(min(margins) // 1), -int(-max(margins) // 1)
    shown = Decimal if verdict.score.unit else seconds
    return replace(verdict, eligible_in_doubt=True, margin_low=shown(low), margin_high=shown(high))


def widened(
    verdict: Verdict, lack: Lack, required: Decimal, *, low: bool = False, high: bool = False
) -> Verdict:
    """Take a bound to its very end, because of something that cannot be measured."""
    least = NOTHING if low else _or(verdict.percent_low, verdict.percent)
    most = EVERYTHING if high else _or(verdict.percent_high, verdict.percent)
    is_undone = (verdict.verdict == "pass" and low and required > 0) or (
        verdict.verdict == "fail" and high
    )
    outcome = "inconclusive" if is_undone else verdict.verdict
    if is_undone or not verdict.missing:
        verdict = with_lack(replace(verdict, verdict=outcome), lack)
    return replace(
        verdict,
        percent_low=least,
        percent_high=most,
        margin_low=None if low else verdict.margin_low,
        margin_high=None if high else verdict.margin_high,
    )


def blank(member: str, role: str, required: Decimal) -> Verdict:
    return Verdict(
        member=member,
        role=role,
        quoted_seconds=Decimal(0),
        eligible_seconds=Decimal(0),
        percent=NOTHING,
        required_percent=required,
        verdict="inconclusive",
    )


def unmeasured(member: str, role: str, required: Decimal, lack: Lack) -> Verdict:
    """The verdict on a duty that may have been owed, though none of its time was seen."""
    verdict = replace(blank(member, role, required), eligible_in_doubt=True)
    return widened(verdict, lack, required, low=True, high=True)


def with_lack(verdict: Verdict, lack: Lack) -> Verdict:
    cure = lack.settled_by if verdict.verdict in ("inconclusive", "not_checked") else None
    return replace(verdict, missing=lack.missing, settled_by=cure)


def _or(bound: Decimal | None, percent: Decimal) -> Decimal:
    return percent if bound is None else bound
