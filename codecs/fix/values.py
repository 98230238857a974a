"""FIX values as integers. Each reader returns INVALID for text that is not of its type."""

from ..compiled import Bytes, inner
from ..events import DOLLAR, EARLIEST, LATEST, MAX_PRICE, MAX_SIZE, SECOND
from ..symbols import INVALID, days_in_month, digits

_POINT = ord(".")
_WHOLE_SECONDS = len("20180614-13:30:00")


@inner
def _billionths(data: Bytes, start: int, end: int, exact: bool) -> int:
    """The digits after a decimal point. Past the ninth they are cut, or if `exact` must be 0."""
    value, unit = 0, 10**9
    for at in range(start, end):
        digit = int(data[at]) - 48
        unit //= 10
        if not 0 <= digit <= 9 or (exact and unit == 0 and digit != 0):
            return INVALID
        value += digit * unit
    return value


@inner
def _decimal(data: Bytes, start: int, end: int) -> int:
    """In billionths, below 10**9."""
    whole, at = 0, start
    while at < end and data[at] != _POINT:
        digit = int(data[at]) - 48
        whole = whole * 10 + digit
        if not 0 <= digit <= 9 or whole >= 10**9:
            return INVALID
        at += 1
    fraction = _billionths(data, at + 1, end, True)
    if fraction == INVALID or (at == start and end - start < 2):
        return INVALID
    return whole * DOLLAR + fraction


@inner
def parse_price(data: Bytes, start: int, end: int) -> int:
    price = _decimal(data, start, end)
    return price if price <= MAX_PRICE else INVALID


@inner
def parse_size(data: Bytes, start: int, end: int) -> int:
    size = _decimal(data, start, end)
    return size // DOLLAR if size % DOLLAR == 0 and size // DOLLAR <= MAX_SIZE else INVALID


@inner
def _days_since_1970(year: int, month: int, day: int) -> int:
    # Counting years from March puts the leap day last.
    year, month = (year, month - 3) if month > 2 else (year - 1, month + 9)
    leap_days = year // 4 - year // 100 + year // 400
    return 365 * year + leap_days + (153 * month + 2) // 5 + day - 719_469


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
    seconds = _days_since_1970(year, month, day) * 86_400 + hour * 3600 + minute * 60 + second
    time = seconds * SECOND + fraction
    return time if EARLIEST <= time < LATEST else INVALID
