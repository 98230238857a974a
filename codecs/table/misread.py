"""Refuses an event table in which a column that is not read would have changed an event."""

import re
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import polars as pl

from firmquote.configs.errors import InputError
from ..catalog import Catalog
from ..events import NONE, Kind
from ..jit import Rows
from ..symbols import bare_name, root_of
from .cells import OTHER, Cells, nearest_column, plain_word, shown
from .columns import READ_COLUMNS, SIDE_COLUMNS, TWO_SIDED, among
from .headings import ATTRIBUTES, SYMBOLS
from .jsonl import UNREAD
from .others import Other, others
from .refusals import cure, ignoring, refuse, refuse_other_series, refuse_other_zones
from .standing import gives_an_end, is_telling, names_other_venue, says_no

MISSPELT = 0.82
_NARROWED = (Kind.PURGE, Kind.OPEN, Kind.HALT, Kind.CLOSE, Kind.REOPEN, Kind.DIRECTED)
_SAMPLED_ROWS = 100


def refuse_misnamed_columns(cells: Cells, kinds: Rows) -> None:
    """Were such a column ignored, a quote would become a cancel, and a series' halt everyone's."""
    absent = [column for column in READ_COLUMNS if column not in cells]
    two_sided = among(kinds, *TWO_SIDED)
    sides = [name for _, *names in SIDE_COLUMNS for name in names if name in absent]
    sides = sides if two_sided.any() else []
    for heading in cells.ignored:
        word = plain_word(heading).replace("offer", "ask")
        # The cells of a longer heading, such as underlying_px, show whether it narrows an event.
        alike = [name for name in absent if not (name in ("series", "underlying") and name in word)]
        of_its_side = (name for name in sides if word.startswith(name[:3]))
        if meant := nearest_column(heading, alike, MISSPELT) or next(of_its_side, None):
            cause = f"column {shown(heading)} is not known"
            raise InputError(f"{cells.origin}: {cause}; {cure(heading, meant)}")
    if "bid" in sides or "ask" in sides:
        _refuse_unread_sides(cells, two_sided, sides)
    if "price" in cells and two_sided.any():
        is_bare = pl.Series(two_sided) & cells.is_blank("bid") & cells.is_blank("ask")
        complaint = "is not read in a quote; give both sides in one row, under bid and ask"
        cells.refuse(is_bare & ~cells.is_blank("price"), "price", complaint)


def _refuse_unread_sides(cells: Cells, two_sided: Rows, sides: list[str]) -> None:
    some = _rows(cells, np.flatnonzero(two_sided)[:_SAMPLED_ROWS])
    has_none = len(sides) == 2 * len(SIDE_COLUMNS)
    wordy = {each.heading for each in others(some) if not each.texts.str.contains(r"^\W?\d").any()}
    if numeric := [heading for heading in cells.ignored if has_none or heading not in wordy]:
        lack = "no columns for their sides" if has_none else f"no column {sides[0]}"
        cause = f"it has quotes, but {lack}, and {', '.join(map(shown, numeric[:8]))} went unread"
        remedy = "by renaming or under columns in its [[tables]] entry, or list them under ignore"
        raise InputError(f"{cells.origin}: {cause}; name them {', '.join(sides)}, {remedy}")


def has_unread_columns(cells: Cells) -> bool:
    return any(name.startswith((OTHER, UNREAD, "root", *SYMBOLS)) for name in cells.frame.columns)


def refuse_widened_events(cells: Cells, events: Rows, named: Rows, catalog: Catalog) -> None:
    """`events` are those of the cells, and `named` the series that the table has had so far."""
    first = _rows(cells, np.arange(1))
    refuse_other_zones(first, others(first), "time")
    if any(map(is_telling, cells.ignored)):
        telling = [other for other in others(cells) if is_telling(other.heading)]
        refuse_other_zones(cells, telling, "time")
        _refuse_unfirm_quotes(cells, events, telling)
    rows = np.flatnonzero(among(events["kind"], *_NARROWED) & (events["series"] == NONE))
    if not len(rows):
        return
    some = _rows(cells, rows)
    unread, is_whole = others(some), pl.Series(events["underlying"][rows] == NONE)
    refuse_other_series(some, unread, pl.Series(np.ones(len(rows), np.bool_)))
    if is_whole.any():
        symbols = catalog.symbols(named).drop_nulls()
        roots = {*map(bare_name, pl.select(root_of(pl.lit(symbols))).to_series().unique())}
        roots |= {root[:-1] for root in roots if len(root) > 3}  # the class of SPXW or XYZ1
        for other in unread:
            _refuse_other_class(some, other, is_whole, roots)


def _refuse_unfirm_quotes(cells: Cells, events: Rows, telling: list[Other]) -> None:
    is_quote = events["kind"] == Kind.QUOTE
    checks = (
        (is_quote, says_no, "was not firm", "give such rows the kind rejected"),
        (is_quote, names_other_venue, "went to another exchange", "leave such rows out"),
        (is_quote & (events["other_time"] == 0), gives_an_end, "ended", "rename it to 'until'"),
    )
    for other, (rows, tells, doubt, remedy) in product(telling, checks):
        if (row := other.first(pl.Series(rows), partial(tells, other))) is not None:
            doubt = f"may say that the quote {doubt}, but that column is not read"
            refuse(cells, other, row, doubt, f"{remedy}, or {ignoring(other.heading)}")


def _refuse_other_class(cells: Cells, other: Other, rows: pl.Series, roots: set[str]) -> None:
    """An export is full of short codes, so one counts only by its heading or as a quoted root."""

    def tells(text: str) -> bool:
        names = {bare_name(name) for name in re.split(r"[,;| ]+", text.upper())}
        if other.topic == "underlying" and text.upper() not in ATTRIBUTES:
            return other.names_a_class(text, roots, is_sure=True)
        return (
            other.topic in (None, "series", "scope", "remark") and names <= roots and len(text) > 1
        )

    if (row := other.first(rows, tells)) is not None:
        doubt = (
            "may name a class, but that column is not read, so the event would cover every class"
        )
        refuse(cells, other, row, doubt, cure(other.heading, "underlying"))


def _rows(cells: Cells, rows: Rows) -> Cells:
    return replace(cells, frame=cells.frame[rows])
