"""The feed in numbers, for each class and for the day."""

from decimal import Decimal
from fractions import Fraction
from typing import Any

import polars as pl

from firmquote.codecs.jit import Rows
from firmquote.codecs.jit.hash_table import Index
from ..text import rounded

COUNTS = ("top_changes", "expected", "observed", "matched")
DELAYS = ("median_delay_ns", "p99_delay_ns", "max_delay_ns")
_PERCENTILES = {"median_delay_ns": 50, "p99_delay_ns": 99}


class FeedStatistics:
    """Percentiles are by nearest rank, rounded down to three significant digits."""

    def __init__(self, classes: Rows, mitigated: Rows, judged: Rows, delays: Index) -> None:
        count = len(classes)
        self._series = pl.DataFrame(
            {
                "class": classes.astype("i8"),
                "top_changes": mitigated["changes"][:count],
                "expected": mitigated["due"][:count],
                "observed": judged["observed"][:count],
                "matched": judged["matched"][:count],
                "max_delay_ns": judged["longest_delay"][:count],
            }
        )
        entries = delays.entries()
        self._delays = pl.DataFrame(
            {"class": entries["first"], "delay": entries["second"], "count": entries["value"]}
        )

    def of_classes(self, names: list[str]) -> pl.DataFrame:
        rows = _totals(self._series, self._delays).filter(pl.sum_horizontal(COUNTS) > 0)
        shares = [
            held_back(*counts) for counts in rows.select("top_changes", "expected").iter_rows()
        ]
        return rows.select(
            pl.lit(pl.Series(names)).gather(pl.col("class")).alias("underlying"),
            *COUNTS,
            pl.Series(
                "held_back_percent", [None if s is None else str(s) for s in shares], pl.String
            ),
            *DELAYS,
        ).sort("underlying")

    def of_day(self) -> dict[str, Any]:
        as_one = pl.lit(0, pl.Int64).alias("class")
        totals = _totals(self._series.with_columns(as_one), self._delays.with_columns(as_one))
        return totals.drop("class").row(0, named=True)


def held_back(top_changes: int, expected: int) -> Decimal | None:
    """The share of the changes of a top for which no update was due."""
    return rounded(Fraction(100 * (top_changes - expected), top_changes)) if top_changes else None


def _totals(series: pl.DataFrame, delays: pl.DataFrame) -> pl.DataFrame:
    longest = pl.col("max_delay_ns").filter(pl.col("matched") > 0).max()
    count = pl.col("count")
    percentiles = {
        name: pl.col("delay").filter(100 * count.cum_sum() >= percent * count.sum()).first()
        for name, percent in _PERCENTILES.items()
    }
    ranked = delays.sort("delay").group_by("class").agg(**percentiles)
    return series.group_by("class").agg(pl.col(COUNTS).sum(), longest).join(ranked, "class", "left")
