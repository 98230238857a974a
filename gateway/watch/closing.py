"""Telling when a live day is over."""

from ...codecs.events import SECOND
from ...replay.book.prospects import prospects
from ...replay.live import LiveDay

_SETTLE = 2 * SECOND  # of the wall clock, since anything was written
_PATIENCE = 10 * SECOND  # of the wall clock, for a connection that has not been heard since
_LINGER = 300 * SECOND  # of the market's, for a late close or logout


def is_over(live: LiveDay, now: int) -> bool:
    """Whether no series has any time left to trade."""
    book = live.keeper.book
    if now >= _scheduled(live):
        return True
    if (
        not book.cursor.last_shut
        or book.series["status"]["is_open"][live.market.listed["number"]].any()
    ):
        return False
    return not any(row.ahead for row in prospects(book, live.market, now).values())


def is_ripe(live: LiveDay, over_for: int, quiet_for: int) -> bool:
    """Whether to write the results now, rather than wait for more."""
    return over_for >= _PATIENCE or (quiet_for >= _SETTLE and not _still_connected(live))


def is_last_word(live: LiveDay, now: int) -> bool:
    """Whether nothing more is to be expected of the day."""
    return not _still_connected(live) or now >= _scheduled(live) + _LINGER


def silent_connections(live: LiveDay, since: int) -> list[str]:
    """Those that have not logged out, and of which neither direction has been heard since then."""
    ends: dict[tuple[str, ...], list[int]] = {}
    for number, name in live.survey.connections().items():
        if ">" in name:
            ends.setdefault(tuple(sorted(name.split(">"))), []).append(number)
    silent = []
    for names, numbers in sorted(ends.items()):
        ways = live.survey.names[numbers]
        logout = ways["logged_out"].max()
        if (not logout or logout < ways["active"].max()) and ways["last"].max() < since:
            silent.append(" and ".join(names))
    return silent


def _still_connected(live: LiveDay) -> bool:
    return bool(silent_connections(live, live.market.day.end))


def _scheduled(live: LiveDay) -> int:
    book = live.keeper.book
    in_use = book.series["option_class"][live.market.listed["number"]]
    return int(book.classes["closes"][in_use].max()) if len(in_use) else live.market.day.closes()
