"""The built-in synthetic session: three members that pass, one that fails, and a faulty feed."""

import filecmp
import shutil
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from firmquote.configs.errors import UsageError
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
    """Writes the demo session into a folder that is new, empty, or holds the same session."""
    with TemporaryDirectory() as scratch:
        write_session(Path(scratch), PLAN, {PLAN.date: Hours(_OPEN, _at(16, 0))}, _bad_day)
        for file in folder.glob("*"):
            twin = Path(scratch, file.name)
            if not (twin.exists() and filecmp.cmp(file, twin, shallow=False)):
                raise UsageError(f"{file}: not the demo's own; remove it, or choose another --out")
        folder.mkdir(parents=True, exist_ok=True)
        for file in Path(scratch).iterdir():
            shutil.copy2(file, folder)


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
