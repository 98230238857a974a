"""The built-in synthetic session: three members that pass, one that fails, and a faulty feed."""

from datetime import UTC, datetime
from pathlib import Path

from .actions import MINUTE, SECOND, Act, fills
from .plan import Plan
from .script import Hours, Script
from .write import write_session

PLAN = Plan(
    members=4,
    classes=3,
    series=48,
    entries=4_000,
    lines=2,
    faults={"missed": 1, "late": 2, "wrong": 1, "unmitigated": 1},
)
_FAILING = 3  # the member that is no class's specialist
_OPEN = int(datetime(2018, 6, 14, 13, 30, tzinfo=UTC).timestamp()) * SECOND


def write_demo(folder: Path) -> None:
    """Write the demo session into a new or empty folder."""
    write_session(folder, PLAN, {PLAN.date: Hours(_OPEN, _at(16, 0))}, _bad_day)


def _at(hour: int, minute: int) -> int:
    return _OPEN + (hour * 60 + minute - 570) * MINUTE


def _bad_day(script: Script) -> None:
    """After the halt, one member loses each of its classes in another way."""
    purged, wide, exhausted = range(PLAN.classes)
    script.withdraw(_FAILING, purged, _at(11, 45), _at(15, 40))

    script.stand_aside(_FAILING, wide, _at(12, 10), _at(15, 20))
    script.sweep(_at(12, 10), _FAILING, script.market.series_of(wide))["ask"] += 550

    script.stand_aside(_FAILING, exhausted, _at(13, 5), _at(15, 45))
    last_quotes = script.sweep(_at(13, 5), _FAILING, script.market.series_of(exhausted))
    script.parts.append(fills(last_quotes, Act.ASK_FILL, 40 * SECOND, last_quotes["ask_size"]))
