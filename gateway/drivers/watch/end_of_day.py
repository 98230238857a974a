"""Telling when a live day is over, when to write its results, and when to stop."""

from firmquote.codecs.events import SECOND
from firmquote.replay.duty.remaining import time_left_by_role
from firmquote.replay.engine.live import LiveDay

# All by the wall clock.
_SETTLE = 2 * SECOND  # since anything was written
_PATIENCE = 10 * SECOND  # for a connection that has not logged out
_LAST_CALL = 5 * SECOND  # of quiet, when everyone has been heard and has logged out
_STRAGGLERS = 30 * SECOND  # of quiet, when an assigned member has not been heard at all
_LINGER = 300 * SECOND


class EndOfDay:
    def __init__(self) -> None:
        self.over_at = self.written_at = 0

    def should_write(self, live: LiveDay, wall: int, grew_at: int) -> bool:
        self.over_at = self.over_at or wall
        settled = wall - grew_at >= _SETTLE and not _still_connected(live)
        if not self.written_at:
            return settled or wall - self.over_at >= _PATIENCE
        waited = wall - grew_at >= _PATIENCE or wall - self.written_at >= _LINGER
        return grew_at >= self.written_at and (settled or waited)

    def is_last_word(self, live: LiveDay, now: int, wall: int, grew_at: int) -> bool:
        """Whether the stored results are of everything, and nothing more is to be expected."""
        if grew_at >= self.written_at or now < _scheduled(live):
            return False
        heard = {live.market.member_of(name) for name in live.captured.parties()}
        unheard = any(member not in heard for member, _ in live.market.roles)
        wait = _LINGER if _still_connected(live) else _STRAGGLERS if unheard else _LAST_CALL
        return wall - grew_at >= wait


def is_over(live: LiveDay, now: int) -> bool:
    """Whether no series has any time left to trade."""
    book = live.book.state
    if now >= _scheduled(live):
        return True
    is_open = book.series["status"]["is_open"][live.market.listed["number"]]
    if not book.log.openings["last_shut"].any() or is_open.any():
        return False
    return not any(row.ahead for row in time_left_by_role(book, live.market, now).values())


def silent_connections(live: LiveDay, since: int) -> list[str]:
    """Those that have not logged out, and of which neither direction has been heard since then."""
    ends: dict[tuple[str, ...], list[int]] = {}
    for number, name in live.captured.connections().items():
        if ">" in name:
            ends.setdefault(tuple(sorted(name.split(">"))), []).append(number)
    silent = []
    for names, numbers in sorted(ends.items()):
        ways = live.captured.names[numbers]
        logout = ways["logged_out"].max()
        if (not logout or logout < ways["active"].max()) and ways["last"].max() < since:
            silent.append(" and ".join(names))
    return silent


def _still_connected(live: LiveDay) -> bool:
    return bool(silent_connections(live, live.market.day.end))


def _scheduled(live: LiveDay) -> int:
    book = live.book.state
    in_use = book.series["option_class"][live.market.listed["number"]]
    return int(book.classes["closes"][in_use].max()) if len(in_use) else live.market.day.closes()
