"""What `watch` shows and publishes."""

import time
from contextlib import ExitStack
from datetime import date
from decimal import Decimal
from pathlib import Path

from rich.live import Live
from rich.table import Table
from rich.text import Text

from firmquote.codecs.events import SECOND
from firmquote.replay.duty.alerts import Alert
from firmquote.replay.duty.projection import Projection
from firmquote.replay.market.calendar import clock_text
from firmquote.replay.text import some_of
from firmquote.replay.verdicts import Day
from ...logs import printable
from ...outputs.mqtt.publisher import Publisher
from ...outputs.terminal import console, show_day, table

_REFRESH_SECONDS = 0.5
_REPRINT_SECONDS = 10  # where the table cannot be redrawn in place


class Screen:
    def __init__(self, out: Path, publisher: Publisher | None, stack: ExitStack) -> None:
        self._out, self._publisher, self._console = out, publisher, console()
        self._live = stack.enter_context(
            Live(console=self._console, auto_refresh=False, transient=True)
        )
        self._refreshed = self._printed = -float(_REPRINT_SECONDS)

    def projections(self, day: date, projections: list[Projection], alerts: list[Alert]) -> None:
        if self._publisher and alerts:
            self._publisher.alerts(day, alerts)
        for alert in alerts:
            self._console.print(alert_line(alert))
        now = time.monotonic()
        if not projections or now < self._refreshed + _REFRESH_SECONDS:
            return
        self._refreshed = now
        if self._publisher:
            self._publisher.progress(day, projections)
        if self._console.is_terminal:
            self._live.update(projection_table(day, projections), refresh=True)
        elif now >= self._printed + _REPRINT_SECONDS:
            self._printed = now
            self._console.print(projection_table(day, projections))

    def verdicts(self, days: list[Day]) -> None:
        self._live.update("", refresh=True)
        for day in days:
            if self._publisher:
                self._publisher.day(self._out, day)
            show_day(day, self._out)


def projection_table(day: date, projections: list[Projection]) -> Table:
    headings = (
        "Member",
        "Role",
        ">So far",
        ">Ends at",
        ">Best",
        ">Needs",
        ">Out of reach in",
        "State",
    )
    rows = [
        (
            row.member,
            row.role,
            *map(_percent, (row.percent, row.projected_percent, row.best_percent)),
            _percent(row.required_percent),
            _span(row.out_of_reach_seconds),
            f"{row.state}, in doubt" if row.in_doubt else row.state,
        )
        for row in projections
    ]
    shown = table(headings, rows)
    shown.title = f"{day} {_clock(projections[0].time_ns)} New York, provisional"
    doubted: dict[str, dict[str, None]] = {}
    for row in projections:
        if row.in_doubt:
            doubted.setdefault(row.in_doubt, {})[row.member] = None
    if lines := [f"In doubt for {some_of(list(who))}: {why}." for why, who in doubted.items()]:
        shown.caption, shown.caption_justify = Text("\n".join(map(printable, lines))), "left"
    return shown


def alert_line(alert: Alert) -> str:
    row = alert.projection
    ends, needs = _percent(row.projected_percent), _percent(row.required_percent)
    who = f"{printable(row.member)} as {row.role}"
    line = f"{_clock(row.time_ns)} {alert.alert}: {who} is heading for {ends}, and needs {needs}"
    if left := row.out_of_reach_seconds:
        line += f"; out of reach in {_span(left)}"
    return f"{line}; in doubt: {printable(row.in_doubt)}" if row.in_doubt else line


def _clock(time_ns: int) -> str:
    return clock_text(time_ns - time_ns % SECOND)


def _percent(percent: Decimal | None) -> str:
    return "-" if percent is None else f"{percent:f}%"


def _span(seconds: Decimal | None) -> str:
    whole = int(seconds or 0)
    return "-" if seconds is None else f"{whole // 3600}:{whole // 60 % 60:02}:{whole % 60:02}"
