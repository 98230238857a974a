"""Event tables as captures."""

import json
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.events import EVENT
from firmquote.codecs.jit import Rows
from firmquote.codecs.protocol import Carries
from firmquote.codecs.table.cells import LINE, Cells, column_named, nearest_column, shown
from firmquote.codecs.table.columns import COLUMNS, KEY_COLUMNS, KINDS, READ_COLUMNS
from firmquote.codecs.table.decode import decode_events, event_times
from firmquote.codecs.table.headings import Layout
from firmquote.codecs.table.misread import MISSPELT, has_unread_columns, refuse_widened_events
from firmquote.codecs.table.repeats import Hashed, RepeatedCells
from firmquote.configs.errors import InputError
from firmquote.configs.settings import Settings
from firmquote.configs.tables import TableMapping, mappings_for
from ..sheets.batches import Table, parquet_errors
from ..sheets.lines import Lines, head_lines
from ..sheets.sheet import Header, find_header
from ..sheets.source import Source, is_workbook, workbook_has
from .decompress import open_capture
from .likely_mapping import advice, changes_reading, likely_mapping
from .sniff import content_of

_SAMPLED_ROWS = 20_000
_JSON_WITHIN = 5  # lines
_JSON_KEY = re.compile(r'"([^"]*)"\s*:')
_STANDARD = Layout(KEY_COLUMNS, KEY_COLUMNS, None)
# With a mapping, a heading that is like one of these is no slip.
_MINOR = (
    "side",
    "price",
    "size",
    "order_id",
    "condition",
    "connection",
    "since",
    "until",
    "participant",
)


def table_format(path: Path, head: bytes) -> str | None:
    """Returns csv, jsonl, parquet or xlsx, or None if the file has no time and kind columns."""
    if head.startswith(b"PAR1"):
        with open_capture(path) as stream, parquet_errors(path):
            return "parquet" if _has_keys(pl.scan_parquet(stream).collect_schema()) else None
    if is_workbook(head):
        with open_capture(path) as stream:
            return "xlsx" if workbook_has(stream, str(path), _STANDARD) else None
    lines = head_lines(head)
    if any(map(_has_keys, _leading_keys(lines))):
        return "jsonl"
    # Every log is looked at too, and splitting its lines would be slow.
    header = find_header((line * ("kind" in line.lower()) for line in lines), _STANDARD)
    return "csv" if header and _has_keys(header.headings) else None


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
    return not _STANDARD.missing(set(headings))


def event_layout(mapping: TableMapping | None) -> Layout:
    return Layout(READ_COLUMNS, KEY_COLUMNS, mapping, set(COLUMNS) - set(READ_COLUMNS))


def read_table(
    path: Path,
    format: str,
    name: str,
    catalog: Catalog,
    participant: str | None,
    settings: Settings | None = None,
    notices: set[str] | None = None,
) -> Iterator[tuple[Rows, int]]:
    """Yields batches of events in file order, each with the count of bytes read so far."""
    table = _table(path, format, name, settings, READ_COLUMNS)
    named = np.zeros(0, EVENT["series"])

    def decode(cells: Cells) -> Rows:
        nonlocal named
        if table.layout.mapping:
            kept = (
                each
                for each in cells.ignored
                if nearest_column(each, READ_COLUMNS, MISSPELT) not in _MINOR
            )
            cells = replace(cells, ignored=tuple(kept))
        events = decode_events(cells, catalog, name, participant)
        if has_unread_columns(cells):
            named = np.union1d(named, events["series"])
            refuse_widened_events(cells, events, named, catalog)
        return events

    repeats = RepeatedCells(decode)
    with _advised(table, name):
        for rows, consumed in _filled(table):
            yield repeats.events(rows), consumed
    if notices is not None:
        notices.update(f"{name}: {notice}." for notice in table.notices)


class Preview(NamedTuple):
    disorder: int  # the most nanoseconds by which a row is behind any row before it
    holds: Carries


