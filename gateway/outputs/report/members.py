"""What lies behind each verdict, added up from a day's stored tables."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any

import polars as pl

from firmquote.replay.duty.formula import Formula
from firmquote.replay.text import rounded, shown_percent
from firmquote.replay.verdicts import Verdict
from ..phrases import CAUSE_NAMES
from ..results.files import INELIGIBLE, INTRADAY, LEDGER
from ..unquoted import CAUSES, Stretch, stretches_note, with_causes_apart, worst_stretches
from .chart import BIN_NS, Axis, Bin, Chart, chart

WORST_CLASSES = WORST_STRETCHES = 5
_KEY = ("member", "role")
_SET_ASIDE = ("excluded_ns", "exempt_ns")
_TIMES = ("quoted_ns", "eligible_ns", *CAUSES, *_SET_ASIDE)

_Row = dict[str, Any]
_ByVerdict = defaultdict[tuple[str, str], list[_Row]]


@dataclass(frozen=True, kw_only=True)
class Loss:
    cause: str
    ns: int
    percent: Decimal  # of the unquoted time


@dataclass(frozen=True, kw_only=True)
class WorstClass:
    underlying: str
    series: int
    uncovered: int
    lost_ns: int
    percent: Decimal
    cause: str


@dataclass(frozen=True, kw_only=True)
class Detail:
    verdict: Verdict
    by_series: bool
    chart: Chart
    series: int
    classes: int
    classes_with_loss: int
    lost_ns: int
    excluded_ns: int
    exempt_ns: int
    losses: list[Loss]
    worst: list[WorstClass]
    stretches: list[Stretch]

    @property
    def stretches_note(self) -> str:
        return stretches_note(self.stretches, self.verdict)


def details(
    folder: Path, verdicts: Sequence[Verdict], formulas: Mapping[str, Formula]
) -> tuple[Axis, list[Detail]]:
    """Where series are judged one by one, the worst classes have the most uncovered series."""
    classes = _classes(folder, formulas).collect(engine="streaming").lazy()
    lost = pl.col("lost_ns")
    totals = classes.group_by(_KEY).agg(
        pl.col(*_TIMES, "series", "lost_ns").sum(),
        classes=(pl.col("series") > 0).sum(),
        with_loss=(lost > 0).sum(),
    )
    ranked = classes.filter(lost > 0).sort(
        "uncovered", "lost_ns", "underlying", descending=[True, True, False]
    )
    ineligible = pl.scan_parquet(folder / INELIGIBLE, glob=False).group_by(_KEY)
    intraday = pl.scan_parquet(folder / INTRADAY, glob=False).filter(pl.col("eligible_ns") > 0)
    total_of, worst_of, aside_of, bins_of = map(
        _by_verdict,
        pl.collect_all(
            [
                totals,
                ranked.filter(pl.int_range(pl.len()).over(_KEY) < WORST_CLASSES),
                ineligible.agg(pl.col(_SET_ASIDE).cast(pl.Int128).sum()),
                intraday.with_columns(pl.col("start").dt.epoch("ns")),
            ]
        ),
    )
    stretches_of = worst_stretches(folder, WORST_STRETCHES)
    starts = [row["start"] for rows in bins_of.values() for row in rows] or [0]
    axis = Axis(min(starts), (max(starts) - min(starts)) // BIN_NS + 1)

    def detail(verdict: Verdict) -> Detail:
        key = verdict.member, verdict.role
        (total,) = total_of[key] or [defaultdict(int)]  # A verdict may have no ledger rows.
        formula = formulas[verdict.role]
        line = formula.line_percent
        bins = (Bin(row["start"], row["quoted_ns"], row["eligible_ns"]) for row in bins_of[key])
        return Detail(
            verdict=verdict,
            by_series=formula.uncovered is not None,
            chart=chart(bins, axis, line),
            series=total["series"],
            classes=total["classes"],
            classes_with_loss=total["with_loss"],
            lost_ns=total["lost_ns"],
            excluded_ns=sum(row["excluded_ns"] for row in (total, *aside_of[key])),
            exempt_ns=sum(row["exempt_ns"] for row in (total, *aside_of[key])),
            losses=_losses(total),
            worst=[_worst_class(row, line) for row in worst_of[key]],
            stretches=stretches_of[key],
        )

    return axis, [detail(verdict) for verdict in verdicts]


def _classes(folder: Path, formulas: Mapping[str, Formula]) -> pl.LazyFrame:
    # A large member's total passes 2**63 nanoseconds.
    ledger = with_causes_apart(pl.scan_parquet(folder / LEDGER, glob=False))
    ledger = ledger.cast(dict.fromkeys(_TIMES, pl.Int128))
    quoted, eligible = pl.col("quoted_ns"), pl.col("eligible_ns")
    uncovered = pl.lit(0)
    for role, formula in formulas.items():
        if formula.uncovered is not None:
            uncovered += (formula.uncovered & (pl.col("role") == role)).sum()
    return (
        ledger.group_by(*_KEY, "underlying")
        .agg(pl.col(_TIMES).sum(), series=(eligible > 0).sum(), uncovered=uncovered)
        .with_columns(lost_ns=eligible - quoted)
    )


def _by_verdict(frame: pl.DataFrame) -> _ByVerdict:
    rows: _ByVerdict = defaultdict(list)
    for row in frame.iter_rows(named=True):
        rows[row["member"], row["role"]].append(row)
    return rows


def _losses(row: _Row) -> list[Loss]:
    return [
        Loss(
            cause=CAUSE_NAMES[name],
            ns=row[name],
            percent=rounded(Fraction(100 * row[name], row["lost_ns"]), 1),
        )
        for name in sorted(CAUSES, key=lambda name: -row[name])
        if row[name]
    ]


def _worst_class(row: _Row, line: Decimal) -> WorstClass:
    return WorstClass(
        underlying=row["underlying"],
        series=row["series"],
        uncovered=row["uncovered"],
        lost_ns=row["lost_ns"],
        percent=shown_percent(Fraction(100 * row["quoted_ns"], row["eligible_ns"]), line),
        cause=_losses(row)[0].cause,
    )
