"""Rule 1014(b)(ii)(D), the older duty, which counts covered series and not seconds."""

from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction
from math import ceil

import polars as pl
from msgspec.structs import replace

from firmquote.configs.errors import UsageError
from firmquote.configs.settings import Counting
from ..text import rounded, shown_percent, some_of
from ..verdicts import Verdict
from .formula import SINCE_FIRST_QUOTE, Formula

_WHOLE = 1_000_000  # Percentages have up to four decimals, so they are whole millionths.


class CoveredSeries(Formula):
    """A share of the member's series must be covered, all classes together."""

    needs_first_quote = True

    @property
    def rule(self) -> Counting:
        if self.counting is None:
            raise UsageError(
                "a formula that counts series needs [counting]; copy it from phlx-1014"
            )
        return self.counting

    @property
    def line_percent(self) -> Decimal:
        return self.rule.covered_percent

    @property
    def note(self) -> str:
        return (
            f"A series is covered if it was quoted for {self.line_percent:f}% of its eligible "
            "time. The margin is what was covered, less what was required."
        )

    @property
    def uncovered(self) -> pl.Expr:
        return ~self._is_covered("eligible_ns")

    def judge_day(self, ledger: pl.DataFrame, by_time: Verdict) -> Verdict:
        covered, counted, _ = self._classes(ledger).drop("underlying").sum().row(0)
        return self._counted(by_time, covered, counted, counted)

    def explain(self, ledger: pl.DataFrame) -> Iterator[str | tuple[str, pl.DataFrame]]:
        if short := ledger.filter(pl.col("eligible_ns") > 0, self.uncovered)["series"].to_list():
            yield f"Quoted under {self.line_percent:f}% of the time: {some_of(short)}."

    def _counted(self, verdict: Verdict, covered: int, counted: int, base: int) -> Verdict:
        """The required percentage is taken of `base`."""
        required = self.duty.required_percent
        needed = ceil(Fraction(required) * base / 100)
        return replace(
            verdict,
            percent=shown_percent(Fraction(100 * covered, counted), required),
            verdict="pass" if covered >= needed else "fail",
            covered=covered,
            needed=needed,
            counted=counted,
        )

    def _is_covered(self, eligible: str) -> pl.Expr:
        quoted, whole = pl.col("quoted_ns").cast(pl.Int128), pl.col(eligible).cast(pl.Int128)
        return quoted * _WHOLE >= whole * int(self.line_percent * _WHOLE / 100)

    def _classes(self, ledger: pl.DataFrame, eligible: str = "eligible_ns") -> pl.DataFrame:
        """For each class with eligible time: its covered series, all of them, and what it needs."""
        classes = ledger.filter(pl.col(eligible) > 0).group_by("underlying")
        counted = pl.col("counted")
        share = (counted * int(self.rule.class_percent * _WHOLE / 100) + _WHOLE - 1) // _WHOLE
        return classes.agg(
            covered=self._is_covered(eligible).sum(), counted=pl.len().cast(pl.Int64)
        ).with_columns(needed=pl.min_horizontal(share, counted - self.rule.class_allowance).clip(0))

    def _short(self, ledger: pl.DataFrame, eligible: str) -> pl.DataFrame:
        return self._classes(ledger, eligible).filter(pl.col("covered") < pl.col("needed"))


class SeriesByClass(CoveredSeries):
    """The member's covered series must reach the sum of what its classes need."""

    def judge_day(self, ledger: pl.DataFrame, by_time: Verdict) -> Verdict:
        covered, counted, base = self._classes(ledger).drop("underlying").sum().row(0)
        verdict, places = self._counted(by_time, covered, counted, base), 2
        share, required = (Fraction(100 * part, counted) for part in (covered, verdict.needed or 0))
        while share < required and rounded(share, places) == rounded(required, places):
            places += 1
        percent, required_percent = rounded(share, places), rounded(required, places)
        return replace(verdict, percent=percent, required_percent=required_percent)

    def explain(self, ledger: pl.DataFrame) -> Iterator[str | tuple[str, pl.DataFrame]]:
        yield from super().explain(ledger)
        allowed = self.rule.class_allowance
        yield f"A class may leave {allowed} series uncovered, or more if it is large."
        for column, when in (
            ("eligible_ns", "all day"),
            (SINCE_FIRST_QUOTE, "since the first quote"),
        ):
            if len(short := self._short(ledger, column).sort("underlying")):
                rows = short.select(
                    Class="underlying", Series="counted", Covered="covered", Needed="needed"
                )
                yield f"Classes short of what they need, {when}: {len(short):,}", rows


class CoveredClasses(SeriesByClass):
    """A share of the classes must have what they need, as must each from its first quote on."""

    def judge_day(self, ledger: pl.DataFrame, by_time: Verdict) -> Verdict:
        counted, short = len(self._classes(ledger)), len(self._short(ledger, SINCE_FIRST_QUOTE))
        covered = counted - len(self._short(ledger, "eligible_ns"))
        verdict = self._counted(by_time, covered, counted, counted)
        return replace(verdict, verdict="fail" if short else verdict.verdict, classes_short=short)