def preview_table(
    path: Path, format: str, name: str = "", settings: Settings | None = None
) -> Preview:
    latest, disorder, holds = 0, 0, Carries(0)
    seen: set[int] = set()  # the hashes of kinds
    table = _table(path, format, name, settings, KEY_COLUMNS)
    with _advised(table, name):
        for rows, _ in _filled(table):
            times = event_times(rows) if isinstance(rows, Cells) else rows.times
            peaks = np.maximum(np.maximum.accumulate(times), latest)
            latest, disorder = int(peaks[-1]), max(disorder, int((peaks - times).max()))
            if isinstance(rows, Cells):  # It is only a guess, so a large batch is sampled.
                some = replace(rows, frame=rows.frame.gather_every(len(rows) // _SAMPLED_ROWS + 1))
            else:
                firsts = pl.Series(rows.hashes[-1]).arg_unique().to_numpy()
                if seen.issuperset(labels := rows.hashes[-1][firsts].tolist()):
                    continue
                some = rows.cells_of(firsts)
                seen.update(labels)
            named = (column_named(word, KINDS) for word in some.text("kind").drop_nulls().unique())
            holds |= content_of(np.array([KINDS[kind] for kind in named if kind], np.int64))
    return Preview(disorder, holds)


def _table(
    path: Path, format: str, name: str, settings: Settings | None, wanted: Collection[str]
) -> Table:
    mapping = mappings_for(name, settings.tables if settings else ()).get("events")
    layout, order = event_layout(mapping), settings.date_order if settings else None
    whole = Table(
        path, format, layout, order, keeps_others=True, keeps_floats=False, check=_check_sheet
    )
    return whole if wanted == READ_COLUMNS else whole.narrowed(wanted)


def _filled(table: Table) -> Iterator[tuple[Cells | Hashed, int]]:
    return (batch for batch in table.hashed_batches() if len(batch[0]))


@contextmanager
def _advised(table: Table, name: str) -> Iterator[None]:
    """A table with time and kind columns may still be an export that needs a mapping."""
    try:
        yield
    except InputError as error:
        likely = None if table.layout.mapping else likely_mapping(table.path, name)
        if likely and changes_reading(likely):
            raise InputError(f"{error}; or {advice(likely)}") from None
        raise


def _check_sheet(source: Source, lines: Lines) -> None:
    origin, header = source.origin, source.header
    if source.other_sheets:  # it may hold the rows that did not fit in the first
        cause = f"sheet {shown(source.other_sheets[0])} is not part of the event table"
        raise InputError(f"{origin}: {cause}; keep one sheet in each workbook of events")
    for line, text in enumerate(header.above, 1):
        if _is_event(header.cells_of(text), header, source.layout):
            raise InputError(f"{origin}: line {line}: an event is above the header; move it below")
    for line, text in () if lines.ascii else lines.frame.select(LINE, "text").tail(1).iter_rows():
        _refuse_cut_row(header, origin, line, text)


def _is_event(cells: list[str], header: Header, layout: Layout) -> bool:
    row = dict(zip(header.headings, cells, strict=False))
    time, kind = (
        next((row[each] for each in row if column_named(each, [layout.stated.get(key, key)])), "")
        for key in KEY_COLUMNS
    )
    if layout.mapping:
        return (
            len(cells) == len(header.headings) and time[:1].isdigit() and sum(map(bool, cells)) > 1
        )
    return bool(column_named(kind, KINDS))


def _refuse_cut_row(header: Header, origin: str, line: int, text: str) -> None:
    """A last row that is cut short could turn a purge of one series into a purge of all."""
    if text.endswith(("\n", "\r")) or not text.strip("\x1a \t") or text.count('"') % 2:
        return
    if len(header.cells_of(text)) < len(header.headings):
        cure = "restore the rest of the file, or end the line if it is complete"
        raise InputError(f"{origin}: line {line}: {shown(text)} seems cut off; {cure}")
