"""When a paced replay looks for alerts, which depends on market time and never on the speed."""

from firmquote.codecs.events import SECOND
from firmquote.replay.duty.alerts import Alert, Alerts
from firmquote.replay.duty.projection import Projection, State
from firmquote.replay.engine.live import LiveDay

_CLOSELY, _USUALLY = SECOND // 5, SECOND
_LONGEST_SKIP = 900 * SECOND
# For how long after a change of state it looks closely, and how long a recovery can be held back.
_FRESH, _RECOVERING = 6 * SECOND, 301 * SECOND
_BEHIND = ("at_risk", "unreachable")


class AlertTimer:
    def __init__(self, live: LiveDay, start: int) -> None:
        self._live, self._alerts = live, Alerts()
        self._states: list[tuple[str, str, State]] = []
        self._changed = self._decided = self.due = start

    def look(self, next_event: int) -> tuple[list[Projection], list[Alert]]:
        """Call once every event before `due` has been pushed, and no other."""
        now = self.due
        projections = self._live.projections(now)
        if (states := _states(projections)) != self._states:
            was_behind = {(member, role) for member, role, was in self._states if was in _BEHIND}
            recovers = any((member, role, "on_track") in states for member, role in was_behind)
            self._decided = max(self._decided, now + (_RECOVERING if recovers else _FRESH))
            self._states, self._changed = states, now
        step = _CLOSELY if now - self._changed < _FRESH else _USUALLY
        self.due = _round_down(now, step) + step
        if now >= self._decided:
            self._skip_quiet(min(next_event, now + _LONGEST_SKIP))
        return projections, list(self._alerts.update(projections))

    def _skip_quiet(self, until: int) -> None:
        """While nothing happens a state moves one way, so one that is the same later has held."""
        until = _round_down(
            min(until, self._live.next_scheduled(self._live.clock + 1) - 1), _USUALLY
        )
        while until > self.due and _states(self._live.projections(until)) != self._states:
            until = _round_down((self.due + until) // 2, _USUALLY)
        self.due = max(self.due, until)


def _states(projections: list[Projection]) -> list[tuple[str, str, State]]:
    return [(projection.member, projection.role, projection.state) for projection in projections]


def _round_down(time: int, step: int) -> int:
    return time - time % step
