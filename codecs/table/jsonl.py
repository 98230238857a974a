"""Lines of JSON to cells."""

import json
from collections.abc import Collection
from dataclasses import replace
from typing import Any, NoReturn

import polars as pl

from firmquote.configs.errors import InputError
from .cells import LINE, OFFSET, OTHER, Cells, column_named, shown

_VALUE = r'"\s*:\s*(?:"(?:[^"\\]|\\.)*"|-?[0-9][0-9.eE+-]*|null)'
# A quotation mark after anything but punctuation or a backslash can only end a string.
_NUMBER = r'([^\\\s,:\[{]\s*"\s*:\s*)(-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?)'
UNREAD = "#unread"  # each row's whole text, from which its other keys can be had
_CURE = "write one JSON object on each line"


def json_cells(
    lines: pl.DataFrame, origin: str, columns: Collection[str], keeps_others: bool
) -> Cells:
    """`lines` has the columns LINE, OFFSET and `text`."""
    lines = lines.with_columns(pl.col("text").str.strip_chars().str.strip_prefix("\ufeff"))
    lines = lines.filter(pl.col("text") != "")
    keys = _keys(lines, origin, columns)
    # Numbers become strings before they are parsed, so that no float touches them.
    exact = lines["text"].str.replace_all(_NUMBER, '${1}"${2}"')
    known = [key for key, column in keys.items() if column]
    shape = pl.Struct(dict.fromkeys(known or ["time"], pl.String))
    try:
        values = exact.str.json_decode(shape).struct.unnest()
    except pl.exceptions.PolarsError as error:
        _keys_line_by_line(lines, origin, columns)  # which names the line, if it can
        place, cause = f"lines {lines[LINE][0]} to {lines[LINE][-1]}", str(error).splitlines()[0]
        raise InputError(f"{origin}: {place}: not valid JSON ({shown(cause)}); {_CURE}") from None
    merged = [
        pl.coalesce(values[key] for key in known if keys[key] == column).alias(column)
        for column in columns
        if column in keys.values()
    ]
    frame = lines.select(LINE, OFFSET).with_columns(merged)
    ignored = tuple(key for key in keys if key not in known)
    if keeps_others and ignored:
        frame = frame.with_columns(lines["text"].alias(UNREAD))
    headings = {column: key for key, column in keys.items() if column}
    return Cells(frame, origin, ignored=ignored, headings=headings)


def with_other_keys(cells: Cells) -> Cells:
    """Gives each ignored key its column. It is slow, so a large table does it for a few rows."""
    if UNREAD not in cells:
        return cells
    rows = [json.loads(text or "{}", parse_int=str) for text in cells.frame[UNREAD]]
    columns = (
        pl.Series(OTHER + key, [flat_text(row.get(key)) for row in rows], pl.String)
        for key in cells.ignored
    )
    return replace(cells, frame=cells.frame.drop(UNREAD).with_columns(columns))


def flat_text(value: object) -> str | None:
    """A list or an object is the list of its values."""
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return ", ".join(filter(None, map(flat_text, items))) or None
    return None if value is None else str(value).strip() or None


def _members(text: str) -> tuple[tuple[str, Any], ...]:
    try:
        found = json.loads(
            text, object_pairs_hook=tuple, parse_int=str, parse_constant=_no_constant
        )
    except json.JSONDecodeError as error:
        cause = f"{error.msg.lower().removesuffix(' at')} at character {error.pos + 1}"
        raise ValueError(f"is not valid JSON ({cause}); {_CURE}") from None
    except RecursionError:
        raise ValueError("is nested too deeply; write a flat object") from None
    if not isinstance(found, tuple):
        raise ValueError(f"is not an object; {_CURE}")
    return found


def _no_constant(name: str) -> NoReturn:
    raise ValueError(f"has {name}, which is not JSON; write null or leave the key out")


def _columns_of(text: str, columns: Collection[str]) -> dict[str, str | None]:
    found: dict[str, str | None] = {}
    for key, value in _members(text):
        column = column_named(key, columns)
        if column and column in found.values():
            raise ValueError(f"gives {column} twice; keep one")
        if column and isinstance(value, tuple | list):
            raise ValueError(f"has a list or object for {column}; write text or a number")
        found[key] = column
    return found


def _keys(lines: pl.DataFrame, origin: str, columns: Collection[str]) -> dict[str, str | None]:
    """Maps each key to its column. Lines that differ only in values are parsed just once."""
    shapes = lines["text"].str.replace_all(_VALUE, '":0')
    keys: dict[str, str | None] = {}
    for shape in shapes.unique(maintain_order=True):
        try:
            keys |= _columns_of(shape, columns)
        except ValueError:
            keys |= _keys_line_by_line(lines.filter(shapes == shape), origin, columns)
    return keys


def _keys_line_by_line(
    lines: pl.DataFrame, origin: str, columns: Collection[str]
) -> dict[str, str | None]:
    keys: dict[str, str | None] = {}
    for line, text in lines.select(LINE, "text").iter_rows():
        try:
            keys |= _columns_of(text, columns)
        except ValueError as error:
            raise InputError(f"{origin}: line {line}: {shown(text)} {error}") from None
    return keys
