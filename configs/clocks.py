"""The values under [clocks]."""

import re
from decimal import Decimal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

Clock = int | ZoneInfo  # nanoseconds to add, or the zone whose local time the stamps give

_UNITS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9, "m": 60 * 10**9, "h": 3600 * 10**9}
_LONGEST_NS = 48 * _UNITS["h"]


def parse_clock(key: str, text: str) -> Clock:
    if offset := re.fullmatch(r"\s*([+-]?[0-9]+(?:\.[0-9]+)?)\s*(ns|us|ms|s|m|h)\s*", text):
        ns = Decimal(offset[1]) * _UNITS[offset[2]]
        if abs(ns) > _LONGEST_NS or ns % 1:
            raise ValueError(f'clocks."{key}": {text} must be whole nanoseconds, and at most 48h')
        return int(ns)
    try:
        return ZoneInfo(text)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(
            f'clocks."{key}": {text!r} is neither a time zone nor an offset; '
            'write one such as "America/New_York", "+4h" or "-1.5s"'
        ) from None
