"""Columns of dates and times."""

import re
from dataclasses import replace
from datetime import date, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import polars as pl

from firmquote.configs.errors import InputError
from firmquote.configs.tables import NEW_YORK
from ..events import EARLIEST, LATEST
from . import spellings
from .cells import Cells, shown
from .headings import CLOCKED, DATE_COLUMNS
from .iso_times import zoned_times
from .zones import zone_in_heading, zone_named

_WALL = "%Y-%m-%dT%H:%M:%S%.f"
_ISO = (
    r"^[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{2}:[0-9]{2}:[0-5][0-9](\.[0-9]{1,9})?"
    r"(Z|[+-](0[0-9]|1[0-4]):[0-5][0-9])?$"
)
_PARTS = (
    r"(?i)^(?<day>.+?)(?:T|,?\s+)(?<hour>[0-9]{1,2}):(?<minute>[0-9]{2})"
    r"(?::(?<second>[0-9]{2})(?:[.,](?<fraction>[0-9]+))?)?"
    r"\s*(?<half>[ap]\.?m\.?)?\s*(?<zone>.*)$"
)
_BASIC = r"^([0-9]{8}T[0-9]{2})([0-9]{2})([0-9]{2})"
_SPELT_COUNT = r"^[0-9]([.,][0-9]+[eE]\+?[0-9]{1,2}|[0-9]{0,2}([,.\s][0-9]{3}){3,})$"
_AS_IN_FIX = r"^([0-9]{8})-([0-9]{2}:)"
ABSOLUTE = r"^[0-9]{9,}([.,][0-9]+)?$|(?i):[0-9]{2}([.,][0-9]+)? ?(Z|UTC|GMT|[+-][0-9:]+)$"
MIDNIGHT = r"(?i)[T ] *(0?0:00(:00(\.0+)?)?Z?|12:00(:00)? *AM)$"
_NOT_A_TIME = "is not a date with a time of day; write it as 2018-06-14T09:30:00-04:00"
_OUT_OF_RANGE = "is outside the years 1971 to 2099; correct the date"
_TOO_FINE = "is finer than a nanosecond; write at most nine decimals"
_PER_UNIT = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9}


def dates(cells: Cells, column: str) -> pl.Series:
    def read(text: str) -> date:
        return spellings.day(text.strip(), cells.habits.orders)

    return cells.each(column, day_texts(cells, column), read, pl.Date())


def day_texts(cells: Cells, column: str) -> pl.Series:
    """A spreadsheet adds midnight to a date, and a data frame makes a float of 20180720."""
    return cells.text(column).str.replace(MIDNIGHT, "").str.replace(r"^([0-9]{6,8})\.0+$", "${1}")


def heading_zones(cells: Cells) -> dict[str, str]:
    """The zone of each column of times or dates whose heading names one."""
    found: dict[str, str] = {}
    stated = cells.habits.time_zone
    for column in (*CLOCKED, "since", "until"):
        heading = cells.headings.get(column, "")
        place = f"{cells.origin}: column {shown(heading)}"
        try:
            zone = zone_in_heading(heading)
        except ValueError as error:
            raise InputError(f"{place}: its offset {error}") from None
        if zone and stated != NEW_YORK and not _keep_one_clock(zone, stated):
            cause = f"it names the zone {zone}, but its [[tables]] entry has {stated}"
            raise InputError(f"{place}: {cause}; correct one of the two")
        found |= {column: zone} if zone else {}
    return found


def _keep_one_clock(one: str, other: str) -> bool:
    seasons = (datetime(2020, month, 1) for month in (1, 7))
    return all(ZoneInfo(one).utcoffset(at) == ZoneInfo(other).utcoffset(at) for at in seasons)


def zone_of(cells: Cells, column: str) -> str:
    """A zone in one heading holds for the table's other times too, unless theirs name another."""
    named = heading_zones(cells)
    nearest = (
        named[name] for name in (column, *DATE_COLUMNS.get(column, ()), *named) if name in named
    )
    return next(nearest, cells.habits.time_zone)


