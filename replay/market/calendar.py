"""Trade dates and the clock times in them."""

from calendar import monthrange
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from firmquote.codecs.events import SECOND

NEW_YORK = ZoneInfo("America/New_York")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EARLY_BY = 3 * 3600 * SECOND  # 16:00 becomes 13:00, and 16:15 becomes 13:15


def trade_date(time_ns: int) -> date:
    return datetime.fromtimestamp(time_ns // SECOND, NEW_YORK).date()


def instant(day: date, clock: time = time.min) -> int:
    return (datetime.combine(day, clock, NEW_YORK) - _EPOCH) // timedelta(microseconds=1) * 1000


def months_after(day: date, months: int) -> date:
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    return date(year, month + 1, min(day.day, monthrange(year, month + 1)[1]))


def clock_text(time_ns: int) -> str:
    """New York time of day, with as much of the fraction as there is."""
    whole = datetime.fromtimestamp(time_ns // SECOND, NEW_YORK).strftime("%H:%M:%S")
    return f"{whole}.{time_ns % SECOND:09}".rstrip("0").rstrip(".")


@dataclass(frozen=True)
class TradeDay:
    date: date
    is_trading_day: bool = True
    closes_early: bool = False

    @property
    def start(self) -> int:
        return instant(self.date)

    @property
    def end(self) -> int:
        return instant(self.date + timedelta(days=1))

    @property
    def opens(self) -> int:
        return instant(self.date, time(9, 30))

    def closes(self, usually: time = time(16)) -> int:
        if self.closes_early and usually >= time(16):
            return instant(self.date, usually) - _EARLY_BY
        return instant(self.date, min(usually, time(13)) if self.closes_early else usually)
