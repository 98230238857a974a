"""A batch of table rows, read column by column into exact values."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import lru_cache
from typing import Any, NoReturn

import polars as pl

from firmquote.configs.errors import InputError, suggestion
from ..catalog import MAX_NAME_BYTES
from ..events import DOLLAR, MAX_PRICE, MAX_SIZE, PRICE_DECIMALS
from . import spellings
from .habits import Habits

LINE, OFFSET = "#line", "#offset"  # beside the cells: where each row is in its file
OTHER = "#other "  # before the heading of a column that is kept, but not read
NO_VALUE = r"^(?i:nan|nat|n/?a|null)$"
# NA, NAN and NAT are stocks' symbols, so a name has fewer ways to be blank than a number has.
NULLS = ("NULL", "Null", "null", "(null)", "\\N")
NO_NAMES = (*NULLS, "N/A", "n/a", "N/a", "NaN", "nan", "None", "<NA>", "-", "--")
SPACES = " \u00a0\u200b\ufeff"
_FORMULA = r"'*[=+\-@\t\r]"
_SHOWN_CHARACTERS = 60


def spreadsheet_text(text: pl.Expr) -> pl.Expr:
    """Text that a spreadsheet would run as a formula gains a leading apostrophe.

    So does such text that already has apostrophes before it, which makes the step reversible.
    """
    return pl.when(text.str.contains(f"^{_FORMULA}")).then("'" + text).otherwise(text)


@lru_cache(4096)
def plain_word(text: str) -> str:
    """Drops case, spaces, hyphens and underscores from a column's name or a keyword."""
    return re.sub(r"[\s_\-\u200b\ufeff]", "", text).lower()


def column_named(heading: str, columns: Iterable[str]) -> str | None:
    word = plain_word(heading)
    return next((column for column in columns if plain_word(column) == word), None)


def nearest_column(heading: str, columns: Collection[str], likeness: float) -> str | None:
    by_word = {plain_word(column): column for column in columns}
    nearest = get_close_matches(plain_word(heading), by_word, n=1, cutoff=likeness)
    return by_word[nearest[0]] if nearest else None


def shown(value: object) -> str:
    text = str(value)
    return repr(text if len(text) <= _SHOWN_CHARACTERS else text[:_SHOWN_CHARACTERS] + "...")


