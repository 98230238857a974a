"""A month's page, and the wording that the terminal shares with it."""

from collections import Counter
from collections.abc import Sequence
from datetime import date
from decimal import Decimal

from firmquote.replay.duty.month import Month, Total, Violation
from firmquote.replay.verdicts import Day
from ..basis import month_doubts, month_statements, premises
from .daily import MOST_CHARTS, histories
from .page import URGENCY, render
from .supervision import Supervision

MOST_ROWS = 2_000
_MOST_COLUMNS = 12  # of days, in one table on a printed page


def month_page(
    month: Month,
    days: Sequence[Day],
    rules: Sequence[tuple[str, str]],
    reviews: Supervision,
    schedule: Sequence[Decimal],
) -> bytes:
    stored = [day.date for day in days]
    dates = sorted({*stored, *month.missing_days})
    columns = len(stored) if len(stored) <= _MOST_COLUMNS else -(-len(stored) // 2)
    verdicts = sorted(
        month.verdicts, key=lambda total: (URGENCY.index(total.verdict), -len(total.failing_days))
    )
    return render(
        "month.html",
        month=month,
        rules=rules,
        reviews=reviews,
        schedule=" ".join(f"{fine:f}" for fine in schedule),
        members=histories(days, dates),
        spans=[stored[at : at + columns] for at in range(0, len(stored), columns)],
        most_charts=MOST_CHARTS,
        verdicts=[(total, *figures(total)) for total in verdicts],
        tally=Counter(total.verdict for total in verdicts),
        failing=Counter(day for total in verdicts for day in total.failing_days),
        inconclusive=Counter(day for total in verdicts for day in total.inconclusive_days),
        judged={day for total in verdicts for day in {*total.days} - {*total.days_without_verdict}},
        rulebooks=sorted({day.rulebook for day in month.days}),
        fines=fines_in_all(month.violations or ()),
        doubts=list(month_doubts(month)),
        assumed=premises(month.verdicts, "assumed"),
        stated=month_statements(month),
        days_text=days_text,
        fine_text=fine_text,
        doubt_text=doubt_text,
        most_rows=MOST_ROWS,
    )


def figures(total: Total) -> tuple[str, str]:
    """What was reached, and what was needed."""
    if total.percent is not None:
        return f"{total.percent:f}%", f"{total.required_percent:f}%"
    return f"{total.covered:,} {total.unit or 'covered'}", f"{total.needed:,}"


def days_text(days: Sequence[date]) -> str:
    """Days of one month, which is named so that a lone date cannot be taken for a count."""
    return f"{days[0]:%b} " + ", ".join(str(day.day) for day in days) if days else "none"


def fines_in_all(violations: Sequence[Violation]) -> Decimal | None:
    fines = [violation.fine for violation in violations if violation.fine is not None]
    return sum(fines, Decimal()) if fines else None


def fine_text(violation: Violation) -> str:
    if violation.past_limit:
        return "past the limit"
    return "no schedule" if violation.fine is None else f"${violation.fine:,f}"


def doubt_text(violation: Violation) -> str:
    doubts = []
    if violation.number_at_most > violation.number:
        doubts.append(f"number could be up to {violation.number_at_most:,}")
    if violation.day_of_run_at_most is None:
        doubts.append("may be past the limit, if days with no result failed too")
    elif violation.day_of_run_at_most > violation.day_of_run:
        doubts.append(f"day of run could be up to {violation.day_of_run_at_most:,}")
    return "; ".join(doubts)
