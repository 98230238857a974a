"""Signs that a link's clock is wrong, with the offset that would mend it."""

from firmquote.codecs.events import SECOND
from ..market.calendar import clock_text
from ..market.market import Market
from .lacks import Lack
from .links import Link
from .losses import Cause

_MINUTE, _HOUR = 60 * SECOND, 3600 * SECOND
_APART = 15 * _MINUTE
_SHIFTED = 5 * _HOUR // 2  # A day's quoting that starts and ends so early is in local time.
_OF_NUMBERS = (Cause.GAP, Cause.LATE_START, Cause.RESTART, Cause.CUT_OFF, Cause.NO_LOGON)


def wrong_clock(link: Link, market: Market) -> Lack | None:
    name = market.catalog.name
    for loss in link.losses:
        if loss.cause == Cause.CLOCK:
            return _mended(name(loss.connection), "its packets", loss.since - loss.until)
    if not link.connection.peer:
        return None
    if apart := _between_directions(link):
        return _mended(name(apart[0]), "the other direction", apart[1])
    for number, way in link.heard.items():
        first, last = way["fills"].tolist()
        is_early = 0 < first <= market.day.opens - _HOUR
        if is_early or last >= market.last_close + 2 * _HOUR:
            missing = f"{name(number)} reports a fill at {clock_text(first if is_early else last)}"
            return Lack(f"{missing}, so its clock is in doubt", _local_time(market, is_early))
        starts_early = 0 < way["first_quote"] <= market.day.opens - _SHIFTED
        if starts_early and market.day.opens < way["logged_out"] <= market.first_close - _SHIFTED:
            hours = f"{clock_text(int(way['first_quote']))} to {clock_text(int(way['logged_out']))}"
            missing = f"{name(number)} quotes from {hours}, so its clock is in doubt"
            return Lack(missing, _local_time(market, is_early=True))
    return None


def _between_directions(link: Link) -> tuple[int, int] | None:
    """Return the direction that is behind the other, and by how much."""
    # In one file, the messages of the slower clock all seem far out of order.
    late = [
        loss
        for loss in link.losses
        if loss.cause == Cause.OUT_OF_ORDER and loss.until - loss.since >= _APART
    ]
    lags = sorted(loss.until - loss.since for loss in late)
    if len(link.heard) < 2:
        return None
    (first, one), (second, other) = link.heard.items()
    logons = link.logons[first][:1] + link.logons[second][:1]
    is_paired = any(abs(a - b) < _APART for a in link.logons[first] for b in link.logons[second])
    logouts = [int(way["logged_out"]) for way in (one, other) if way["logged_out"]]
    # A lost logon or logout would leave two that do not belong together.
    for times, unsure in ((logons * (not is_paired), (Cause.LATE_START,)), (logouts, _OF_NUMBERS)):
        lead = times[1] - times[0] if len(times) == 2 else 0
        if abs(lead) >= _APART and not any(loss.cause in unsure for loss in link.losses):
            return (first, lead) if lead > 0 else (second, -lead)
    return (late[0].connection, lags[0]) if len(late) > 1 and lags[1] - lags[0] < _APART else None


def _mended(name: str, other: str, behind: int) -> Lack:
    offset = _offset_text(behind)
    missing = (
        f"the clock of {name} is {offset[1:]} {'behind' if behind > 0 else 'ahead of'} {other}"
    )
    return Lack(missing, f'if it is the wrong one, add "{name}" = "{offset}" under [clocks]')


def _offset_text(offset: int) -> str:
    """An offset within a minute of whole hours is a time zone's."""
    hours = (offset + _HOUR // 2) // _HOUR
    return f"{hours:+}h" if abs(offset - hours * _HOUR) < _MINUTE else f"{offset // SECOND:+}s"


def _local_time(market: Market, is_early: bool) -> str:
    offset = _offset_text(market.day.start % (24 * _HOUR) * (1 if is_early else -1))
    zone = ' or "America/New_York"' if is_early else ""
    return f'give its files an offset under [clocks], such as "{offset}"{zone}'
