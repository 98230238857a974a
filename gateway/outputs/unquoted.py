"""A stored day's unquoted time as people read it: by cause, and by the clock."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import polars as pl

from firmquote.codecs.events import SECOND
from firmquote.configs.errors import InputError
from firmquote.replay.book.state import BIN
from firmquote.replay.duty.ledger import CAUSE_COLUMNS, PURGE_COLUMNS
from firmquote.replay.market.calendar import clock_text
from firmquote.replay.text import rounded
from firmquote.replay.verdicts import Verdict
from .phrases import CAUSE_NAMES
from .results.files import INTRADAY, LEDGER, UNQUOTED, UNREADABLE

CAUSES = (*CAUSE_COLUMNS, *PURGE_COLUMNS)
_BREAK = 60 * SECOND  # with no loss, after which another stretch begins
_SPREAD = 3  # how many times more a stretch may lose in its worst period than in another


@dataclass(frozen=True, kw_only=True)
class Stretch:
    start: int
    end: int
    lost_ns: int  # added up over series
    cause: str | None  # None where the day was stored without it

    @property
    def clocks(self) -> tuple[str, str]:
        """To the millisecond, and never inside the stretch."""
        return clock_text(self.start - self.start % 10**6), clock_text(self.end + -self.end % 10**6)

    def percent_of(self, lost_ns: int) -> Decimal:
        return rounded(Fraction(100 * self.lost_ns, max(lost_ns, 1)), 1)


class _Period(NamedTuple):
    start: int
    end: int
    lost_ns: int


def with_causes_apart(ledger: pl.LazyFrame) -> pl.LazyFrame:
    """Leaves in `purged_ns` only what no other of the CAUSES has, so that they add up."""
    stored = ledger.collect_schema()
    absent = {name: pl.lit(0, pl.Int64) for name in PURGE_COLUMNS if name not in stored}
    rest = pl.col("purged_ns") - pl.sum_horizontal(PURGE_COLUMNS)
    return ledger.with_columns(**absent).with_columns(purged_ns=rest)


def worst_stretches(folder: Path, most: int) -> defaultdict[tuple[str, str], list[Stretch]]:
    """By member and role, the costliest first."""
    found: defaultdict[tuple[str, str], list[Stretch]] = defaultdict(list)
    for (member, role, cause), rows in _periods(folder).group_by("member", "role", "cause"):
        periods = [_Period(*row) for row in rows.sort("from")[:, -3:].iter_rows()]
        found[member, role] += (
            Stretch(
                start=part[0].start,
                end=part[-1].end,
                lost_ns=sum(period.lost_ns for period in part),
                cause=cause and CAUSE_NAMES.get(f"{cause}_ns", cause),
            )
            for run in _unbroken(periods)
            for part in _around_peaks(run)
        )
    for stretches in found.values():
        stretches.sort(key=lambda one: (-one.lost_ns, one.start, one.cause))
        del stretches[most:]
    return found


def stretches_note(stretches: list[Stretch], verdict: Verdict) -> str:
    note = "Seconds are added up over series."
    if not stretches[0].cause:
        note += " An earlier release stored this day, with times to five minutes and no causes."
    if verdict.percent_low is not None:
        note += " These are as captured, and a message that is missing may change them."
    return note


def _periods(folder: Path) -> pl.DataFrame:
    """Release 0.1 stored only how much each five minutes lost."""
    path = folder / LEDGER
    try:
        is_by_cause = PURGE_COLUMNS[0] in pl.scan_parquet(path, glob=False).collect_schema()
        path = folder / (UNQUOTED if is_by_cause else INTRADAY)
        rows = pl.read_parquet(path.read_bytes())
        if not is_by_cause:
            rows = rows.with_columns(
                pl.col("start").alias("from"),
                to=pl.col("start") + pl.duration(nanoseconds=BIN),
                cause=pl.lit(None, pl.String),
                unquoted_ns=pl.col("eligible_ns") - pl.col("quoted_ns"),
            )
        return rows.filter(pl.col("unquoted_ns") > 0).select(
            "member", "role", "cause", pl.col("from", "to").dt.epoch("ns"), "unquoted_ns"
        )
    except UNREADABLE:
        raise InputError(f"{path}: it cannot be read; replay that day again") from None


def _unbroken(periods: list[_Period]) -> Iterator[list[_Period]]:
    breaks = [
        at for at in range(1, len(periods)) if periods[at].start - periods[at - 1].end >= _BREAK
    ]
    return (periods[first:end] for first, end in pairwise([0, *breaks, len(periods)]))


def _around_peaks(run: list[_Period]) -> Iterator[list[_Period]]:
    """A short outage must stand out from a small loss that goes on all day."""
    if run:
        losses = [period.lost_ns for period in run]
        peak = losses.index(max(losses))
        first, end = peak + 1 - _reach(losses[peak::-1]), peak + _reach(losses[peak:])
        yield run[first:end]
        yield from _around_peaks(run[:first])
        yield from _around_peaks(run[end:])


def _reach(losses: list[int]) -> int:
    """How many periods from the peak on are like it, with one in which the outage ends."""
    alike = next((at for at, lost in enumerate(losses) if lost * _SPREAD < losses[0]), len(losses))
    edge, beyond = [*losses, 0, 0][alike : alike + 2]
    return alike + (edge > 2 * beyond)
