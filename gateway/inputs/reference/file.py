"""One reference file, read whole into cells."""

import re
from collections.abc import Hashable, Iterable, Iterator
from pathlib import Path
from typing import NoReturn, TypeVar

import polars as pl

from firmquote.codecs.symbols import expiry_of, padded_osi, root_of
from firmquote.codecs.table.cells import LINE, Cells, nearest_column, shown
from firmquote.codecs.table.decode import NOT_OSI
from firmquote.codecs.table.headings import Layout
from firmquote.codecs.table.zones import heading_words
from ..sheets.batches import Table, format_of_table
from ..sheets.lines import Lines
from ..sheets.sheet import Header
from ..sheets.source import Source

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")

_MISSPELT = 0.7
_OTHER_WORDS = {
    "from": ("start", "begin", "effective", "since"),
    "to": ("end", "until", "through"),
    "end": ("to", "until", "stop"),
    "underlying": ("class", "symbol", "ticker"),
    "series": ("symbol", "osi"),
    "member": ("firm", "badge"),
    "kind": ("type",),
    "adjusted": ("standard", "nonstandard", "deliverable"),
    "added": ("add", "intraday"),
}
# Here NA and NAT are blanks too. In a name they are not.
_VALUES = ("from", "to", "end", "added", "quarterly", "adjusted", "closes", "tick", "kind")
_PADDED = r"^[A-Z0-9]+ *[0-9]{6}[CP][0-9]{8}$"


def read_cells(path: Path, layout: Layout, date_order: str | None, notices: list[str]) -> Cells:
    def note(source: Source, lines: Lines) -> None:
        if lines.legacy:
            notices.append(f"{path}: it is not UTF-8, so it was read as Windows-1252")
        if source.other_sheets:
            others = ", ".join(map(shown, source.other_sheets))
            cause = "these lack its columns and were not"
            notices.append(f"{source.origin} was read; {cause}: {others}")
        notices.extend(_skipped_title(path, source.header))

    table = Table(path, format_of_table(path), layout, date_order, keeps_others=True, check=note)
    cells = table.whole()
    cells = cells.where({column: ~cells.is_blank(column) for column in _VALUES if column in cells})
    if "series" in cells and "underlying" in layout.required:
        roots = pl.select(root_of(pl.lit(symbols(cells)))).to_series()
        cells = cells.with_column("underlying", cells.text("underlying").fill_null(roots))
    if table.notices:
        notices.append(f"{path}: {'; '.join(table.notices)}")
    notices += _misspelt_columns(cells, [name for name in layout.columns if name not in cells])
    return cells


def _skipped_title(path: Path, header: Header) -> Iterator[str]:
    for text in header.above:
        if any(header.cells_of(text)) and not re.match(r'"?sep=', text):
            title = shown(text.strip())
            yield f"{path}: the header is on line {header.line}; from {title} to there is skipped"
            return


def _misspelt_columns(cells: Cells, absent: list[str]) -> Iterator[str]:
    for heading in cells.ignored:
        words = set(heading_words(heading))
        related = (
            name for name in absent if words & {*name.split("_"), *_OTHER_WORDS.get(name, ())}
        )
        if meant := nearest_column(heading, absent, _MISSPELT) or next(related, None):
            yield f"{cells.origin}: column {shown(heading)} is ignored; did you mean {meant!r}?"


def underlyings(cells: Cells) -> pl.Series:
    given = cells.names("underlying")
    complaint = "has a character that no stock symbol has; type it again in plain letters"
    cells.refuse(given.str.contains("[^ -~]"), "underlying", complaint)
    cells.refuse(given.str.starts_with("#"), "underlying", "is a spreadsheet's error; correct it")
    stray = "ends in a punctuation mark, which no stock symbol does; remove it"
    cells.refuse(given.str.contains("[.,;:]$"), "underlying", stray)
    several = "is not one class; give each class a row of its own"
    cells.refuse(given.str.contains(r"[,;|]|^\*$"), "underlying", several)
    return given.str.to_uppercase()


def names(cells: Cells, column: str) -> pl.Series:
    """Refuses control characters, which would keep a member or badge from matching quotes."""
    given = cells.names(column)
    cells.refuse(given.str.contains(r"\p{Cc}"), column, "holds a control character; remove it")
    return given


def symbols(cells: Cells) -> pl.Series:
    text = cells.text("series")
    if text.null_count() == len(text):
        return text
    # Taking a symbol apart is slow, and long lists are usually padded already.
    given = pl.col("series")
    padded = (given.str.len_bytes() == 21) & given.str.contains(_PADDED)
    typed = pl.when(~padded).then(given).str.replace_all("\u00a0", " ", literal=True)
    typed = typed.str.replace("^[Oo]:", "")
    checked = pl.when(expiry_of(given).is_not_null()).then(given)
    found = text.to_frame().select(pl.when(padded).then(checked).otherwise(padded_osi(typed)))
    cells.refuse(text.is_not_null() & found.to_series().is_null(), "series", NOT_OSI)
    return found.to_series()


def contradiction(cells: Cells, row: int, column: str, earlier: int) -> NoReturn:
    line = cells.frame[LINE][earlier]
    cells.fail(row, column, f"is also on line {line}, with other values; keep one of the two")


def agreed(cells: Cells, column: str, rows: Iterable[tuple[Key, Value]]) -> dict[Key, Value]:
    """Returns the value of each key. A key may be repeated, but only with the same value."""
    found: dict[Key, tuple[int, Value]] = {}
    for row, (key, value) in enumerate(rows):
        earlier, known = found.setdefault(key, (row, value))
        if known != value:
            contradiction(cells, row, column, earlier)
    return {key: value for key, (_, value) in found.items()}
