"""When a change in a member's projection is worth an alert."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

from msgspec import Struct

from firmquote.codecs.events import SECOND
from .projection import Projection, State

Change = Literal["at_risk", "unreachable", "recovered", "secured"]

_FIRST_QUOTES = 5 * SECOND  # allowed after the open before having none is a risk
_BLINK = SECOND * 15 // 100  # a cancel and its replacement are no fall
_RECOVERY, _LONGEST_RECOVERY = 3 * SECOND, 300 * SECOND


class Alert(Struct, frozen=True, kw_only=True):
    alert: Change
    projection: Projection


@dataclass
class _Announced:
    state: State = "on_track"
    seen: State = "on_track"
    seen_since: tuple[int, int] = (0, 0)
    recovery: int = _RECOVERY


class Alerts:
    """Bad news goes out at once. Good news must hold for a time, which doubles at each relapse."""

    def __init__(self) -> None:
        self._announced: dict[tuple[str, str], _Announced] = {}

    def update(self, projections: Iterable[Projection], wall: int = 0) -> Iterator[Alert]:
        """A state has held for as long as either the market's clock or `wall` says."""
        for projection in projections:
            state = self._announced.setdefault((projection.member, projection.role), _Announced())
            if projection.state != state.seen:
                state.seen, state.seen_since = projection.state, (projection.time_ns, wall)
            if projection.state in (state.state, "waiting"):
                continue
            held = max(projection.time_ns - state.seen_since[0], wall - state.seen_since[1])
            if held >= _patience(state, projection):
                yield from (
                    Alert(alert=change, projection=projection) for change in _announce(state)
                )


def _patience(state: _Announced, projection: Projection) -> int:
    if state.state in ("unreachable", "secured"):  # only a late message can undo these
        return _RECOVERY
    if projection.state == "at_risk":
        return _BLINK if projection.quoted_seconds else _FIRST_QUOTES
    return state.recovery if projection.state == "on_track" else 0


def _announce(state: _Announced) -> Iterator[Change]:
    was, state.state = state.state, state.seen
    if state.state == "on_track" and was != "secured":
        state.recovery = min(2 * state.recovery, _LONGEST_RECOVERY)
        yield "recovered"
    elif state.state in ("at_risk", "unreachable", "secured"):
        yield state.state
