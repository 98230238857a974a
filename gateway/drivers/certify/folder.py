"""The reference files that make a run's log a session that `replay` can read."""

import csv
from collections.abc import Iterable, Sequence
from datetime import date, time, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from firmquote.codecs.fix.tags import CERTIFY_CLOCK
from firmquote.codecs.fix.wire import write_time
from firmquote.configs.errors import InputError
from firmquote.configs.script import Script
from firmquote.replay.market.calendar import TradeDay, instant, months_after, trade_date
from .capture import LOG, Plan

SESSION = "session"
_FRIDAY = 4
# Stored runs are checked against these very bytes, comments included, so never reword them.
_SETTINGS = f"""\
# Every time is the test exchange's, and the connection is one badge.
[fix]
time = [{CERTIFY_CLOCK}]
badge = [49]
badge_from_exchange = [56]
tags.SendingTime = {CERTIFY_CLOCK}

# On a first run, answers wait for the kernels to compile.
[look_ahead]
rejection = "600s"
"""


def clock_start(real_time: int) -> int:
    """A run's clock starts at 10:00 in New York, far from midnight, the open and the close."""
    return instant(trade_date(real_time), time(10))


def listed_series(script: Script, day: date) -> list[str]:
    """Returns the run's OSI symbols. They expire in about two months, so none is exempt."""
    fifteenth = months_after(day, 2).replace(day=15)
    expiry = fifteenth + timedelta((_FRIDAY - fifteenth.weekday()) % 7)
    return [
        f"{root:6}{expiry:%y%m%d}{right}{int(strike * 1000):08}"
        for root in script.classes
        for strike in script.strikes
        for right in "CP"
    ]


def class_of(series: str) -> str:
    return series[:6].rstrip()


def compact(series: str) -> str:
    return series.replace(" ", "")


def write_references(folder: Path, plan: Plan) -> None:
    day, script = trade_date(plan.time), plan.script
    role = "specialist" if script.role == "specialist" else "market_maker"
    listing = [(series, class_of(series), "no") for series in listed_series(script, day)]
    assigned = [(plan.member, root, role) for root in script.classes]
    folder.mkdir(parents=True)
    (folder / "session.toml").write_text(_SETTINGS)
    _write(folder / "series.csv", "series underlying adjusted", listing)
    _write(folder / "assignments.csv", "member underlying role", assigned)
    _write(folder / "badges.csv", "badge member", [(plan.member, plan.member)])
    if script.role == "directed":
        _write(folder / "directed.csv", "member start", [(plan.member, day.isoformat())])
    write_window(folder, plan.time, plan.time)


def write_window(folder: Path, start: int, end: int) -> None:
    """Only the timed window is eligible: outside it the member is told to cancel and to leave."""
    day = TradeDay(trade_date(start))
    spans = ((day.start, start), (end, day.end))
    rows = [("exception", iso_time(since), iso_time(until)) for since, until in spans]
    _write(folder / "exclusions.csv", "reason start end", rows)


def check_references(folder: Path, plan: Plan, window: tuple[int, int]) -> None:
    """A replay reads the whole folder, but a certificate's digest vouches for the log alone."""
    with TemporaryDirectory() as scratch:
        write_references(model := Path(scratch, SESSION), plan)
        write_window(model, *window)
        wanted = {path.name: path.read_bytes() for path in model.iterdir()}
    for name, content in sorted(wanted.items()):
        if not (folder / name).is_file() or (folder / name).read_bytes() != content:
            raise InputError(
                f"{folder / name}: it is missing, or not as certify wrote it; use an unedited copy"
            )
    for path in sorted(folder.iterdir()):
        if path.name not in (LOG, *wanted) and not path.name.startswith("."):
            raise InputError(f"{path}: certify did not write it, and it could count; move it out")


def iso_time(time_ns: int) -> str:
    return write_time(time_ns, 9, "%Y-%m-%dT%H:%M:%S") + "Z"


def _write(path: Path, header: str, rows: Iterable[Sequence[str]]) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header.split(), *rows])
