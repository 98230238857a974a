"""What a person sees: verdict tables on standard output, progress on standard error."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from rich import box
from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn
from rich.table import Column, Table
from rich.text import Text

from firmquote.replay.verdicts import Day, Dissemination, Opening, Verdict
from ..logs import printable
from .basis import Premise, doubt_note, doubt_sentence, premises, unjudged_note
from .phrases import amount_text, bounds_text, feed_figures, to_the_millisecond, what_if_cells
from .results.files import REPORT

_STYLES = {"pass": "green", "fail": "bold red", "inconclusive": "yellow", "not_checked": "dim"}
_STYLES |= {"secured": "green", "at_risk": "yellow", "unreachable": "bold red"}
_UNWRAPPED = 10_000  # a width at which nothing is cut, for a pipe or a file
_QUIET_SECONDS = 1.0


def console() -> Console:
    terminal = Console(highlight=False, markup=False, emoji=False)
    if not terminal.is_terminal:
        terminal.width = _UNWRAPPED
    return terminal


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    """A heading that starts with > is aligned right. A cell folds, and is never cut."""
    columns = [
        Column(
            heading.lstrip(">"), justify="right" if heading[0] == ">" else "left", overflow="fold"
        )
        for heading in headings
    ]
    result = Table(
        *columns, box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True
    )
    for row in rows:
        result.add_row(*(Text(printable(cell), style=_STYLES.get(cell, "")) for cell in row))
    return result


def heading(text: str) -> Text:
    return Text(f"\n{printable(text)}", style="bold")


def verdict_table(verdicts: Sequence[Verdict]) -> Table:
    rows = [
        (
            row.member,
            row.role,
            amount_text(row.score.earned, row.score.unit),
            amount_text(row.score.whole, row.score.unit),
            f"{row.percent:f}{bounds_text(row)}",
            f"{row.required_percent:f}",
            row.verdict,
        )
        for row in verdicts
    ]
    return table(("Member", "Role", ">Quoted", ">Eligible", ">%", ">Needs", "Verdict"), rows)


def show_day(day: Day, out: Path | None = None) -> None:
    screen = console()
    screen.print(Text(f"{day.date}  {printable(day.rulebook)}", style="bold"))
    if day.verdicts:
        screen.print(verdict_table(day.verdicts))
    if day.missing or not day.verdicts:
        screen.print(printable(unjudged_note(day)) or "No member has eligible time.")
    for line in basis_lines(day.verdicts, day.stated):
        screen.print(line)
    if day.opening.verdict != "not_checked":
        verdict = (day.opening.verdict, _STYLES[day.opening.verdict])
        screen.print(Text.assemble("Opening: ", verdict, f" ({day.opening.judged:,} series)"))
        _show_doubt(screen, day.opening)
    _show_dissemination(screen, day)
    findings = ", ".join(f"{count:,} {kind}" for kind, count in day.findings.items())
    screen.print(f"Findings: {findings or 'none'}")
    for remark in remarks(day):
        screen.print(remark)
    if out:
        screen.print(printable(f"The report is {out / str(day.date) / REPORT}"), soft_wrap=True)
    screen.print()


def basis_lines(verdicts: Sequence[Verdict], stated: Sequence[str]) -> Iterator[Text]:
    for row in verdicts:
        if row.verdict == "inconclusive":
            yield Text(
                printable(doubt_sentence(f"{row.member} as {row.role} is inconclusive", row))
            )
    yield from premise_lines(premises(verdicts, "assumed"), premises(verdicts, "stated", stated))


def premise_lines(assumed: Iterable[Premise], stated: Iterable[Premise]) -> Iterator[Text]:
    for label, group in (("Assumed", assumed), ("Stated by the user", stated)):
        for premise in group:
            yield Text.assemble((f"{label}: ", "yellow"), printable(str(premise)))


def _show_doubt(screen: Console, part: Dissemination | Opening) -> None:
    if note := doubt_note(part):
        screen.print(f"  {printable(note)}")


def remarks(day: Day) -> Iterator[Text]:
    for label, texts in (("Warning", day.assumptions), ("Notice", day.notices)):
        for text in texts:
            yield Text.assemble((f"{label}: ", "yellow"), printable(to_the_millisecond(text)))


def _show_dissemination(screen: Console, day: Day) -> None:
    feed = day.dissemination
    verdict = (feed.verdict, _STYLES[feed.verdict])
    screen.print(Text.assemble("Dissemination: ", verdict, f" ({'; '.join(feed_figures(feed))})"))
    _show_doubt(screen, feed)
    for cause in feed.likely_causes:
        screen.print(Text.assemble(("Likely cause. ", "yellow"), printable(cause)))
    if day.what_if:
        headings = (">What if %", ">Messages", ">Peak second", "At", ">Size understated s")
        screen.print(table(headings, map(what_if_cells, day.what_if)))


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int, int], None]]:
    """Appears only on a terminal, and only once the run has proved long."""
    screen, started = Console(stderr=True), time.monotonic()
    columns = "{task.description}", BarColumn(), DownloadColumn(), TimeRemainingColumn()
    bar = Progress(*columns, console=screen, transient=True, redirect_stdout=False)
    task = bar.add_task("")
    with ExitStack() as stack:

        def update(pass_number: int, done: int, total: int) -> None:
            label = "Replaying" if pass_number == 1 else f"Replaying, pass {pass_number}"
            bar.update(task, description=label, completed=done, total=total)
            is_long = time.monotonic() - started > _QUIET_SECONDS
            if is_long and screen.is_terminal and not bar.live.is_started:
                stack.enter_context(bar)

        yield update
