"""How one file writes its dates, times and numbers: as its owner says, or as its cells prove."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import polars as pl

from firmquote.configs.tables import NEW_YORK
from . import spellings

_DATES = ("time", "since", "until", "start", "end", "from", "to", "added", "expiry")
_NUMBERS = (
    *("bid", "bid_size", "ask", "ask_size", "price", "size", "strike", "min_size"),
    *("mitigation_percent", "intraday_width", "opening_multiplier"),
)
_NUMERIC_DATE = r"(?:^|\s)([0-9]{1,2}[-/.][0-9]{1,2}[-/.](?:[0-9]{4}|[0-9]{2}))(?:$|[^0-9])"
_EITHER_MARK = r"^\D*[1-9][0-9]{0,2}[.,][0-9]{3}\D*$"
_DECIMAL_POINT = r"^[^.]*\.[0-9]+\D*$|,[0-9]{3},"
_DECIMAL_COMMA = r"^[^,]*,[0-9]+\D*$|\.[0-9]{3}\."


@dataclass
class Proof:
    orders: dict[str, set[str]] = field(default_factory=dict)  # that all dates allow, by their mark
    decimal_marks: set[str] = field(default_factory=set)
    strikes: set[float] = field(default_factory=set)

    @classmethod
    def of(cls, batches: Iterable[pl.DataFrame]) -> "Proof":
        proof = cls()
        for frame in batches:
            for cells in frame:
                if cells.name in _DATES and cells.dtype == pl.String:
                    proof._add_dates(cells)
                elif cells.name in _NUMBERS and (
                    cells.dtype == pl.String or cells.dtype.is_numeric()
                ):
                    proof._add_numbers(cells.drop_nulls().unique().cast(pl.String))
        return proof

    def _add_dates(self, cells: pl.Series) -> None:
        for text in cells.str.extract(_NUMERIC_DATE).drop_nulls().unique():
            if allowed := {order for order, _ in spellings.days(text)}:
                self.orders[_mark(text)] = self.orders.get(_mark(text), allowed) & allowed

    def _add_numbers(self, text: pl.Series) -> None:
        telling = text.filter(~text.str.contains(_EITHER_MARK))
        for mark, pattern in ((".", _DECIMAL_POINT), (",", _DECIMAL_COMMA)):
            if telling.str.contains(pattern).any():
                self.decimal_marks.add(mark)
        if text.name == "strike":
            self.strikes |= strikes_in(text)


def strikes_in(text: pl.Series) -> set[float]:
    """As they are written. Eight digits that begin with a zero are known to be thousandths."""
    text = text.unique().str.replace(r"^0[0-9]{7}$", "").str.strip_prefix("$")
    text = text.str.replace_all(r",([0-9]{3})\b", "${1}").str.replace(",", ".")
    return {*text.cast(pl.Float64, strict=False).drop_nans().drop_nulls()} - {0}


def _mark(date: str) -> str:
    """Dates with full stops say nothing of those with slashes, which may come from elsewhere."""
    return re.sub(r"[^-/.]", "", date)[:1]


@dataclass(frozen=True)
class Habits:
    proof: Callable[[], Proof] = Proof  # It reads the whole file, so it is asked only in doubt.
    date_order: str | None = None
    time_unit: str = "ns"
    time_zone: str = NEW_YORK
    price_scale: int = 1
    strike_scale: int | None = None

    def orders(self, date: str) -> set[str]:
        """The orders that a date like this may be in. The file's own dates outrank the setting."""
        allowed = self.proof().orders.get(_mark(date), {"mdy", "dmy", "ymd"})
        return {self.date_order} if self.date_order and self.date_order in allowed else allowed

    def groups_with(self, mark: str) -> bool:
        """A mark groups thousands if the file has only the other before its decimals."""
        return self.proof().decimal_marks == {".", ","} - {mark}