def times(cells: Cells, column: str, *, bare_dates: bool = False) -> pl.Series:
    """Reads epoch nanoseconds. With `bare_dates`, a date alone is the midnight that begins it."""
    own = zone_of(cells, column)
    if "time_zone" not in cells:
        return _in_zone(cells, column, own, bare_dates)
    given = cells.without_no_names("time_zone").text("time_zone")
    # A time that has a zone of its own, or counts from 1970, needs none.
    given = given.set(cells.text(column).str.contains(ABSOLUTE).fill_null(True), None)
    zones = cells.each("time_zone", given, zone_named, pl.String()).fill_null(own)
    if named := heading_zones(cells).get(column):
        other = [zone for zone in zones.unique() if not _keep_one_clock(zone, named)]
        complaint = f"is not the zone in the heading {shown(cells.headings[column])}; keep one"
        cells.refuse(zones.is_in(other), "time_zone", complaint)
    parts = (
        _in_zone(cells.where({column: zones == zone}), column, zone, bare_dates)
        for zone in zones.unique(maintain_order=True).to_list() or [own]
    )
    return pl.select(pl.coalesce(parts)).to_series()


def _in_zone(cells: Cells, column: str, zone: str, bare_dates: bool) -> pl.Series:
    if zone != cells.habits.time_zone:
        cells = replace(cells, habits=replace(cells.habits, time_zone=zone))
    if column in cells and isinstance(cells.frame[column].dtype, pl.Datetime):
        return _of_datetimes(cells, column, cells.frame[column])
    text = cells.text(column)
    if text.null_count() == len(text):
        return text.cast(pl.Int64)
    if (zoned := zoned_times(text)) is not None:
        return zoned
    unit = cells.habits.time_unit
    if unit == "ns" and cells.is_float(column):
        complaint = "is a float, which cannot hold nanoseconds; store a timestamp or an integer"
        cells.refuse(text.is_not_null(), column, complaint)
    if text.str.contains(_SPELT_COUNT).any():
        text = cells.each(column, text, _plain_count, pl.String())
    digits, fraction = "{9,}" if bare_dates else "+", "" if unit == "ns" else r"([.,][0-9]+)?"
    counted = text.str.contains(f"^-?[0-9]{digits}{fraction}$").fill_null(False)
    written = _of_text(cells, column, text.set(counted, None), bare_dates)
    if not counted.any():
        return written
    counts = _nanoseconds(cells, column, text.set(~counted, None)).cast(pl.Int64, strict=False)
    since = "epoch nanoseconds" if unit == "ns" else f"{unit} since 1970"
    complaint = f"is too small for {since}; give its time_unit under [[tables]]"
    cells.refuse(counts < EARLIEST, column, complaint)
    cells.refuse(counted & (counts > LATEST).fill_null(True), column, _OUT_OF_RANGE)
    return written.fill_null(counts)


def _plain_count(text: str) -> str:
    """An exponent is read only if the digits before it are all there, and so were not rounded."""
    if not re.match(_SPELT_COUNT, text):
        return text
    if "e" not in text.lower():
        return re.sub("[^0-9]", "", text)
    exact = Decimal(text.replace(",", "."))
    return f"{exact:f}" if int(exact.as_tuple().exponent) <= 0 else text


def _nanoseconds(cells: Cells, column: str, counts: pl.Series) -> pl.Series:
    """Moves the decimal point in the text, which cannot overflow or round."""
    places = len(str(_PER_UNIT[cells.habits.time_unit])) - 1
    if not places:
        return counts
    parts = counts.str.replace(",", ".", literal=True).str.split_exact(".", 1).struct.unnest()
    whole, fraction = parts.to_series(0), parts.to_series(1).fill_null("")
    cells.refuse(fraction.str.slice(places).str.contains("[1-9]"), column, _TOO_FINE)
    return whole + fraction.str.pad_end(places, "0").str.slice(0, places)


