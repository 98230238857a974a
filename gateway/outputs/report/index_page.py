"""The front page of a results folder: a calendar, the reviews, and each member's record."""

from calendar import Calendar
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from firmquote.replay.duty.month import Total
from firmquote.replay.verdicts import Day
from ...inputs.trading_days import trade_dates
from ..results.files import REPORT, month_report
from ..results.locations import SUPERSEDED, WORK_FOLDER
from .daily import MOST_CHARTS, histories
from .page import URGENCY, render
from .supervision import Supervision

MOST_CHARTED_DAYS = 260


@dataclass(frozen=True, kw_only=True)
class MonthGrid:
    first: date
    weeks: list[list[date | None]]
    report: str | None  # the month's page, if it has been written


@dataclass(frozen=True)
class _MonthVerdict:
    outcome: str
    failed: list[str]  # members

    @classmethod
    def of(cls, rows: Sequence[Total]) -> "_MonthVerdict":
        worst = min((row.verdict for row in rows), key=URGENCY.index, default="not_checked")
        return cls(worst, sorted({row.member for row in rows if row.verdict == "fail"}))


def index_page(
    out: Path,
    days: Sequence[Day],
    unreadable: Mapping[date, str],
    rules: Sequence[tuple[str, str]],
    reviews: Supervision,
    outdated_pages: Sequence[str],
    monthly: Mapping[date, Sequence[Total]],
) -> bytes:
    stored = sorted({*unreadable, *(day.date for day in days)})
    dates = sorted({*stored, *trade_dates(stored[0], stored[-1])})
    charted = dates[-MOST_CHARTED_DAYS:]
    members = histories([day for day in days if day.date >= charted[0]], charted)
    outcomes = {day.date: _outcome(day) for day in days}
    replaced = sorted((out / WORK_FOLDER / SUPERSEDED).glob(f"*/*/{REPORT}"))
    return render(
        "index.html",
        stored=stored,
        outcomes=outcomes,
        unreadable=unreadable,
        missing=set(dates) - set(stored),
        months=list(_grids(out, stored)),
        monthly={first: _MonthVerdict.of(rows) for first, rows in monthly.items()},
        outdated_pages=outdated_pages,
        rules=rules,
        reviews=reviews,
        members=members,
        charted=charted,
        is_cut=len(dates) > len(charted),
        most_charts=MOST_CHARTS,
        replaced=[(path.parent.parent.name, path.relative_to(out).as_posix()) for path in replaced],
    )


def _outcome(day: Day) -> str:
    """A feed that passes must not make a day look passed whose quoting was not judged."""
    worst = min(day.outcomes, key=URGENCY.index)
    is_unjudged = any(row.verdict == "not_checked" for row in day.verdicts)
    return "not_checked" if worst == "pass" and is_unjudged else worst


def _grids(out: Path, stored: Sequence[date]) -> Iterator[MonthGrid]:
    """The latest month comes first. A weekend is shown only if a result is stored for one."""
    width = 7 if any(day.weekday() > 4 for day in stored) else 5
    for first in sorted({day.replace(day=1) for day in stored}, reverse=True):
        weeks = (
            [day if day.month == first.month else None for day in week[:width]]
            for week in Calendar().monthdatescalendar(first.year, first.month)
        )
        report = month_report(first)
        yield MonthGrid(
            first=first,
            weeks=[week for week in weeks if any(week)],
            report=report if (out / report).is_file() else None,
        )
