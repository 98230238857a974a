"""A table in any format, as batches of cells under the standard columns."""

import re
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import islice
from pathlib import Path

import numpy as np
import polars as pl

from firmquote.codecs.jit import Rows
from firmquote.codecs.table.arrange import arranged, renamed
from firmquote.codecs.table.cells import LINE, OFFSET, OTHER, Cells, column_named, shown
from firmquote.codecs.table.habits import Habits, Proof
from firmquote.codecs.table.headings import Layout
from firmquote.codecs.table.jsonl import json_cells, with_other_keys
from firmquote.codecs.table.plain_rows import column_uses, hashed_rows
from firmquote.codecs.table.repeats import Hashed
from firmquote.configs.errors import InputError
from ..captures.decompress import open_capture
from .lines import HEAD_BYTES, Lines, head_lines, read_lines
from .sheet import Sheet, no_column
from .source import Source, is_workbook, open_source

PARQUET_ROWS = 400_000  # read at once, since each read decodes whole row groups
_FOOTER = re.compile(
    r"(?i)\W*(file creation|(report |file )?(created|generated|exported|printed|run)\b.*\d|as of\b"
    r"|end of (file|report|list|data)|(grand )?total\b.*[ :]\d|(row|record)s?( count)? ?[:=]"
    r"|\d[\d,]* (rows?|records?)\b)"
)

Batches = Iterator[tuple[Cells, int]]  # each with the count of bytes read so far


def format_of_table(path: Path) -> str:
    """Returns csv, jsonl, parquet or xlsx, for a file that is known to be a table."""
    with open_capture(path) as stream:
        head = stream.read(HEAD_BYTES)
    if head.startswith(b"PAR1"):
        return "parquet"
    if is_workbook(head):
        return "xlsx"
    return "jsonl" if re.match(r'\s*(\[\s*)?\{\s*"', "\n".join(head_lines(head))) else "csv"


