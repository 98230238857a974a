"""A workbook's cell as the text that it stands for. ValueError gives the cause and the cure."""

import re
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any

from openpyxl.styles.numbers import is_date_format
from openpyxl.utils.datetime import from_excel

_DIGITS = 15  # that a spreadsheet keeps of a number
_DAY_MICROSECONDS = 86_400 * 10**6
_DAY_NUMBER_ERROR = 6  # microseconds, in a day number of 15 digits
_LITERAL = re.compile(r'"[^"]*"|\\.')
_PLAIN_FORMAT = re.compile(r"(?i:general)|@|#*0*(_.| )?")


def cell_text(cell: Any, epoch: datetime, *, is_name: bool) -> str:
    value = cell.value
    if value is None:
        return ""
    if cell.data_type == "e":
        raise ValueError(f"holds the error {value}; correct it")
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, str):
        return value
    if is_name:
        return _name(value, cell.number_format)
    if isinstance(value, date | time | timedelta):
        return str(value)
    if is_date_format(cell.number_format):
        return _moment(value, epoch)
    if "%" in _LITERAL.sub("", cell.number_format):
        return f"{_exact(value).scaleb(2):f}%"
    return f"{_exact(value):f}"


def _exact(number: float) -> Decimal:
    if abs(number) >= 10**_DIGITS:
        raise ValueError(f"has over {_DIGITS} digits, which a number loses; store it as text")
    return Decimal(f"{number:.{_DIGITS}g}")


def _name(value: Any, number_format: str) -> str:
    """Reads a number as a name, with the zeros that its format shows: 123 as 0000 is 0123."""
    whole = isinstance(value, int | float) and not value % 1
    if not (whole and _PLAIN_FORMAT.fullmatch(number_format)):
        raise ValueError("is a name that was turned into a number or date; type it again as text")
    return f"{_exact(value):f}".zfill(number_format.count("0"))


def _moment(days: float, epoch: datetime) -> str:
    if not 0 <= days < (datetime.max - epoch).days:
        raise ValueError("is formatted as a date but is none; correct the value or its format")
    past = round(Decimal(days) * _DAY_MICROSECONDS) % 1000
    if min(past, 1000 - past) > _DAY_NUMBER_ERROR:
        raise ValueError("is finer than the millisecond that a time cell holds; store it as text")
    return str(from_excel(days, epoch))
