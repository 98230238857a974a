"""Refusals, with their cures, of rows that an unread column may change."""

import re
from contextlib import suppress
from functools import partial
from typing import NoReturn

import polars as pl

from firmquote.configs.errors import InputError
from .cells import Cells, shown
from .others import Other, is_a_root
from .times import ABSOLUTE, zone_of
from .zones import zone_named

_ROOT_HEADING = re.compile(r"(?i)(root|sym|symbol|ticker|option.?class|^class)(e?s)?$")
_ZONE = re.compile(r"UTC|GMT|[CMP][SD]?T|\w+/\w+")  # A city's name may say only where a desk is.


def cure(heading: str, column: str) -> str:
    name = f"{column}_time" if column in ("start", "end") else column  # Start may hold the date.
    entry = f'columns = {{ {column} = "{heading}" }} to read it, or ignore = ["{heading}"]'
    return f"rename it to {name!r}, or in the file's [[tables]] entry write {entry}"


def ignoring(heading: str) -> str:
    return f"""in the file's [[tables]] entry write ignore = ["{heading}"]"""


def refuse(cells: Cells, other: Other, row: int, doubt: str, remedy: str) -> NoReturn:
    place = f"{cells.place(row)}, column {shown(other.heading)}"
    raise InputError(f"{place}: {shown(other.texts[row])} {doubt}; {remedy}")


def refuse_other_zones(cells: Cells, unread: list[Other], column: str) -> None:
    """Refuses a row whose time has no zone of its own, and that names one in an unread column."""
    is_wall = ~cells.text(column).str.contains(ABSOLUTE).fill_null(True)
    is_wall &= cells.text("time_zone").is_null()
    own = zone_of(cells, column)

    def is_another(other: Other, text: str) -> bool:
        with suppress(ValueError):
            return (other.topic == "zone" or bool(_ZONE.fullmatch(text))) and zone_named(
                text
            ) != own
        return False

    for other in (other for other in unread if other.topic in ("zone", None)):
        if (row := other.first(is_wall, partial(is_another, other))) is not None:
            doubt = f"may be the time's zone, but that column is not read, so {own} would be taken"
            refuse(cells, other, row, doubt, cure(other.heading, "time_zone"))


def refuse_other_series(cells: Cells, unread: list[Other], rows: pl.Series) -> None:
    """Refuses one of these rows, which name no series, if an unread cell narrows it to some."""
    own = _bare(cells.text("underlying"))
    for other in unread:
        differs = rows & _bare(other.texts).ne_missing(own)
        row = other.first(differs, partial(other.names_a_series, among_codes="kind" in cells))
        if row is None and _ROOT_HEADING.search(other.heading):
            row = other.first(differs & own.is_not_null(), is_a_root)
        if row is not None:
            doubt = (
                "may narrow the row, but that column is not read, so it would cover every series"
            )
            ignore = ignoring(other.heading)
            refuse(
                cells, other, row, doubt, f"give each series in a column headed series, or {ignore}"
            )


def _bare(names: pl.Series) -> pl.Series:
    return names.str.to_uppercase().str.replace_all("[./ -]", "")
