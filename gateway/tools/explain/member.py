"""A member's day, from the stored ledger alone."""

from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction

import polars as pl
from rich.console import RenderableType

from firmquote.configs.settings import Counting, Duty, Settings
from firmquote.replay.duty.formulas import class_counts, is_covered, shown_percent
from firmquote.replay.duty.ledger import CAUSE_COLUMNS, SINCE_FIRST_QUOTE
from firmquote.replay.text import seconds, some_of
from firmquote.replay.verdicts import Verdict
from ...outputs.phrases import CAUSE_NAMES, bounds_text, margin_text
from ...outputs.terminal import heading, table

_MOST_ROWS = 10
_TIMES = pl.col(
    "quoted_ns",
    "eligible_ns",
    "excluded_ns",
    "exempt_ns",
    "doubtful_quoted_ns",
    "doubtful_unquoted_ns",
    *CAUSE_COLUMNS,
)


def explain_role(
    verdict: Verdict, ledger: pl.DataFrame, settings: Settings
) -> Iterator[RenderableType]:
    yield heading(f"{verdict.member} as {verdict.role}: {verdict.verdict}, {margin_text(verdict)}")
    line = threshold(verdict.role, settings)
    whole = ledger.select(_TIMES.cast(pl.Int128).sum()).row(0, named=True)
    judged = f"{verdict.percent:f}%, against {verdict.required_percent:f}% required"
    if verdict.covered is not None:
        unit = "classes" if verdict.role == "directed" else "series"
        judged = (
            f"{verdict.covered:,} of {verdict.counted:,} {unit} covered, {verdict.needed:,} needed"
        )
    times = f"{verdict.quoted_seconds:,f} of {verdict.eligible_seconds:,f} eligible seconds"
    yield f"Quoted {times}: {judged}."
    if verdict.percent_low is not None:
        yield f"The captures leave the figure in doubt{bounds_text(verdict)}; see findings.csv."
    yield table(("Time", ">Seconds", ">% of eligible"), _time_rows(whole, line))
    if settings.counting:
        yield from _counting(ledger, settings.counting)
    for title, key in (("Classes", "underlying"), ("Series", "series")):
        if rows := list(_costliest(ledger, key, line)):
            yield heading(f"{title} that cost most")
            yield table((title, ">Lost s", ">Quoted %", "Mostly"), rows)


def threshold(role: str, settings: Settings) -> Decimal:
    """The share of time that a rounded figure must not seem to meet, or to miss."""
    duty: Duty = getattr(settings.roles, role)
    return settings.counting.covered_percent if settings.counting else duty.required_percent


def share(part: int, whole: int, line: Decimal) -> str:
    return f"{shown_percent(Fraction(100 * part, whole), line):f}"


def _time_rows(whole: dict[str, int], line: Decimal) -> Iterator[tuple[str, str, str]]:
    causes = sorted((name for name in CAUSE_COLUMNS if whole[name]), key=lambda name: -whole[name])
    names = {"quoted_ns": "quoted", **CAUSE_NAMES, "eligible_ns": "= eligible"}
    for column in ("quoted_ns", *causes, "eligible_ns"):
        yield (
            names[column],
            f"{seconds(whole[column]):,f}",
            share(whole[column], whole["eligible_ns"], line),
        )
    for name in ("exempt", "excluded"):
        yield f"beside it: {name}", f"{seconds(whole[f'{name}_ns']):,f}", ""
    for name in ("quoted", "unquoted"):
        if doubtful := whole[f"doubtful_{name}_ns"]:
            yield f"in doubt: {name}", f"{seconds(doubtful):,f}", ""


def _costliest(ledger: pl.DataFrame, key: str, line: Decimal) -> Iterator[tuple[str, ...]]:
    totals = ledger.group_by(key).agg(_TIMES.cast(pl.Int128).sum())
    totals = totals.with_columns(lost=pl.col("eligible_ns") - pl.col("quoted_ns")).filter(
        pl.col("lost") > 0
    )
    for row in (
        totals.sort("lost", key, descending=[True, False]).head(_MOST_ROWS).iter_rows(named=True)
    ):
        cause = CAUSE_NAMES[max(CAUSE_COLUMNS, key=row.__getitem__)]
        yield (
            row[key],
            f"{seconds(row['lost']):,f}",
            share(row["quoted_ns"], row["eligible_ns"], line),
            cause,
        )


def _counting(ledger: pl.DataFrame, rule: Counting) -> Iterator[RenderableType]:
    uncovered = ledger.filter(pl.col("eligible_ns") > 0, ~is_covered(rule))["series"].to_list()
    if uncovered:
        yield f"Quoted under {rule.covered_percent:f}% of the time: {some_of(uncovered)}."
    if ledger["role"][0] == "market_maker":
        return
    yield f"A class may leave {rule.class_allowance} series uncovered, or more if it is large."
    for column, title in (("eligible_ns", "all day"), (SINCE_FIRST_QUOTE, "since the first quote")):
        short = class_counts(ledger, rule, column).filter(pl.col("covered") < pl.col("needed"))
        if len(short):
            rows = short.sort("underlying").select("underlying", "counted", "covered", "needed")
            yield heading(f"Classes short of what they need, {title}: {len(short):,}")
            headings = ("Class", ">Series", ">Covered", ">Needed")
            yield table(headings, rows.head(_MOST_ROWS).cast(pl.String).iter_rows())
