"""FIX values as integers. Each reader returns INVALID for text that is not of its type."""

import numpy as np

from ..events import DOLLAR, EARLIEST, LATEST, MAX_PRICE, MAX_SIZE, SECOND
from ..jit import Bytes, inline, inner
from ..jit.intrinsics import WORD
from ..jit.scanning import (
    INVALID,
    digits,
    find_byte,
    short_digits,
    short_text,
    stray_bytes,
    whole_number,
)
from ..symbols import days_in_month

_POINT = ord(".")
_PLACES = 9
_POINT_PLACES = 0x0001010101010101  # the lowest bit of each byte but the last
# Those of them whose place, written in binary, has a 1, a 2 or a 4 in it.
_AFTER_ONE, _AFTER_TWO, _AFTER_FOUR = (
    sum(1 << 8 * place for place in range(WORD - 1) if place & bit) for bit in (1, 2, 4)
)
_UNITS = 10 ** np.arange(_PLACES, -1, -1)
_WHOLE_SECONDS = len("20180614-13:30:00")


@inner
def _billionths(data: Bytes, start: int, end: int, exact: bool) -> int:
    """The digits after a decimal point. Past the ninth they are cut, or if `exact` must be 0."""
    if end <= start:
        return 0
    for at in range(start + _PLACES, end):
        if not 48 <= data[at] <= (48 if exact else 57):
            return INVALID
    places = min(end - start, _PLACES)
    return max(digits(data, start, start + places) * int(_UNITS[places]), INVALID)


@inline
def _decimal(data: Bytes, start: int, end: int) -> int:
    """Read a number below 10**9, and return it in billionths."""
    point, length = find_byte(data, start, end, _POINT), end - start
    if not (point < end - 1 and length <= WORD):
        return _any_decimal(data, start, point, end)
    # Close up the point, and read what is left as one number.
    text, places = short_text(data, start, length), end - point - 1
    after = -1 << (8 * (WORD - places))
    number = short_digits((text & after) | ((text << 8) & ~after), length - 1)
    return max(number * int(_UNITS[places]), INVALID)


@inline
def short_decimal(text: int, is_price: bool) -> int:
    """A price or a size, from its `digit_values`. Rare forms, such as `5.`, are INVALID here."""
    point = (text >> 4) & _POINT_PLACES if is_price else 0  # a digit lacks this bit
    before = point - 1 if point else 0
    spaced = text ^ (point * (_POINT ^ ord("0")))
    number = whole_number((spaced & ~before) | ((spaced & before) << 8))
    # Each byte before the point makes the digits worth ten times as much.
    unit = 100 if point else DOLLAR if is_price else 1
    unit *= 10 if point & _AFTER_ONE else 1
    unit *= 100 if point & _AFTER_TWO else 1
    unit *= 10_000 if point & _AFTER_FOUR else 1
    wrong = stray_bytes(spaced) | (point & before) | (spaced & (point * 0xFF))
    return INVALID if wrong else number * unit


@inner
def _any_decimal(data: Bytes, start: int, point: int, end: int) -> int:
    whole = digits(data, start, point) if point > start or end - start < 2 else 0
    fraction = _billionths(data, point + 1, end, True)
    return whole * DOLLAR + fraction if 0 <= whole < 10**9 and fraction != INVALID else INVALID


@inline
def parse_price(data: Bytes, start: int, end: int) -> int:
    price = _decimal(data, start, end)
    return price if price <= MAX_PRICE else INVALID


@inline
def parse_size(data: Bytes, start: int, end: int) -> int:
    whole = digits(data, start, end)
    if 0 <= whole <= MAX_SIZE:
        return whole
    size = _any_decimal(data, start, find_byte(data, start, end, _POINT), end)
    return size // DOLLAR if size % DOLLAR == 0 and size // DOLLAR <= MAX_SIZE else INVALID


@inner
def days_since_1970(year: int, month: int, day: int) -> int:
    # Counting years from March puts the leap day last.
    year, month = (year, month - 3) if month > 2 else (year - 1, month + 9)
    leap_days = year // 4 - year // 100 + year // 400
    return 365 * year + leap_days + (153 * month + 2) // 5 + day - 719_469


@inner
def nth_friday(year: int, month: int, count: int) -> int:
    """Its day of the month. 2 January 1970 was a Friday."""
    return (1 - days_since_1970(year, month, 1)) % 7 + 7 * count - 6


@inner
def is_date_of(date: int, time: int) -> bool:
    """Whether YYYYMMDD is the date in New York, to within an hour of midnight."""
    days = days_since_1970(date // 10_000, date // 100 % 100, date % 100)
    return days == (time // SECOND - 5 * 3600) // 86_400


@inner
def parse_time(data: Bytes, start: int, end: int) -> int:
    """YYYYMMDD-HH:MM:SS in UTC, with a fraction of any length."""
    point = start + _WHOLE_SECONDS
    if end < point or (end > point and data[point] != _POINT):
        return INVALID
    if data[start + 8] != 45 or data[start + 11] != 58 or data[start + 14] != 58:
        return INVALID
    date = digits(data, start, start + 8)
    year, month, day = date // 10_000, date // 100 % 100, date % 100
    hour, minute = digits(data, start + 9, start + 11), digits(data, start + 12, start + 14)
    second, fraction = digits(data, start + 15, point), _billionths(data, point + 1, end, False)
    if not (1970 <= year <= 2100 and 1 <= month <= 12 and 1 <= day <= days_in_month(year, month)):
        return INVALID
    if not (0 <= hour < 24 and 0 <= minute < 60 and 0 <= second <= 60 and fraction != INVALID):
        return INVALID
    seconds = days_since_1970(year, month, day) * 86_400 + hour * 3600 + minute * 60 + second
    time = seconds * SECOND + fraction
    return time if EARLIEST <= time < LATEST else INVALID
