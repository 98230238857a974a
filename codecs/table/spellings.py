"""Numbers, dates and times as people write them, one value at a time.

Each function raises ValueError with the cause and the cure, worded to follow the value.
"""

import re
from collections.abc import Callable, Collection
from contextlib import suppress
from datetime import date, time
from decimal import ROUND_HALF_EVEN, Context, Decimal

from firmquote.configs.tables import NEW_YORK

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_CLOCK = re.compile(r"(\d\d?)(?::(\d\d)(?::(\d\d))?)? *(?:([ap])\.?m\.?)?", re.ASCII)
_ZONE = re.compile(r"(?:UTC|GMT)?([+-])(\d\d?)(?::?([0-5]\d))?", re.ASCII)
_PLAIN = re.compile(r"(?:\d{1,40}(?:\.\d{0,400})?|\.\d{1,400})(?:[eE][+-]?\d{1,3})?", re.ASCII)
_GROUPED = re.compile(
    r"[1-9]\d{0,2}([,.' \u00a0\u202f\u2019])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?", re.ASCII
)
_EXACT = Context(prec=2000, rounding=ROUND_HALF_EVEN)

Orders = Callable[[str], Collection[str]]


def scaled(text: str, decimals: int, *, unit: str = "", rounds: bool = False) -> int:
    """Reads a number that is not negative, in units of its last allowed decimal place."""
    text = text.removeprefix(unit).removesuffix(unit).strip().removeprefix("+")
    negative, text = text.startswith("-"), text.removeprefix("-")
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise ValueError(two_numbers(text))
    if not _PLAIN.fullmatch(text):
        if grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped[1], "")
        text = text.replace(",", ".")
    if not _PLAIN.fullmatch(text):
        raise ValueError(f"is not a number; write it as {'1.05' if decimals else '100'}")
    value = Decimal(text).scaleb(decimals, _EXACT)
    whole = value.to_integral_value(context=_EXACT)
    if negative and (whole if rounds else value):
        raise ValueError("is negative; write 0 or more")
    if whole != value and not rounds:
        cause = f"has more than {decimals} decimals" if decimals else "is not a whole number"
        raise ValueError(f"{cause}; write the exact value")
    return int(whole)


def two_numbers(text: str) -> str:
    whole, decimal = re.sub("[.,]", "", text), text.replace(",", ".").rstrip("0").rstrip(".")
    return f"could mean {whole} or {decimal}; write it without a thousands mark or three decimals"


def day(text: str, orders: Orders) -> date:
    """`orders` says how the file writes such a date, and is asked only if it has two readings."""
    found = days(text)
    readings = {reading for _, reading in found}
    if len(readings) > 1:
        allowed = orders(text)
        readings = {reading for order, reading in found if order in allowed} or readings
    if len(readings) > 1:
        both = " or ".join(map(str, sorted(readings)))
        setting = (
            ", or set date_order" if len(allowed) > 1 and not re.search("[A-Za-z]", text) else ""
        )
        raise ValueError(f"could mean {both}; write the date as YYYY-MM-DD{setting}")
    if not readings:
        serial = re.fullmatch(r"\d{5}([.,]\d+)?", text)
        cause = "looks like a spreadsheet's day number" if serial else "is not a date"
        raise ValueError(f"{cause}; write the date as YYYY-MM-DD")
    return readings.pop()


def expiry(text: str, orders: Orders) -> str:
    """Returns it as in an OSI symbol. Six digits are that already, unless a month could lead."""
    found = day("20" + text if re.fullmatch(r"(1[3-9]|[2-9]\d)\d{4}", text) else text, orders)
    if not 2000 <= found.year <= 2099:
        raise ValueError("is outside the years 2000 to 2099; correct the date")
    return f"{found:%y%m%d}"


def days(text: str) -> set[tuple[str, date]]:
    """Returns every date that the text may stand for, with the order of its parts."""
    found = set()
    for order, parts in _readings(_WEEKDAY.sub("", text.lower())).items():
        year, month, number = (parts[order.index(part)] for part in "ymd")
        if not re.fullmatch(r"(\d\d|\d{4}) \d\d? \d\d?", f"{year} {month} {number}", re.ASCII):
            continue
        # A short year from 70 on may belong to either century.
        centuries = (0,) if len(year) == 4 else (1900, 2000) if int(year) >= 70 else (2000,)
        for century in centuries:
            with suppress(ValueError):
                found.add((order, date(century + int(year), int(month), int(number))))
    return found


def _readings(text: str) -> dict[str, list[str]]:
    """Returns the three parts of the text, under each order that they may be in."""
    if re.fullmatch(r"(19|20|99)[0-9]{6}", text):
        return {"ymd": [text[:4], text[4:6], text[6:]]}
    text = re.sub(r"^(\d\d?)([a-z]{3})(\d+)$", r"\1 \2 \3", text)
    parts = re.split(r"[-/., ]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    if len(parts) != 3:
        return {}
    first, second, third = parts
    if len(first) == 4 and first.isdigit():
        return {"ymd": [first, _month(second), third]}
    if first.isalpha():
        return {"mdy": [_month(first), second, third]}
    if second.isalpha():
        return {"dmy": [first, _month(second), third]}
    return dict.fromkeys(("mdy", "dmy", "ymd"), parts)


def _month(word: str) -> str:
    found = (str(at) for at, name in enumerate(_MONTHS, 1) if name.startswith(word))
    return next(found, word) if len(word) >= 3 else word


def clock(text: str) -> time:
    match = _CLOCK.fullmatch(text.lower().replace("\u202f", " "))
    if match and (match[2] or match[4]):
        hour, minute, second = (int(part or 0) for part in match.groups()[:3])
        if match[4]:
            hour = hour % 12 + (12 if match[4] == "p" else 0) if 1 <= hour <= 12 else -1
        with suppress(ValueError):
            return time(hour, minute, second)
    raise ValueError("is not a time of day; write it as 16:15")


def zone(text: str, own: str) -> str:
    """Returns a time zone as an ISO 8601 offset, or as empty text for the table's own zone."""
    text = text.upper()
    if not text or (own == NEW_YORK and text in ("ET", NEW_YORK.upper())):
        return ""
    if text in ("Z", "UTC", "GMT"):
        return "Z"
    if match := _ZONE.fullmatch(text):
        return f"{match[1]}{match[2]:0>2}:{match[3] or '00'}"
    raise ValueError("has an unclear time zone; write Z, an offset as -04:00, or none")
