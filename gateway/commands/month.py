"""`month`."""

import re
import sys
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from firmquote.configs.errors import UsageError
from .options import FAILED, INCONCLUSIVE, PASSED, LogJson

if TYPE_CHECKING:
    from firmquote.replay.duty.month import Month, Violation


def month(
    folder: Annotated[Path, Argument(metavar="DIR", help="The --out folder of your replays.")],
    json: Annotated[bool, Option("--json", help="Print JSON, with exact numbers.")] = False,
    fines: Annotated[
        str | None,
        Option(metavar="100,200,500", help="Dollars for each violation in turn; the last repeats."),
    ] = None,
    log_json: LogJson = False,
) -> int:
    """Add up the stored days by month, count violations, and write a page for each month.

    Exit status: 0 all passed; 1 a month or a day failed; 2 it could not run; 3 one is inconclusive.

    Examples:
        firmquote month results
        firmquote month results --json --fines 500,1000,2500
    """
    from ..logs import log, printable
    from ..outputs.results.files import as_json
    from ..tools.month import FORMAT, report_months

    months = report_months(folder, [] if fines is None else _schedule(fines))
    if json:
        sys.stdout.buffer.write(as_json({"format": FORMAT, "months": months}))
    for each in months:
        if json:
            log.info(f"the report is {folder / each.report}")
        else:
            _show(each)
            print(f"The report is {printable(str(folder / each.report))}\n")
    outcomes = {outcome for each in months for outcome in each.outcomes}
    return FAILED if "fail" in outcomes else INCONCLUSIVE if "inconclusive" in outcomes else PASSED


def _schedule(text: str) -> list[Decimal]:
    amounts = [amount.strip().removeprefix("$") for amount in text.split(",")]
    for amount in amounts:
        # Neither 1,000 nor 2,500 may pass for two fines.
        if re.search(r"(^|,)\$?[0-9]{1,2},[0-9]{3}(,|$)", text) or not re.fullmatch(
            r"(0|[1-9][0-9]{0,8})(\.[0-9]{1,2})?", amount
        ):
            raise UsageError(
                f"--fines: {text!r} is not a list of amounts; give dollars with no thousands "
                "separator, as 500,1000,2500 or 50.00,100"
            )
    return [Decimal(amount) for amount in amounts]


def _show(month: "Month") -> None:
    from firmquote.replay.text import counted
    from ..logs import printable
    from ..outputs.basis import month_doubts, month_statements, premises
    from ..outputs.report.month_page import days_text, figures
    from ..outputs.terminal import console, premise_lines, table

    screen = console()
    screen.print(f"{month.month}  {counted(len(month.days), 'day')} stored", style="bold")
    headings = ["Rulebook", "Member", "Role", ">Days", ">Reached", ">Needs", "Verdict"]
    rows = [
        (
            *(row.rulebook, row.member, row.role, str(len(row.days)), *figures(row), row.verdict),
            *map(days_text, (row.failing_days, row.inconclusive_days)),
        )
        for row in month.verdicts
    ]
    headings += ["Failing days", "Inconclusive"]
    nobody = "No member was judged." if month.unjudged_days else "No member has eligible time."
    screen.print(table(headings, rows) if rows else nobody)
    for doubt in month_doubts(month):
        screen.print(printable(doubt))
    for line in premise_lines(premises(month.verdicts, "assumed"), month_statements(month)):
        screen.print(line)
    for section in ("dissemination", "opening"):
        for outcome, words in (("fail", "failed"), ("inconclusive", "was inconclusive")):
            if days := [day.date for day in month.days if getattr(day, section) == outcome]:
                screen.print(f"Days on which the {section} {words}: {days_text(days)}")
    if month.unjudged_days:
        screen.print(f"Days on which nothing could be judged: {days_text(month.unjudged_days)}")
    screen.print(f"Trading days with no result: {days_text(month.missing_days)}")
    if month.violations is not None:
        _show_violations(month.violations)
    for notice in month.notices:
        screen.print(f"Notice: {printable(notice)}")


def _show_violations(violations: "list[Violation]") -> None:
    from ..outputs.report.month_page import doubt_text, fine_text, fines_in_all
    from ..outputs.terminal import console, table

    screen, fines = console(), fines_in_all(violations)
    in_all = "" if fines is None else f", ${fines:,f} in all"
    screen.print(f"Candidate minor-rule violations: {len(violations):,}{in_all}")
    headings = ("Rulebook", "Member", "Date", ">Number", ">Day of run", ">Fine")
    rows = [
        (
            *map(str, (row.rulebook, row.member, row.date, row.number, row.day_of_run)),
            *(fine_text(row), doubt_text(row)),
        )
        for row in violations
    ]
    if rows:
        screen.print(table((*headings, "If missing or inconclusive days failed"), rows))
