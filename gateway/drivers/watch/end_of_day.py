"""When to write the results of a live day that is over, and when to stop watching it."""

from firmquote.codecs.events import SECOND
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
        if grew_at >= self.written_at or now < live.scheduled_close():
            return False
        unheard = live.evidence(now).absent
        wait = _LINGER if _still_connected(live) else _STRAGGLERS if unheard else _LAST_CALL
        return wall - grew_at >= wait


def _still_connected(live: LiveDay) -> bool:
    return bool(live.silent_sessions(live.market.day.end))
