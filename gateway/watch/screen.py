"""What `watch` shows and publishes."""

import time
from contextlib import ExitStack
from datetime import date
from decimal import Decimal
from pathlib import Path

from rich.live import Live
from rich.table import Table

from ...codecs.events import SECOND
from ...replay.calendar import clock_text
from ...replay.outlook import Alert, Outlook
from ...replay.verdicts import Day
from ..logs import printable
from ..mqtt.publisher import Publisher
from ..terminal import console, show_day, table

_REFRESH_SECONDS = 0.5
_REPRINT_SECONDS = 10  # where the table cannot be redrawn in place


class Screen:
    def __init__(self, out: Path, publisher: Publisher | None, stack: ExitStack) -> None:
        self._out, self._publisher, self._console = out, publisher, console()
        self._live = stack.enter_context(
            Live(console=self._console, auto_refresh=False, transient=True)
        )
        self._refreshed = self._printed = -float(_REPRINT_SECONDS)

    def outlooks(self, day: date, outlooks: list[Outlook], alerts: list[Alert]) -> None:
        if self._publisher and alerts:
            self._publisher.alerts(day, alerts)
        for alert in alerts:
            self._console.print(alert_line(alert))
        now = time.monotonic()
        if not outlooks or now < self._refreshed + _REFRESH_SECONDS:
            return
        self._refreshed = now
        if self._publisher:
            self._publisher.progress(day, outlooks)
        if self._console.is_terminal:
            self._live.update(outlook_table(day, outlooks), refresh=True)
        elif now >= self._printed + _REPRINT_SECONDS:
            self._printed = now
            self._console.print(outlook_table(day, outlooks))

    def verdicts(self, days: list[Day]) -> None:
        self._live.update("", refresh=True)
        for day in days:
            if self._publisher:
                self._publisher.day(self._out, day)
            show_day(day)


def outlook_table(day: date, outlooks: list[Outlook]) -> Table:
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
            row.state,
        )
        for row in outlooks
    ]
    shown = table(headings, rows)
    shown.title = f"{day} {_clock(outlooks[0].time_ns)} New York, provisional"
    return shown


def alert_line(alert: Alert) -> str:
    row = alert.outlook
    ends, needs = _percent(row.projected_percent), _percent(row.required_percent)
    who = f"{printable(row.member)} as {row.role}"
    line = f"{_clock(row.time_ns)} {alert.alert}: {who} is heading for {ends}, and needs {needs}"
    left = row.out_of_reach_seconds
    return f"{line}; out of reach in {_span(left)}" if left else line


def _clock(time_ns: int) -> str:
    return clock_text(time_ns - time_ns % SECOND)


def _percent(percent: Decimal | None) -> str:
    return "-" if percent is None else f"{percent:f}%"


def _span(seconds: Decimal | None) -> str:
    whole = int(seconds or 0)
    return "-" if seconds is None else f"{whole // 3600}:{whole // 60 % 60:02}:{whole % 60:02}"
