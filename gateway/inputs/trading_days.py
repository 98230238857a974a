"""Trading days and early closes, from the New York Stock Exchange's calendar."""

import functools
from datetime import date
from importlib.metadata import version

import msgspec

from firmquote.codecs.jit import cache
from firmquote.replay.market.calendar import TradeDay

_Year = dict[date, bool]  # each trading day, and whether it closes early


def trade_day(day: date) -> TradeDay:
    year = _year(day.year)
    return TradeDay(day, is_trading_day=day in year, closes_early=year.get(day, False))


def trade_dates(first: date, last: date) -> list[date]:
    days = map(date.fromordinal, range(first.toordinal(), last.toordinal() + 1))
    return [day for day in days if trade_day(day).is_trading_day]


@functools.cache
def _year(year: int) -> _Year:
    """Kept on disk, since loading the calendar takes longer than a small replay."""
    name = f"xnys-{year}-{version('exchange_calendars')}"
    if saved := cache.load(name):
        return msgspec.json.decode(saved, type=_Year)
    days = _look_up(year)
    cache.save(name, msgspec.json.encode(days))
    return days


def _look_up(year: int) -> _Year:
    import exchange_calendars

    calendar = exchange_calendars.get_calendar("XNYS", start=f"{year}-01-01", end=f"{year}-12-31")
    early = set(calendar.early_closes.date)
    return {day: day in early for day in calendar.sessions.date}
