"""Trading days and early closes, from the New York Stock Exchange's calendar."""

from contextlib import suppress
from datetime import date
from functools import cache
from importlib.metadata import version
from tempfile import NamedTemporaryFile

import msgspec

from firmquote.codecs.jit.decorators import cache_home
from firmquote.replay.market.calendar import TradeDay

_Year = dict[date, bool]  # each trading day, and whether it closes early


def trade_day(day: date) -> TradeDay:
    year = _year(day.year)
    return TradeDay(day, is_trading_day=day in year, closes_early=year.get(day, False))


@cache
def _year(year: int) -> _Year:
    """Kept on disk, since loading the calendar takes longer than a small replay."""
    home = cache_home()
    if home is None:
        return _look_up(year)
    path = home / f"xnys-{year}-{version('exchange_calendars')}.json"
    with suppress(OSError, msgspec.DecodeError):
        return msgspec.json.decode(path.read_bytes(), type=_Year)
    days = _look_up(year)
    with suppress(OSError):
        with NamedTemporaryFile(dir=home, delete=False) as file:
            file.write(msgspec.json.encode(days))
        (home / file.name).replace(path)
    return days


def _look_up(year: int) -> _Year:
    import exchange_calendars

    calendar = exchange_calendars.get_calendar("XNYS", start=f"{year}-01-01", end=f"{year}-12-31")
    early = set(calendar.early_closes.date)
    return {day: day in early for day in calendar.sessions.date}