def _of_text(cells: Cells, column: str, text: pl.Series, bare_dates: bool) -> pl.Series:
    iso = text.str.replace(" ", "T", literal=True)
    standard = iso.str.contains(_ISO).fill_null(True)
    if not standard.all():
        iso = iso.zip_with(standard, _as_iso(cells, column, text.set(standard, None), bare_dates))
        cells.refuse(text.is_not_null() & ~iso.str.contains(_ISO), column, _NOT_A_TIME)
    # Checked as text, since a far year wraps round in 64 bits of nanoseconds.
    cells.refuse((iso < "1970") | (iso >= "2101"), column, _OUT_OF_RANGE)
    zoned = iso.str.slice(19).str.contains("[Z+-]").fill_null(False)
    utc = _parsed(iso.set(~zoned, None), _WALL + "%#z")
    wall = _parsed(iso.set(zoned, None), _WALL)
    cells.refuse(text.is_not_null() & utc.is_null() & wall.is_null(), column, _NOT_A_TIME)
    return _of_datetimes(cells, column, utc).fill_null(_of_datetimes(cells, column, wall))


def _parsed(iso: pl.Series, pattern: str) -> pl.Series:
    return iso.str.to_datetime(pattern, time_unit="ns", strict=False, cache=False)


def _as_iso(cells: Cells, column: str, text: pl.Series, bare_dates: bool) -> pl.Series:
    text = text.str.replace(_BASIC, "${1}:${2}:${3}").str.replace(_AS_IN_FIX, "${1}T${2}")
    if bare_dates:
        text = text.zip_with(text.str.contains(":").fill_null(True), text + " 00:00")
    parts = text.str.extract_groups(_PARTS).struct.unnest()
    cells.refuse(text.is_not_null() & parts["day"].is_null(), column, _NOT_A_TIME)
    fraction = parts["fraction"].fill_null("0")
    finer = fraction.str.slice(9).str.contains("[1-9]")
    cells.refuse(finer, column, _TOO_FINE)
    orders, own = cells.habits.orders, cells.habits.time_zone
    day = cells.each(column, parts["day"], lambda day: str(spellings.day(day, orders)), pl.String())
    minute = parts["hour"] + ":" + parts["minute"] + parts["half"].fill_null("")
    minute = cells.each(column, minute, lambda at: f"{spellings.clock(at):%H:%M}", pl.String())
    second = parts["second"].fill_null("00") + "." + fraction.str.slice(0, 9)
    zone = cells.each(column, parts["zone"], lambda zone: spellings.zone(zone, own), pl.String())
    return day + "T" + minute + ":" + second + zone


def _of_datetimes(cells: Cells, column: str, moments: pl.Series) -> pl.Series:
    if moments.null_count() == len(moments):
        return moments.cast(pl.Int64)
    dtype = moments.dtype
    assert isinstance(dtype, pl.Datetime)
    unit = _PER_UNIT[dtype.time_unit]
    if dtype.time_zone is None:
        cells.refuse(
            ~moments.to_physical().is_between(0, 2 * LATEST // unit), column, _OUT_OF_RANGE
        )
        moments = _in_own_zone(cells, column, moments)
    counts = moments.to_physical()
    cells.refuse(~counts.is_between(EARLIEST // unit, LATEST // unit), column, _OUT_OF_RANGE)
    return counts * unit


def _in_own_zone(cells: Cells, column: str, wall: pl.Series) -> pl.Series:
    moments = wall.dt.replace_time_zone(
        cells.habits.time_zone, ambiguous="null", non_existent="null"
    )
    complaint = "is skipped or repeated when the clocks change; add its offset, as -04:00"
    cells.refuse(wall.is_not_null() & moments.is_null(), column, complaint)
    return moments
