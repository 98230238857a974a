"""Where a member's day is heading, and when that is worth an alert."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import Literal

from msgspec import Struct

from ..codecs.events import SECOND
from ..configs.settings import Role

State = Literal["waiting", "on_track", "at_risk", "unreachable", "secured"]
Change = Literal["at_risk", "unreachable", "recovered", "secured"]

_FIRST_QUOTES = 5 * SECOND  # allowed after the open before having none is a risk
_BLINK = SECOND * 15 // 100  # a cancel and its replacement are no fall
_RECOVERY, _LONGEST_RECOVERY = 3 * SECOND, 300 * SECOND


class Outlook(Struct, frozen=True, kw_only=True):
    member: str
    role: Role
    time_ns: int
    quoted_seconds: Decimal
    eligible_seconds: Decimal
    percent: Decimal | None  # so far; None before any eligible time
    projected_percent: Decimal | None  # at the close, if quoting stays as it is now
    best_percent: Decimal  # at the close, if everything is quoted from now on
    required_percent: Decimal
    out_of_reach_seconds: Decimal | None  # from now, as things stand; None for never
    state: State


class Alert(Struct, frozen=True, kw_only=True):
    alert: Change
    outlook: Outlook


@dataclass
class _Told:
    state: State = "on_track"
    seen: State = "on_track"
    seen_since: tuple[int, int] = (0, 0)
    recovery: int = _RECOVERY


class Alerts:
    """Bad news goes out at once. Good news must hold for a time, which doubles at each relapse."""

    def __init__(self) -> None:
        self._told: dict[tuple[str, Role], _Told] = {}

    def update(self, outlooks: Iterable[Outlook], wall: int = 0) -> Iterator[Alert]:
        """A state has held for as long as either the market's clock or `wall` says."""
        for outlook in outlooks:
            told = self._told.setdefault((outlook.member, outlook.role), _Told())
            if outlook.state != told.seen:
                told.seen, told.seen_since = outlook.state, (outlook.time_ns, wall)
            if outlook.state in (told.state, "waiting"):
                continue
            held = max(outlook.time_ns - told.seen_since[0], wall - told.seen_since[1])
            if held >= _patience(told, outlook):
                yield from (Alert(alert=change, outlook=outlook) for change in _tell(told))


def _patience(told: _Told, outlook: Outlook) -> int:
    if told.state in ("unreachable", "secured"):  # only a late message can undo these
        return _RECOVERY
    if outlook.state == "at_risk":
        return _BLINK if outlook.quoted_seconds else _FIRST_QUOTES
    return told.recovery if outlook.state == "on_track" else 0


def _tell(told: _Told) -> Iterator[Change]:
    was, told.state = told.state, told.seen
    if told.state == "on_track" and was != "secured":
        told.recovery = min(2 * told.recovery, _LONGEST_RECOVERY)
        yield "recovered"
    elif told.state in ("at_risk", "unreachable", "secured"):
        yield told.state