@dataclass(frozen=True)
class Cells:
    """Each reader gives null for a blank cell, and raises InputError for a bad one."""

    frame: pl.DataFrame
    origin: str
    delimiter: str | None = None  # of a CSV file
    row_word: str = "line"
    ignored: tuple[str, ...] = ()  # the headings of columns that nothing reads
    headings: Mapping[str, str] = field(default_factory=dict)  # by column, as the file has them
    habits: Habits = field(default_factory=Habits)
    _texts: dict[str, pl.Series] = field(default_factory=dict, init=False, compare=False)

    def __len__(self) -> int:
        return self.frame.height

    def __contains__(self, column: str) -> bool:
        return column in self.frame.columns

    def place(self, row: int) -> str:
        return f"{self.origin}: {self.row_word} {self.frame[LINE][row]}"

    def fail(self, row: int, column: str, complaint: str) -> NoReturn:
        value = self.text(column)[row]
        subject = "a blank cell" if value is None else shown(value)
        heading = self.headings.get(column, column)
        heading = column if column_named(heading, [column]) else shown(heading)
        raise InputError(f"{self.place(row)}, column {heading}: {subject} {complaint}")

    def refuse(self, wrong: pl.Series, column: str, complaint: str) -> None:
        if wrong.any():
            self.fail(wrong.arg_true()[0], column, complaint)

    def require(self, *columns: str) -> None:
        for column in columns:
            self.refuse(self.text(column).is_null(), column, "is not allowed here; fill it in")

    def where(self, used: Mapping[str, pl.Series]) -> "Cells":
        """Returns the same rows, with each named column blank outside its mask."""
        kept = [pl.when(used[name]).then(name).alias(name) for name in used if name in self]
        return replace(self, frame=self.frame.with_columns(kept))

    def with_column(self, column: str, values: pl.Series | pl.Expr) -> "Cells":
        return replace(self, frame=self.frame.with_columns(values.alias(column)))

    def is_blank(self, column: str) -> pl.Series:
        """For a column of numbers or dates, in which NaN and n/a are no value."""
        return self.text(column).str.contains(NO_VALUE).fill_null(True)

    def without_no_names(self, *columns: str, words: Collection[str] = NO_NAMES) -> "Cells":
        """Returns the same rows, with NULL and the like as blanks in these columns of names."""
        texts = (name for name in columns if name in self and not self.is_float(name))
        named = {name: ~self.text(name).is_in(words) for name in texts}
        named = {name: rows for name, rows in named.items() if not rows.all()}
        return self.where(named) if named else self

    def is_float(self, column: str) -> bool:
        return column in self and self.frame[column].dtype.is_float()

    def text(self, column: str) -> pl.Series:
        if column not in self._texts:
            self._texts[column] = self._as_text(column)
        return self._texts[column]

    def _as_text(self, column: str) -> pl.Series:
        if column not in self or self.frame[column].null_count() == len(self):
            return pl.Series(column, dtype=pl.String).extend_constant(None, len(self))
        cells = self.frame[column]
        if self.delimiter:
            return cells
        if cells.dtype == pl.Time:
            return cells.dt.to_string("%H:%M:%S%.f")
        try:
            text = (cells.fill_nan(None) if cells.dtype.is_float() else cells).cast(pl.String)
        except pl.exceptions.PolarsError:
            cause = f"{cells.dtype.base_type()} cannot be read as text; store text or numbers"
            raise InputError(f"{self.origin}: column {column}: {cause}") from None
        distinct = text.unique(maintain_order=True)  # cells repeat, and few need trimming
        if distinct.str.contains(f"^[{SPACES}]|[{SPACES}]$|^$").any():
            return text.str.strip_chars(SPACES).replace("", None)
        return text

    def each(
        self, column: str, text: pl.Series, read: Callable[[str], Any], dtype: pl.DataType
    ) -> pl.Series:
        """Calls `read` once for each distinct text, and reports its ValueError at that cell."""
        distinct = text.drop_nulls().unique(maintain_order=True)
        if distinct.is_empty():
            return pl.Series(column, dtype=dtype).extend_constant(None, len(self))
        values = []
        for spelling in distinct:
            try:
                values.append(read(spelling))
            except ValueError as error:
                self.fail((text == spelling).arg_true()[0], column, str(error))
        return pl.Series(text.name, values, dtype).gather(
            text.cast(pl.Enum(distinct)).to_physical()
        )

    def choices(self, column: str, meanings: Mapping[str, Any], dtype: pl.DataType) -> pl.Series:
        by_word = {plain_word(word): meaning for word, meaning in meanings.items()}

        def meaning_of(text: str) -> Any:
            if plain_word(text) not in by_word:
                raise ValueError(f"is not known; {suggestion(text.lower(), meanings)}")
            return by_word[plain_word(text)]

        return self.each(column, self.text(column), meaning_of, dtype)

    def names(self, column: str) -> pl.Series:
        text = self.text(column)
        if self.is_float(column):
            text = self._whole_floats(column)
        if self.delimiter and text.str.starts_with("'").any():
            text = text.str.replace(f"^'({_FORMULA})", "${1}")
        too_long = text.str.len_bytes() > MAX_NAME_BYTES
        self.refuse(too_long, column, f"is longer than {MAX_NAME_BYTES} bytes; shorten it")
        return text

    def _whole_floats(self, column: str) -> pl.Series:
        """A data frame turns whole numbers into floats as soon as one is missing."""
        floats = self.frame[column].fill_nan(None)
        exact_below = 2**53 if floats.dtype == pl.Float64 else 2**24
        inexact = (floats.abs() >= exact_below) | (floats != floats.floor())
        self.refuse(inexact, column, "is a float that may have lost digits; store it as text")
        return floats.cast(pl.Int64).cast(pl.String)

    def prices(self, column: str) -> pl.Series:
        if self.habits.price_scale == 1:
            return self.numbers(column, PRICE_DECIMALS, MAX_PRICE, unit="$")
        unit = DOLLAR // self.habits.price_scale
        return self.numbers(column, 0, MAX_PRICE // unit, groups=True) * unit

    def sizes(self, column: str) -> pl.Series:
        return self.numbers(column, 0, MAX_SIZE, groups=True)

    def numbers(
        self, column: str, decimals: int, most: int, unit: str = "", *, groups: bool = False
    ) -> pl.Series:
        """Reads numbers as integers, in units of the last decimal place. `most` is in those.

        With `groups`, 1,200 or 1.200 is read where the file's other numbers show what its mark is.
        """
        if (typed := self._typed_numbers(column, decimals, most)) is not None:
            return typed
        text = self.text(column)
        if text.null_count() == len(text):
            return text.cast(pl.Int64)
        limit = f"{most // 10**decimals}.{most % 10**decimals:0{decimals}}".rstrip("0").rstrip(".")
        rounds = decimals > 0 and self.is_float(column)
        text = self._without_grouping_points(column, text, decimals, groups)

        def read(spelling: str) -> int | None:
            if re.match(NO_VALUE, spelling):
                return None
            if groups and re.fullmatch(r"\$?[1-9]\d{0,2},\d{3}", spelling):
                spelling = spelling.replace(",", "") if self.habits.groups_with(",") else spelling
            return min(spellings.scaled(spelling, decimals, unit=unit, rounds=rounds), most + 1)

        fraction = rf"(\.[0-9]{{1,{decimals}}})?" if decimals else ""
        plain = text.str.contains(rf"^[0-9]{{1,9}}{fraction}$").fill_null(True)
        exact = text.set(~plain, None).cast(pl.Decimal(18, decimals)).to_physical().cast(pl.Int64)
        if not plain.all():
            exact = exact.fill_null(self.each(column, text.set(plain, None), read, pl.Int64()))
        self.refuse(exact > most, column, f"is above the limit of {limit}; write at most that")
        return exact

    def _typed_numbers(self, column: str, decimals: int, most: int) -> pl.Series | None:
        """Integers and decimals that are all in range need no reading as text."""
        dtype = self.frame.schema.get(column)
        scale = dtype.scale if isinstance(dtype, pl.Decimal) else 0
        if not (dtype and (dtype.is_integer() or dtype.is_decimal())) or scale > decimals:
            return None
        digits, unit = self.frame[column].to_physical(), 10 ** (decimals - scale)
        exact = digits.cast(pl.Int64, strict=False)
        fits = exact.null_count() == digits.null_count() and exact.is_between(0, most // unit).all()
        return exact * unit if fits else None

    def _without_grouping_points(
        self, column: str, text: pl.Series, decimals: int, groups: bool
    ) -> pl.Series:
        """Where the comma is the decimal mark, files have semicolons and 1.000 is a thousand."""
        if self.delimiter == ";" or (self.delimiter not in (None, ",") and not decimals):
            doubtful = text.str.contains(r"^[1-9][0-9]{0,2}\.[0-9]{3}$")
            if doubtful.any():
                if groups and self.habits.groups_with("."):
                    return text.str.replace(r"^([1-9][0-9]{0,2})\.([0-9]{3})$", "${1}${2}")
                self.refuse(doubtful, column, spellings.two_numbers(text.filter(doubtful)[0]))
        return text