@dataclass(frozen=True)
class Table:
    path: Path
    format: str
    layout: Layout
    date_order: str | None = None
    keeps_others: bool = False  # whether the cells of ignored columns are wanted too
    keeps_floats: bool = True  # among those, in Parquet, where each column takes time to read
    # It is shown each batch of a sheet's lines before they are split.
    check: Callable[[Source, Lines], None] = lambda _source, _lines: None
    notices: list[str] = field(default_factory=list)
    _whole: "Table | None" = None  # of which it is some columns

    def narrowed(self, columns: Collection[str]) -> "Table":
        """The same table with fewer columns, which is quicker to read."""
        return replace(self, layout=self.layout.narrowed(columns), keeps_others=False, _whole=self)

    def batches(self) -> Batches:
        habits = self._habits()
        for cells, consumed in self.as_written():
            yield arranged(replace(cells, habits=habits), self.layout, self.notices), consumed

    def hashed_batches(self) -> Iterator[tuple[Cells | Hashed, int]]:
        """Like `batches`, but plain lines of events are cut into cells only when asked for."""
        if self.format != "csv":
            yield from self.batches()
            return
        habits = self._habits()

        def cells_of(sheet: Sheet, lines: Lines, rows: Rows | None = None) -> Cells:
            cells = renamed(sheet.cells(lines if rows is None else lines.only(rows)), self.layout)
            return arranged(replace(cells, habits=habits), self.layout, self.notices)

        for sheet, lines in self._lines():
            header, hashed, cut = sheet.header, None, partial(cells_of, sheet, lines)
            chosen = self.layout.chosen(sheet.places)
            columns = {column: sheet.places[key] for column, key in chosen.items()}
            uses = column_uses(columns, header.headings, with_values=self._whole is None)
            is_direct = lines.places[LINE][0] > header.line and not self.layout.symbols(
                sheet.places
            )
            if uses is not None and is_direct and sheet.is_plain(lines):
                text, offsets = np.frombuffer(lines.ascii, np.uint8), lines.places[OFFSET]
                hashed = hashed_rows(text, offsets.to_numpy(), header.delimiter, uses, cut)
            yield hashed or cut(), lines.consumed

    def whole(self) -> Cells:
        parts = [with_other_keys(cells) for cells, _ in self.as_written()]
        if not parts:
            raise InputError(f"{self.path}: it is empty; export it again")
        # In JSON Lines, a later batch may have keys that an earlier one lacks.
        frame = pl.concat([part.frame for part in parts], how="diagonal", rechunk=True)
        cells = replace(
            parts[0],
            frame=frame,
            habits=self._habits(),
            headings={key: name for part in parts for key, name in part.headings.items()},
        )
        return arranged(_without_footer(cells, self.notices), self.layout, self.notices)

    def as_written(self) -> Batches:
        return ((renamed(cells, self.layout), consumed) for cells, consumed in self._raw())

    def sample(self) -> dict[str, pl.Series]:
        """The text in the first batch of rows, by heading. It needs `keeps_others`."""
        texts = {}
        for raw, _ in islice(self._raw(), 1):
            cells = with_other_keys(raw)
            for column in cells.frame.drop(LINE, OFFSET):
                heading = cells.headings.get(column.name, column.name.removeprefix(OTHER))
                with suppress(InputError):  # It holds lists or bytes.
                    texts[heading] = cells.text(column.name).drop_nulls()
        return texts

    def _raw(self) -> Batches:
        return {"jsonl": self._json, "parquet": self._parquet}.get(self.format, self._sheet)()

    def _habits(self) -> Habits:
        whole = self._whole or self
        proof = cache(lambda: Proof.of(cells.frame for cells, _ in whole.as_written()))
        if not (own := self.layout.mapping):
            return Habits(proof, self.date_order)
        scales = own.price_scale, own.strike_scale
        return Habits(proof, self.date_order, own.time_unit, own.time_zone, *scales)

    def _sheet(self) -> Batches:
        return ((sheet.cells(lines), lines.consumed) for sheet, lines in self._lines())

    def _lines(self) -> Iterator[tuple[Sheet, Lines]]:
        with open_source(self.path, self.layout) as source:
            keys = self.layout.read(source.header.headings)
            sheet = Sheet(source.origin, source.header, keys, keeps_others=self.keeps_others)
            for lines in source.lines:
                self.check(source, lines)
                yield sheet, lines
            sheet.finish()

    def _json(self) -> Batches:
        seen: set[str] = set()
        with open_capture(self.path) as stream:
            for lines in read_lines(stream, str(self.path)):
                cells = json_cells(lines.frame, str(self.path), self.layout.keys, self.keeps_others)
                seen |= {*cells.headings.values(), *cells.ignored}
                yield cells, lines.consumed
        if seen:
            self._refuse_missing(sorted(seen))

    def _parquet(self) -> Batches:
        path = self.path
        with open_capture(path) as stream:
            size = path.stat().st_size
            with parquet_errors(path):
                table = pl.scan_parquet(stream)
                schema = table.collect_schema()
                headings = schema.names()
                count = table.select(pl.len()).collect().item()
            self._refuse_missing(headings)
            keys = self.layout.read(headings)
            named = {heading: key for heading in headings if (key := column_named(heading, keys))}
            for key in keys:
                if list(named.values()).count(key) > 1:
                    raise InputError(f"{path}: two columns are {key!r}; keep one")
            ignored = tuple(heading for heading in headings if heading not in named)
            others = {
                heading: OTHER + heading
                for heading in ignored
                if self.keeps_others and not self.layout.ignores(heading)
                if self.keeps_floats or not schema[heading].is_float()
            }
            table = table.select(
                pl.nth(headings.index(heading)).alias(key)
                for heading, key in (named | others).items()
            )
            spelt = {key: heading for heading, key in named.items()}
            for start in range(0, max(count, 1), PARQUET_ROWS):
                with parquet_errors(path):
                    rows = table.slice(start, PARQUET_ROWS).collect()
                numbers = pl.int_range(start, start + rows.height, dtype=pl.Int64)
                rows = rows.with_columns(numbers.alias(OFFSET), numbers.alias(LINE))
                cells = Cells(rows, str(path), row_word="row", ignored=ignored, headings=spelt)
                yield cells, size * (start + rows.height) // count if count else size

    def _refuse_missing(self, headings: list[str]) -> None:
        for column in self.layout.missing(headings):
            raise InputError(f"{self.path}: {no_column(column, headings, self.layout)}")


def _without_footer(cells: Cells, notices: list[str]) -> Cells:
    """An export may end with lines about itself, each in one cell."""
    while cells.delimiter and len(cells):
        last = cells.frame.drop(LINE, OFFSET).row(-1, named=True)
        texts = {
            text
            for name, text in last.items()
            if text and (name in cells.headings or name.startswith(OTHER))
        }
        if len(texts) != 1 or not _FOOTER.match(footer := texts.pop()):
            break
        notices.append(f"the footer {shown(footer)} on line {cells.frame[LINE][-1]} is skipped")
        cells = replace(cells, frame=cells.frame.head(-1))
    return cells


@contextmanager
def parquet_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        cause = shown(str(error).partition("\n")[0])
        raise InputError(f"{path}: not readable as Parquet ({cause}); export it again") from None
