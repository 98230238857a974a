"""When each series is open: opens, halts and closes, captured or assumed."""

from copy import copy
from dataclasses import dataclass

from .session import Event, Series, instant

STATUS_KINDS = {"open", "halt", "close", "resume", "assumed_open", "scheduled_close"}


@dataclass
class Status:
    """Of one series."""

    is_open: bool = False
    halt: str | None = None  # "own" if it or its class was named, "market" if everything was
    awaits_resume: bool = False
    is_over: bool = False  # closed by the schedule, for good

    def apply(self, event):
        is_named = bool(event.series or event.underlying)
        match event.kind:
            case "open" if is_named or self.halt != "own":
                self._open()
            case "assumed_open" if self.halt is None:
                self._open()
            case "assumed_open" if self.halt == "market":
                self.awaits_resume = True
            case "halt" if is_named:
                self.is_open, self.halt = False, "own"
            case "halt" if self.halt is None:
                self.is_open, self.halt, self.awaits_resume = False, "market", self.is_open
            case "resume" if self.halt == "market" and self.awaits_resume:
                self._open()
            case "resume" if self.halt == "market":
                self.halt = None
            case "close":
                self.is_open, self.awaits_resume = False, False
            case "scheduled_close":
                self.is_open, self.is_over = False, True

    def _open(self):
        self.is_open, self.halt, self.awaits_resume = not self.is_over, None, False


def with_assumptions(day):
    """The day's events, with the open and the closes that the captures lack."""
    events = day.events
    if not has_an_opening(day):
        events = ahead_of(events, [Event(instant(day.date, "09:30"), "assumed_open", "")])
    closes = [
        Event(day.scheduled_close(series), "scheduled_close", "", series)
        for series in left_open(day, events)
    ]
    return ahead_of(events, closes)


def ahead_of(events, assumed):
    """What is assumed comes first among the events of its timestamp."""
    return sorted(assumed + events, key=lambda event: event.time)


def has_an_opening(day):
    """Is there an `open` that opens something, and ends no halt?"""
    day = with_unseen_series(day)
    statuses = {series: Status() for series in day.series}
    for event in day.events:
        if event.kind not in STATUS_KINDS:
            continue
        opens_one = ends_a_halt = False
        for series in day.scope(event):
            status = statuses[series]
            was_open, was_halted = status.is_open, status.halt
            status.apply(event)
            opens_one |= status.is_open and not was_open
            ends_a_halt |= bool(was_halted and not status.halt)
        if event.kind == "open" and opens_one and not ends_a_halt:
            return True
    return False


def with_unseen_series(day):
    """The exchange has more series in each class, and more classes, than a session names."""
    roots = {series.root for series in day.series} | {event.underlying for event in day.events}
    wider = copy(day)
    wider.series = day.series + [Series(root or "?", day.date, "?", 0) for root in roots | {None}]
    return wider


def left_open(day, events):
    statuses = {series: Status() for series in day.series}
    for event in events:
        if event.kind in STATUS_KINDS:
            for series in day.scope(event):
                statuses[series].apply(event)
    return [series for series, status in statuses.items() if status.is_open]
