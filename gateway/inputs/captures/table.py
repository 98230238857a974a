"""Event tables as captures."""

import json
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.jit import Rows
from firmquote.codecs.protocol import Carries
from firmquote.codecs.table.cells import LINE, OFFSET, Cells, column_named, shown
from firmquote.codecs.table.columns import KEY_COLUMNS, KINDS, READ_COLUMNS
from firmquote.codecs.table.decode import decode_events, event_times
from firmquote.codecs.table.jsonl import json_cells
from firmquote.configs.errors import InputError
from ..sheets.lines import head_lines, read_lines
from ..sheets.sheet import Header, Sheet, find_header, missing_columns
from ..sheets.source import is_workbook, open_source, workbook_has
from .decompress import open_capture
from .sniff import content_of

BATCH_ROWS = 100_000
_PARQUET_ROWS = 5 * BATCH_ROWS  # read at once, since each read decodes whole row groups
_JSON_WITHIN = 5  # lines
_JSON_KEY = re.compile(r'"([^"]*)"\s*:')

Batches = Iterator[tuple[Cells, int]]


def table_format(path: Path, head: bytes) -> str | None:
    """Returns csv, jsonl, parquet or xlsx, or None if the file has no time and kind columns."""
    if head.startswith(b"PAR1"):
        with open_capture(path) as stream, _parquet_errors(path):
            return "parquet" if _has_keys(pl.scan_parquet(stream).collect_schema()) else None
    if is_workbook(head):
        with open_capture(path) as stream:
            return "xlsx" if workbook_has(stream, str(path), KEY_COLUMNS) else None
    lines = head_lines(head)
    if any(map(_has_keys, _leading_keys(lines))):
        return "jsonl"
    header = find_header(lines, KEY_COLUMNS)
    return "csv" if header and not missing_columns(header, KEY_COLUMNS) else None


def _leading_keys(lines: list[str]) -> Iterator[list[str]]:
    """Yields the keys of the first few JSON objects.

    An array, or lines after a comment, count too, so that they are refused and not skipped.
    """
    for line in islice(filter(str.strip, lines), _JSON_WITHIN):
        with suppress(ValueError, RecursionError):
            if isinstance(row := json.loads(line), dict):
                yield list(row)
    text = "\n".join(lines).lstrip()
    if re.match(r'(\[\s*)?\{\s*"', text):
        yield _JSON_KEY.findall(re.split(r":\s*[\[{]", text, maxsplit=1)[0])


def _has_keys(headings: Collection[str]) -> bool:
    return {column_named(heading, KEY_COLUMNS) for heading in set(headings)} >= set(KEY_COLUMNS)


def read_table(
    path: Path, format: str, name: str, catalog: Catalog, participant: str | None
) -> Iterator[tuple[Rows, int]]:
    """Yields batches of events in file order, each with the count of bytes read so far."""
    for cells, consumed in _batches(path, format, READ_COLUMNS):
        yield decode_events(cells, catalog, name, participant), consumed


class Preview(NamedTuple):
    disorder: int  # the most nanoseconds by which a row is behind any row before it
    holds: Carries


def preview_table(path: Path, format: str) -> Preview:
    latest, disorder, holds = 0, 0, Carries(0)
    for cells, _ in _batches(path, format, KEY_COLUMNS):
        times = event_times(cells)
        peaks = np.maximum(np.maximum.accumulate(times), latest)
        latest, disorder = int(peaks[-1]), max(disorder, int((peaks - times).max()))
        named = (column_named(word, KINDS) for word in cells.text("kind").drop_nulls().unique())
        holds |= content_of(np.array([KINDS[kind] for kind in named if kind], np.int64))
    return Preview(disorder, holds)


def _batches(path: Path, format: str, columns: Collection[str]) -> Batches:
    read = {"jsonl": _json_batches, "parquet": _parquet_batches}.get(format, _sheet_batches)
    return ((cells, consumed) for cells, consumed in read(path, columns) if len(cells))


def _sheet_batches(path: Path, columns: Collection[str]) -> Batches:
    with open_source(path, KEY_COLUMNS, columns) as (origin, header, batches, other_sheets):
        if other_sheets:  # it may hold the rows that did not fit in the first
            cause = f"sheet {shown(other_sheets[0])} is not part of the event table"
            raise InputError(f"{path}: {cause}; keep one sheet in each workbook of events")
        _refuse_events_above(header, path)
        sheet = Sheet(origin, header, columns)
        for lines in batches:
            for line, text in lines.frame.select(LINE, "text").tail(1).iter_rows():
                _refuse_cut_row(header, path, line, text)
            yield sheet.cells(lines.frame), lines.consumed
        sheet.finish()


def _refuse_events_above(header: Header, path: Path) -> None:
    at = [column_named(heading, KEY_COLUMNS) for heading in header.headings].index("kind")
    for line, text in enumerate(header.above, 1):
        if any(column_named(cell, KINDS) for cell in header.cells_of(text)[at : at + 1]):
            raise InputError(f"{path}: line {line}: an event is above the header; move it below")


def _refuse_cut_row(header: Header, path: Path, line: int, text: str) -> None:
    """A last row that is cut short could turn a purge of one series into a purge of all."""
    if text.endswith(("\n", "\r")) or not text.strip("\x1a \t") or text.count('"') % 2:
        return
    if len(header.cells_of(text)) < len(header.headings):
        cure = "restore the rest of the file, or end the line if it is complete"
        raise InputError(f"{path}: line {line}: {shown(text)} seems cut off; {cure}")


def _json_batches(path: Path, columns: Collection[str]) -> Batches:
    with open_capture(path) as stream:
        for lines in read_lines(stream, str(path)):
            yield json_cells(lines.frame, str(path), columns), lines.consumed


def _parquet_batches(path: Path, columns: Collection[str]) -> Batches:
    with open_capture(path) as stream:
        size = path.stat().st_size
        with _parquet_errors(path):
            table = pl.scan_parquet(stream)
            headings = table.collect_schema().names()
            count = table.select(pl.len()).collect().item()
        named = {key: column for key in headings if (column := column_named(key, columns))}
        for column in columns:
            if list(named.values()).count(column) > 1:
                raise InputError(f"{path}: two columns are {column!r}; keep one")
        ignored = tuple(heading for heading in headings if heading not in named)
        table = table.select(pl.nth(headings.index(key)).alias(named[key]) for key in named)
        for start in range(0, count, _PARQUET_ROWS):
            with _parquet_errors(path):
                rows = table.slice(start, _PARQUET_ROWS).collect()
            numbers = pl.int_range(start, start + rows.height, dtype=pl.Int64)
            rows = rows.with_columns(numbers.alias(OFFSET), numbers.alias(LINE))
            for frame in rows.iter_slices(BATCH_ROWS):
                cells = Cells(frame, str(path), row_word="row", ignored=ignored)
                yield cells, size * (frame[OFFSET][-1] + 1) // count


@contextmanager
def _parquet_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        cause = shown(str(error).partition("\n")[0])
        raise InputError(f"{path}: not readable as Parquet ({cause}); export it again") from None
