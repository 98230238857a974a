"""A delimited text file as batches of cells.

A CSV library gives neither a row's line nor its byte offset, and findings and errors need both.
"""

import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import polars as pl

from firmquote.codecs.table.cells import (
    LINE,
    OFFSET,
    OTHER,
    SPACES,
    Cells,
    column_named,
    nearest_column,
    shown,
)
from firmquote.codecs.table.headings import Layout
from firmquote.configs.errors import InputError
from .lines import HEAD_BYTES, Lines
from .plain import is_plain

_DELIMITERS = ",;\t|"
LEAST_PLAIN_ROWS = 5_000
HEADER_WITHIN = 100  # lines
_MAX_ROW_LINES = 1000
_BLANKS = SPACES + "\t\r\n\x1a"
_OPENED = r' *"(?:[^"]|"")*'
_BEYOND = "#beyond"


@dataclass(frozen=True)
class Header:
    line: int
    delimiter: str
    headings: list[str]
    above: list[str]  # the lines before it

    def cells_of(self, text: str) -> list[str]:
        return _split_line(text, self.delimiter)


def _cell_pattern(delimiter: str) -> str:
    """Returns a regular expression for one cell, with the delimiter before it."""
    return rf'[{delimiter}](?:{_OPENED}" *|[^{delimiter}]*)'


def _blank_as_null(text: pl.Expr) -> pl.Expr:
    return pl.when(text != "").then(text)


def _split_line(text: str, delimiter: str) -> list[str]:
    cells = (cell[1:] for cell in re.findall(_cell_pattern(delimiter), delimiter + text))
    return [cell.strip(_BLANKS).strip('"').strip(_BLANKS) for cell in cells]


def find_header(
    lines: Iterable[str], layout: Layout, delimiters: str = _DELIMITERS
) -> Header | None:
    """Finds the first line that lacks the fewest columns, and then has most by their own names."""
    top = [text[:HEAD_BYTES] for text in islice(lines, HEADER_WITHIN)]
    best, most = None, (-len(layout.missing([])), 0)
    for at, text in enumerate(top):
        for delimiter in sorted(delimiters, key=text.count, reverse=True):
            headings = _split_line(text, delimiter)
            if keys := layout.read(headings):
                score = -len(layout.missing(headings)), 1 + len({*keys} & {*layout.required})
                if score > most:
                    best, most = Header(at + 1, delimiter, headings, top[:at]), score
        if most == (0, 1 + len(layout.required)):
            break
    return best


def header_of(top: list[str], origin: str, layout: Layout, delimiters: str = _DELIMITERS) -> Header:
    header = find_header(top, layout, delimiters)
    if header is None:
        if top and top[0].startswith(("PK\x03\x04", "\u00d0\u00cf\x11")):
            cause = "it is a workbook, but locked, damaged or not .xlsx"
            raise InputError(f"{origin}: {cause}; save it as .xlsx or CSV, with no password")
        cause = "no header was found" if top else "it is empty"
        wanted = ",".join(layout.missing([]))
        raise InputError(f"{origin}: line 1: {cause}; begin with the line {wanted}")
    for column in layout.missing(header.headings):
        raise InputError(
            f"{origin}: line {header.line}: {no_column(column, header.headings, layout)}"
        )
    return header


def no_column(column: str, headings: list[str], layout: Layout) -> str:
    alike = [heading for heading in headings if nearest_column(heading, [column], 0.7)]
    if column in layout.stated.values():
        cure = f"did you mean {shown(alike[0])}?" if alike else "correct the entry, or its files"
        return f"there is no column {column!r}, which its [[tables]] entry names; {cure}"
    cure = f"rename {shown(alike[0])} to it" if alike else "add it"
    return f"there is no column {column!r}; {cure}, or name its heading under [[tables]]"


