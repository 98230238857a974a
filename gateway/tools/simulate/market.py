"""The synthetic market: its series, members and reference files. Prices are in cents."""

from datetime import date, timedelta
from itertools import islice, product
from pathlib import Path
from string import ascii_uppercase

import numpy as np
import polars as pl
from numpy.typing import NDArray

from firmquote.codecs.opra.reserved_roots import TEST_ROOTS
from .plan import Plan

_EXPIRIES = 4
_STRIKE_STEPS = np.array([2500, 1000, 5000, 1250])  # the last needs OPRA's long quote


class Market:
    """Series are numbered class by class. A class's quoters are its specialist and the next few."""

    def __init__(self, plan: Plan, last_day: date) -> None:
        width = len(str(plan.members))
        self.members = [f"MM{number:0{width}}" for number in range(1, plan.members + 1)]
        # An SQF badge has four characters.
        self._stems = [name[-3:] if plan.protocol == "sqf" else name for name in self.members]
        roots = ("Z" + "".join(ending) for ending in product(ascii_uppercase, repeat=3))
        # A replay would set aside the quotes in a test symbol.
        self.roots = [root + "X" * (root in TEST_ROOTS) for root in islice(roots, plan.classes)]
        self.specialist = np.arange(plan.classes) % plan.members
        self.quoters = np.sort((self.specialist[:, None] + np.arange(plan.quoters)) % plan.members)

        self.underlying = np.arange(plan.series) * plan.classes // plan.series
        self.class_size = np.bincount(self.underlying)
        self.class_start = np.cumsum(self.class_size) - self.class_size
        self.place = np.arange(plan.series) - self.class_start[self.underlying]

        level, month = np.divmod(self.place // 2, _EXPIRIES)
        step = _STRIKE_STEPS[self.underlying % len(_STRIKE_STEPS)]
        self.call = self.place % 2 == 0
        self.expiry = np.array([_third_friday(last_day, n + 1) for n in range(_EXPIRIES)])[month]
        self.strike = 20_000 + level * step  # in thousandths

        above_stock = (level - self.class_size[self.underlying] // (4 * _EXPIRIES)) * step // 10
        intrinsic = np.clip(np.where(self.call, -above_stock, above_stock), 0, 9_000)
        self.value = intrinsic // 10 * 10 + 50 + 40 * month
        self.tick = np.where(self.value < 270, 5, 10)

    def series_of(self, underlying: int) -> range:
        start = int(self.class_start[underlying])
        return range(start, start + int(self.class_size[underlying]))

    def classes_of(self, member: int) -> NDArray[np.intp]:
        return np.flatnonzero((self.quoters == member).any(axis=1))

    def badges(self) -> list[str]:
        """Each member has two badges: A quotes the even classes and B the odd ones."""
        return [stem + letter for stem in self._stems for letter in "AB"]

    def terms(self) -> pl.DataFrame:
        return pl.DataFrame(
            {
                "root": pl.Series(self.roots).gather(self.underlying),
                "expiry": pl.Series(self.expiry).cast(pl.String),
                "call": self.call,
                "strike": self.strike,
            }
        )

    def symbols(self) -> pl.Series:
        symbol = pl.concat_str(
            pl.col("root").str.pad_end(6),
            pl.col("expiry").str.slice(2),
            pl.when("call").then(pl.lit("C")).otherwise(pl.lit("P")),
            pl.col("strike").cast(pl.String).str.zfill(8),
        )
        return self.terms().select(symbol).to_series()

    def write_series(self, folder: Path) -> None:
        listed = pl.DataFrame({"series": self.symbols(), "underlying": self.terms()["root"]})
        plain = listed.with_columns(quarterly=pl.lit("no"), adjusted=pl.lit("no"))
        (folder / "series.csv").write_bytes(plain.write_csv().encode())

    def write_members(self, folder: Path) -> None:
        badges = [f"{badge},{self.members[at // 2]}" for at, badge in enumerate(self.badges())]
        _write_lines(folder / "badges.csv", ["badge,member", *badges])
        assignments = [
            f"{member},{self.roots[at]},"
            f"{'specialist' if number == self.specialist[at] else 'market_maker'}"
            for number, member in enumerate(self.members)
            for at in self.classes_of(number)
        ]
        _write_lines(folder / "assignments.csv", ["member,underlying,role", *assignments])


def _write_lines(path: Path, lines: list[str]) -> None:
    path.write_bytes("".join(line + "\n" for line in lines).encode())


def _third_friday(after: date, months: int) -> int:
    """Returns the third Friday of the month that is `months` later, as YYYYMMDD."""
    year, month = divmod(after.year * 12 + after.month - 1 + months, 12)
    earliest = date(year, month + 1, 15)
    return int(f"{earliest + timedelta((4 - earliest.weekday()) % 7):%Y%m%d}")
