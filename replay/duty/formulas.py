"""The quoting duty: from a member's ledger in one role to its verdict."""

from decimal import Decimal
from fractions import Fraction
from math import ceil

import polars as pl
from msgspec.structs import replace

from firmquote.configs.settings import Counting, Duty, Settings
from ..text import rounded, seconds
from ..verdicts import Verdict
from .ledger import SINCE_FIRST_QUOTE

_PARTS_OF_A_PERCENT = 10_000  # settings have up to four decimals


def total(column: pl.Series) -> int:
    """A large member's total passes 2**63 nanoseconds."""
    return int(column.cast(pl.Int128).sum())


def quoting_verdict(ledger: pl.DataFrame, settings: Settings) -> Verdict | None:
    if not ledger["eligible_ns"].max():
        return None
    verdict = _as_replayed(ledger, settings)
    if not (ledger["doubtful_quoted_ns"].max() or ledger["doubtful_unquoted_ns"].max()):
        return verdict
    quoted = pl.col("quoted_ns")
    low = _as_replayed(ledger.with_columns(quoted - pl.col("doubtful_quoted_ns")), settings)
    high = _as_replayed(ledger.with_columns(quoted + pl.col("doubtful_unquoted_ns")), settings)
    outcome = verdict.verdict if low.verdict == high.verdict else "inconclusive"
    return replace(verdict, verdict=outcome, percent_low=low.percent, percent_high=high.percent)


def _as_replayed(ledger: pl.DataFrame, settings: Settings) -> Verdict:
    quoted, eligible = total(ledger["quoted_ns"]), total(ledger["eligible_ns"])
    duty: Duty = getattr(settings.roles, ledger["role"][0])
    share = Fraction(100 * quoted, eligible)
    verdict = Verdict(
        member=ledger["member"][0],
        role=ledger["role"][0],
        quoted_seconds=seconds(quoted),
        eligible_seconds=seconds(eligible),
        percent=shown_percent(share, duty.required_percent),
        required_percent=duty.required_percent,
        verdict="pass" if share >= Fraction(duty.required_percent) else "fail",
    )
    return _by_counting(verdict, ledger, settings.counting) if settings.counting else verdict


def _by_counting(verdict: Verdict, ledger: pl.DataFrame, rule: Counting) -> Verdict:
    """Rule 1014(b)(ii)(D)."""
    classes, required, short = class_counts(ledger, rule), verdict.required_percent, None
    covered, counted = int(classes["covered"].sum()), int(classes["counted"].sum())
    if verdict.role == "directed":
        covered, counted = int((classes["covered"] >= classes["needed"]).sum()), len(classes)
        since = class_counts(ledger, rule, SINCE_FIRST_QUOTE)
        short = int((since["covered"] < since["needed"]).sum())
    owed = int(classes["needed"].sum()) if verdict.role == "specialist" else counted
    needed = ceil(Fraction(required) * owed / 100)
    share = Fraction(100 * covered, counted)
    if verdict.role == "specialist":
        percent, required = _both_shown(share, Fraction(100 * needed, counted))
    else:
        percent = shown_percent(share, required)
    return replace(
        verdict,
        percent=percent,
        required_percent=required,
        verdict="pass" if covered >= needed and not short else "fail",
        covered=covered,
        needed=needed,
        counted=counted,
        classes_short=short,
    )


def is_covered(rule: Counting, eligible: str = "eligible_ns") -> pl.Expr:
    quoted, whole = pl.col("quoted_ns").cast(pl.Int128), pl.col(eligible).cast(pl.Int128)
    return quoted * (100 * _PARTS_OF_A_PERCENT) >= whole * _parts(rule.covered_percent)


def class_counts(
    ledger: pl.DataFrame, rule: Counting, eligible: str = "eligible_ns"
) -> pl.DataFrame:
    """For each class with eligible time: its series, those covered, and how many it needs."""
    classes = ledger.filter(pl.col(eligible) > 0).group_by("underlying")
    counted, whole = pl.col("counted"), 100 * _PARTS_OF_A_PERCENT
    share = (counted * _parts(rule.class_percent) + whole - 1) // whole
    return classes.agg(
        counted=pl.len().cast(pl.Int64), covered=is_covered(rule, eligible).sum()
    ).with_columns(needed=pl.min_horizontal(share, counted - rule.class_allowance).clip(0))


def _parts(percent: Decimal) -> int:
    return int(percent * _PARTS_OF_A_PERCENT)


def shown_percent(share: Fraction, required: Decimal) -> Decimal:
    """Two decimals, or as many more as keep the figure on its true side of the requirement."""
    places = 2
    while (rounded(share, places) >= required) != (share >= Fraction(required)):
        places += 1
    return rounded(share, places)


def _both_shown(share: Fraction, required: Fraction) -> tuple[Decimal, Decimal]:
    places = 2
    while share < required and rounded(share, places) == rounded(required, places):
        places += 1
    return rounded(share, places), rounded(required, places)


def margin_seconds(verdict: Verdict) -> Decimal:
    """Quoted time to spare, or if negative the time lacking, rounded down to the nanosecond."""
    needed = Fraction(verdict.eligible_seconds) * Fraction(verdict.required_percent) / 100
    return seconds((Fraction(verdict.quoted_seconds) - needed) * 10**9 // 1)