class Sheet:
    """Splits lines into cells. Pass a file's batches to `cells` in order, then call `finish`."""

    def __init__(
        self, origin: str, header: Header, columns: Collection[str], *, keeps_others: bool
    ) -> None:
        self._origin = origin
        self.header = header
        self.places: dict[str, int] = {}
        for at, heading in enumerate(header.headings):
            column = column_named(heading, columns)
            if column in self.places:
                raise InputError(
                    f"{origin}: line {header.line}: two columns are {column!r}; keep one"
                )
            if column:
                self.places[column] = at
        self._ignored = tuple(
            name for at, name in enumerate(header.headings) if at not in self.places.values()
        )
        self._headings = {column: header.headings[at] for column, at in self.places.items()}
        self._others: dict[str, int] = {}
        for at, heading in enumerate(header.headings):
            if keeps_others and at not in self.places.values():
                while OTHER + heading in self._others:  # Ignored columns may share a heading.
                    heading += " "
                self._others[OTHER + heading] = at
        mark = header.delimiter
        cell = rf'(?:{_OPENED}" *| *(?:[^" {mark}][^{mark}]*)?)'
        self._whole_row = rf"^(?:{cell}[{mark}])*{cell}[\r\n]*$"
        self._open_row = re.compile(rf"(?:{cell}[{mark}])*{_OPENED}")
        self._waiting: pl.DataFrame | None = None  # a row whose quotation is still open

    def cells(self, lines: Lines) -> Cells:
        frame = self._split_plain(lines) if self.is_plain(lines) else None
        frame = self._split(lines.frame) if frame is None else frame
        frame = frame.filter(pl.col(LINE) > self.header.line)
        # Files joined end to end repeat their header.
        headings = (frame[name] == heading for name, heading in self._headings.items())
        return Cells(
            frame.filter(~pl.all_horizontal(headings).fill_null(False)),
            self._origin,
            self.header.delimiter,
            ignored=self._ignored,
            headings=self._headings,
        )

    def is_plain(self, lines: Lines) -> bool:
        """Whether there are many rows, with no cell quoted or padded and no row blank or long."""
        if not lines.ascii or len(lines.places) < LEAST_PLAIN_ROWS or self._waiting is not None:
            return False
        text, header = np.frombuffer(lines.ascii, np.uint8), self.header
        return is_plain(text, ord(header.delimiter), len(header.headings) * len(lines.places))

    def _split_plain(self, lines: Lines) -> pl.DataFrame | None:
        mark, places = self.header.delimiter, self.places | self._others
        schema = {str(at): pl.String for at in range(len(self.header.headings))}
        try:
            frame = pl.read_csv(lines.ascii, has_header=False, separator=mark, schema=schema)
        except pl.exceptions.PolarsError:  # A short row has made up for a long one.
            return None
        return lines.places.with_columns(**{name: frame[str(at)] for name, at in places.items()})

    def _split(self, lines: pl.DataFrame) -> pl.DataFrame:
        lines = lines.filter(pl.col(LINE) > self.header.line)
        if self._waiting is not None:
            lines, self._waiting = pl.concat([self._waiting, lines]), None
        quoted = lines["text"].str.contains('"', literal=True).any()
        if quoted:
            lines = self._joined(lines)
        content = lines["text"].str.strip_chars_start(_BLANKS + self.header.delimiter)
        if quoted:
            content = content.str.replace(rf'^(?:"\s*"|[\s{self.header.delimiter}])*$', "")
        lines = lines.filter(content != "")
        parts = lines.with_columns(parts=self._parts(pl.col("text"), quoted))
        columns = self._columns(pl.col("parts"), quoted)
        frame = parts.lazy().select(LINE, OFFSET, *columns).collect(engine="in-memory")
        self._refuse_long_rows(frame)
        return frame.drop(_BEYOND)

    def finish(self) -> None:
        if self._waiting is not None:
            raise self._misquoted(self._waiting[LINE][0])

    def _parts(self, text: pl.Expr, quoted: bool) -> pl.Expr:
        mark = self.header.delimiter
        return (
            (mark + text).str.extract_all(_cell_pattern(mark)) if quoted else text.str.split(mark)
        )

    def _columns(self, parts: pl.Expr, quoted: bool) -> Iterator[pl.Expr]:
        mark, width = self.header.delimiter, len(self.header.headings)
        for column, at in (self.places | self._others).items():
            cell = parts.list.get(at, null_on_oob=True)
            if quoted:
                cell = cell.str.slice(1).str.strip_chars(_BLANKS)
                inside = cell.str.slice(1).str.head(-1).str.replace_all('""', '"', literal=True)
                cell = pl.when(cell.str.starts_with('"')).then(inside).otherwise(cell)
            yield _blank_as_null(cell.str.strip_chars(_BLANKS)).alias(column)
        yield (
            parts.list.slice(width)
            .list.join("")
            .str.strip_chars(_BLANKS + mark + '"')
            .alias(_BEYOND)
        )

    def _refuse_long_rows(self, frame: pl.DataFrame) -> None:
        long = frame.filter(pl.col(_BEYOND) != "")
        if long.height:
            cause = f"{shown(long[_BEYOND][0])} is beyond the header's last column"
            cure = f"put a cell that holds {self.header.delimiter!r} in quotation marks"
            raise InputError(f"{self._origin}: line {long[LINE][0]}: {cause}; {cure}")

    def _joined(self, lines: pl.DataFrame) -> pl.DataFrame:
        """A quoted cell may hold line breaks. Its row takes the place of its first line."""
        texts = lines["text"]
        rows: dict[int, str | None] = {}
        for start in (~texts.str.contains(self._whole_row)).arg_true():
            if start in rows:
                continue
            text, end = texts[start], start + 1
            while self._open_row.fullmatch(text) and end - start < _MAX_ROW_LINES:
                if end == len(texts):
                    self._waiting = lines.slice(start)
                    break
                text, end = text + texts[end], end + 1
            if self._waiting is None and not re.match(self._whole_row, text):
                raise self._misquoted(lines[LINE][start])
            rows |= dict.fromkeys(range(start, end))
            rows[start] = text if self._waiting is None else None
        if not rows:
            return lines
        joined = texts.clone().scatter(list(rows), pl.Series(list(rows.values()), dtype=pl.String))
        return lines.with_columns(joined).drop_nulls("text")

    def _misquoted(self, line: int) -> InputError:
        cause = "a quotation mark opens a cell but does not close it"
        return InputError(f"{self._origin}: line {line}: {cause}; close it, and double any inside")
