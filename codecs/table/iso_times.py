"""A fast path through a large column of times that all state their zone."""

import numpy as np
import polars as pl

from ..events import EARLIEST, LATEST, SECOND
from ..fix.values import days_since_1970
from ..jit import Bytes, Rows, inner, kernel
from ..jit.scanning import INVALID, digits
from ..symbols import days_in_month

LEAST_ROWS = 5_000
_WHOLE_SECONDS, _OFFSET = len("2018-06-14T09:30:00"), len("-04:00")
_DASH, _PLUS, _COLON, _POINT, _SPACE, _T, _Z = b"-+:. TZ"
_UNITS = 10 ** np.arange(9, -1, -1)


def zoned_times(text: pl.Series) -> pl.Series | None:
    """Epoch nanoseconds, or None if any cell needs a closer look."""
    if len(text) < LEAST_ROWS or text.null_count():
        return None
    data = np.frombuffer(bytearray(text.str.join("").item().encode()), np.uint8)
    times = np.cumsum(text.str.len_bytes().to_numpy(), dtype=np.int64)
    return pl.Series(text.name, times) if _read_all(data, times) else None


@kernel
def _read_all(data: Bytes, ends: Rows) -> bool:
    """Puts each cell's time in place of its end."""
    start = 0
    for at in range(len(ends)):
        end, ends[at] = int(ends[at]), zoned_time(data, start, ends[at])
        if not EARLIEST <= ends[at] < LATEST:
            return False
        start = end
    return True


@inner
def zoned_time(data: Bytes, at: int, end: int) -> int:
    point = at + _WHOLE_SECONDS
    zone = end - 1 if end > point and data[end - 1] == _Z else end - _OFFSET
    if zone < point or not (
        data[at + 4] == data[at + 7] == _DASH and data[at + 10] in (_T, _SPACE)
    ):
        return INVALID
    year, month, day = (
        digits(data, at, at + 4),
        digits(data, at + 5, at + 7),
        digits(data, at + 8, at + 10),
    )
    minutes, second = _minutes(data, at + 11), digits(data, at + 17, point)
    if not (1970 <= year <= 2100 and 1 <= month <= 12 and 1 <= day <= days_in_month(year, month)):
        return INVALID
    places, ahead = zone - point - 1, 0 if zone == end - 1 else _minutes(data, zone + 1)
    fraction = (
        digits(data, point + 1, zone) if 0 < places <= 9 and data[point] == _POINT else INVALID
    )
    if zone > point and fraction == INVALID:
        return INVALID
    is_signed = zone == end - 1 or data[zone] == _PLUS or data[zone] == _DASH
    if not (
        minutes >= 0
        and 0 <= second < 60
        and data[at + 16] == _COLON
        and is_signed
        and 0 <= ahead < 900
    ):
        return INVALID
    minutes += days_since_1970(year, month, day) * 1440 + (ahead if data[zone] == _DASH else -ahead)
    return (minutes * 60 + second) * SECOND + (
        fraction * int(_UNITS[places]) if zone > point else 0
    )


@inner
def _minutes(data: Bytes, at: int) -> int:
    hour, minute = digits(data, at, at + 2), digits(data, at + 3, at + 5)
    is_valid = 0 <= hour < 24 and 0 <= minute < 60 and data[at + 2] == _COLON
    return 60 * hour + minute if is_valid else INVALID
