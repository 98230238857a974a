"""In exclusions and relief a blank means all, so an ignored cell could excuse too much."""

import re
from collections.abc import Iterator

import polars as pl

from firmquote.codecs.symbols import bare_name, root_of
from firmquote.codecs.table.cells import NO_VALUE, OTHER, Cells, nearest_column, shown
from firmquote.codecs.table.headings import SYMBOLS, Layout
from firmquote.configs.errors import InputError
from firmquote.replay.market.reference import Reference

_SERIES = re.compile(
    r"(?i)\d{6} ?[CP] ?\d|\b[\d.]+ ?(calls?|puts?)\b"
    r"|\d[-/ a-z]*\d +\$?([\d.]+ ?[CP]|[CP] ?[\d.]+)\b"
)
_TICKERS = re.compile(r"([A-Z]{1,5}([./-][A-Z])?\d?([,;|/ ]+|$))+")
_FLAG = re.compile(r"(?i)y|n|yes|no|true|false|all|none|-+|\*")
_HEADINGS = {
    "series": r"(?i)series|\b(osi|occ)(\b|_|sym)|strike|expir|matur|call.*put|put.*call|contract",
    "underlying": r"(?i)und(er)?l|symbol|ticker|class|product|stock|securit|root|instrument",
    "member": r"(?i)member|firm\b|badge|mpid|acronym|mnemonic",
}
_REMARKS = re.compile(
    r"(?i)note|comment|remark|descr|detail|\bby\b|_by|approv|review|author|owner|user|status|"
    r"ticket|ref|\bid\b|source|exchange|venue|market|zone|\btz\b|desk|system|cause|severity"
    r"|priority|category|initials"
)


def refuse_widened(cells: Cells, layout: Layout, known: Reference) -> None:
    """Refuses a row that leaves a column blank, and gives what belongs there somewhere else."""
    others = dict(_other_columns(cells))
    if not others:
        return
    classes = {row.underlying for row in known.assignments or ()} | set(known.classes)
    if known.series is not None:
        named = known.series.select(root_of(pl.col("series")).append(pl.col("underlying")))
        classes |= set(named.to_series().drop_nulls().unique())
    members = {row.member for row in known.assignments or ()}
    names = {
        "series": set(),
        "underlying": set(map(bare_name, classes)),
        "member": {*members, *known.members, *known.members.values()},
    }
    for column in (name for name in names if name in layout.columns):
        is_blank = cells.text(column).is_null()
        if column == "underlying":
            is_blank &= cells.text("series").is_null()
        for name, texts in others.items():
            heading = cells.headings.get(name, name.removeprefix(OTHER).strip())
            for row in (is_blank & texts.is_not_null()).arg_true():
                if _names(column, heading, texts[row], names[column], has_column=column in cells):
                    what = "class" if column == "underlying" else column
                    raise InputError(
                        f"{cells.place(row)}, column {shown(heading)}: {shown(texts[row])} may "
                        f"name a {what}, but that column is not read, so the row would cover every "
                        f"{what}; give it in a column headed {column}, or remove it"
                    )


def _other_columns(cells: Cells) -> Iterator[tuple[str, pl.Series]]:
    for column in cells.frame:
        is_other = column.name.startswith(OTHER) or column.name in SYMBOLS
        if is_other and not column.dtype.is_nested():
            yield column.name, cells.text(column.name)


def _names(column: str, heading: str, text: str, known: set[str], *, has_column: bool) -> bool:
    """Where the table has the column and leaves it blank, only a plain contradiction counts."""
    if (bare_name(text.upper()) if column == "underlying" else text) in known:
        return not re.match(NO_VALUE, text) and not (_FLAG.fullmatch(text) and has_column)
    if _FLAG.fullmatch(text) or re.match(NO_VALUE, text):
        return False
    is_remark = bool(_REMARKS.search(heading))
    is_headed = re.search(_HEADINGS[column], heading) or nearest_column(heading, [column], 0.7)
    if column == "series":
        is_class = bool(_TICKERS.fullmatch(text))
        return bool(_SERIES.search(text) or (is_headed and not is_remark and not is_class))
    if is_headed and not (has_column and is_remark):
        return True
    if column == "member":
        return False
    mentioned = known & set(map(bare_name, re.findall(r"\b[A-Z][A-Z0-9./]*[A-Z0-9]\b", text)))
    is_list = bool(_TICKERS.fullmatch(text))
    return bool((is_list and (mentioned or not is_remark)) or (mentioned and not has_column))
