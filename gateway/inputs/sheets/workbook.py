"""An .xlsx workbook, whose table is handed on as the lines of a CSV file.

openpyxl has no public way to a streamed sheet's merged cells or to unrounded times, which is why
pyproject.toml holds it to one minor version.
"""

import re
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from io import BytesIO
from itertools import islice
from typing import Any, NoReturn
from zipfile import ZipFile

import openpyxl
import polars as pl
from openpyxl.utils import get_column_letter, range_boundaries

from firmquote.codecs.table.cells import LINE, OFFSET, column_named, shown
from firmquote.codecs.table.headings import Layout
from firmquote.configs.errors import InputError
from .lines import Lines
from .sheet import HEADER_WITHIN, Header, find_header
from .workbook_cells import cell_text

MAX_UNPACKED_BYTES = 2 << 30
_BATCH_ROWS = 20_000
_PIECE_BYTES = 1 << 20
_MERGED = re.compile(rb"mergeCell\s+ref=[\"']([A-Z]+\d+:[A-Z]+\d+)[\"']")
_NEVER_CALCULATED = re.compile(rb"fullCalcOnLoad=[\"'](1|true)")


class Workbook:
    def __init__(self, content: bytes, origin: str) -> None:
        self._content, self._origin = content, origin
        with self._errors(), ZipFile(BytesIO(content)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
                limit = f"{MAX_UNPACKED_BYTES >> 30} GiB"
                raise InputError(f"{origin}: it unpacks to more than {limit}; save it as CSV")
            # Programs that write formulas store 0 for each, and ask a spreadsheet to calculate.
            self._calculated = not _NEVER_CALCULATED.search(archive.read("xl/workbook.xml"))
            self._book = self._load(results=False)
            self.tops = {  # the first lines of each sheet that holds anything
                sheet.title: [_line(map(_as_typed, row)) for row in islice(sheet, HEADER_WITHIN)]
                for sheet in self._book.worksheets
                if any(cell.value is not None for row in sheet for cell in row)
            }

    def sheets_with(self, layout: Layout) -> list[str]:
        headers = {name: find_header(top, layout, ",") for name, top in self.tops.items()}
        return [
            name
            for name, header in headers.items()
            if header and not layout.missing(header.headings)
        ]

    def lines(self, sheet: str, header: Header, layout: Layout) -> Iterator[Lines]:
        """A row's number stands for both its line and its offset."""
        keys = layout.read(header.headings)
        read = {  # whether each column that is read holds names
            at: layout.holds_names(key)
            for at, heading in enumerate(header.headings)
            if (key := column_named(heading, keys))
        }
        with self._errors():
            self._refuse_merged(sheet, header, read)
        rows = self._rows(sheet, header, read)
        while True:
            with self._errors():
                batch = list(islice(rows, _BATCH_ROWS))
            schema = {LINE: pl.Int64, "text": pl.String}
            frame = pl.DataFrame(batch, schema, orient="row").with_columns(
                pl.col(LINE).alias(OFFSET)
            )
            last = len(batch) < _BATCH_ROWS
            yield Lines(frame, len(self._content) if last else 0, False)
            if last:
                return

    def _rows(self, sheet: str, header: Header, read: dict[int, bool]) -> Iterator[tuple[int, str]]:
        results: Iterator[tuple[int, Any]] | None = None
        for number, row in islice(enumerate(self._book[sheet], 1), header.line, None):
            texts, result = list(map(_as_typed, row)), None
            for at in (at for at in read if at < len(row)):
                cell = row[at]
                if cell.data_type == "f":
                    results = results or enumerate(self._results[sheet], 1)
                    result = result or next(cells for line, cells in results if line == number)
                    cell = result[at]
                    if not self._calculated or (cell.value is None and cell.data_type == "n"):
                        cause = "is a formula with no stored result; save it from a spreadsheet"
                        self._fail(sheet, f"{get_column_letter(at + 1)}{number}", cause)
                try:
                    texts[at] = cell_text(cell, self._book.epoch, is_name=read[at])
                except ValueError as error:
                    self._fail(sheet, cell.coordinate, str(error))
            for at, cell in enumerate(row):  # An unread date or time must still look like one.
                if at not in read and cell.value is not None and cell.data_type == "n":
                    with suppress(ValueError):
                        texts[at] = cell_text(cell, self._book.epoch, is_name=False)
            yield number, _line(texts)

    def _refuse_merged(self, sheet: str, header: Header, read: Collection[int]) -> None:
        """Merged cells are refused: all but one are stored blank, and a blank has a meaning."""
        text = b""
        with self._book[sheet]._get_source() as source:
            while piece := source.read(_PIECE_BYTES):
                text = text[-100:] + piece
                for span in map(bytes.decode, _MERGED.findall(text)):
                    left, _, right, bottom = (edge or 0 for edge in range_boundaries(span))
                    if bottom > header.line and any(left <= at + 1 <= right for at in read):
                        self._fail(sheet, span, "is merged; unmerge it, and fill in each cell")

    @cached_property
    def _results(self) -> Any:
        return self._load(results=True)

    def _load(self, *, results: bool) -> Any:
        book: Any = openpyxl.load_workbook(
            BytesIO(self._content), read_only=True, data_only=results, keep_links=False
        )
        book._date_formats = set()
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs state too small a sheet, which would lose rows
        return book

    def _fail(self, sheet: str, cell: str, complaint: str) -> NoReturn:
        raise InputError(f"{self._origin}: sheet {shown(sheet)}: cell {cell} {complaint}")

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # about styles
                yield
        except InputError:
            raise
        except Exception as error:  # openpyxl lets through whatever its parsers raise
            cause = f"not readable as an .xlsx workbook ({shown(error)})"
            raise InputError(f"{self._origin}: {cause}; save it again, or as CSV") from None


def _as_typed(cell: Any) -> str:
    return "" if cell.value is None else str(cell.value)


def _line(texts: Iterable[str]) -> str:
    return ",".join('"' + text.replace('"', '""') + '"' if text else "" for text in texts) + "\n"
