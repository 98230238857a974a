"""What to play and how fast, as the command line says it."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time
from fractions import Fraction

from firmquote.codecs.events import SECOND
from firmquote.configs.errors import UsageError
from firmquote.replay.market.calendar import NEW_YORK, instant

_SPEED = re.compile(r"[0-9]{1,12}(\.[0-9]{0,12})?|\.[0-9]{1,12}")
_MOMENT = re.compile(
    r"(?:(?P<date>[0-9]{4}-[0-9]{2}-[0-9]{2})[T ])?(?P<clock>[0-9]{1,2}:[0-9]{2})"
    r"(?::(?P<second>[0-9]{2})(?:\.(?P<fraction>[0-9]{1,9}))?)?(?P<zone>Z|[+-][0-9]{2}:[0-9]{2})?"
)


@dataclass(frozen=True)
class Moment:
    whole: time | datetime  # a time of day stands for that time on every date
    fraction_ns: int

    def on(self, day: date) -> int:
        if isinstance(self.whole, datetime):
            return int(self.whole.timestamp()) * SECOND + self.fraction_ns
        return instant(day, self.whole) + self.fraction_ns


@dataclass(frozen=True, kw_only=True)
class Plan:
    speed: Fraction | None  # None for as fast as it goes
    start: Moment | None = None
    end: Moment | None = None  # not included
    classes: tuple[str, ...] = ()  # whose quotes are published


def plan_of(
    speed: str | None, start: str | None, end: str | None, classes: str | None
) -> Plan | None:
    """Return None if no option asks for a paced replay."""
    if (speed, start, end, classes) == (None,) * 4:
        return None
    first, last = _moment("--from", start), _moment("--to", end)
    alike = first and last and type(first.whole) is type(last.whole)
    if alike and first and last and first.on(date.today()) >= last.on(date.today()):
        raise UsageError(f"--to: {end} is not after --from {start}; give a later time")
    return Plan(speed=_speed(speed), start=first, end=last, classes=_classes(classes))


def _speed(text: str | None) -> Fraction | None:
    if text is None:
        return Fraction(1)
    if text.lower() == "max":
        return None
    if not _SPEED.fullmatch(text) or not Fraction(text):
        raise UsageError(f"--speed: {text!r} is not a speed; give a positive number, or max")
    return Fraction(text)


def _moment(option: str, text: str | None) -> Moment | None:
    if text is None:
        return None
    parts = _MOMENT.fullmatch(text.strip())
    if parts and (parts["date"] or not parts["zone"]):
        clock = f"{parts['clock'].zfill(5)}:{parts['second'] or '00'}"
        fraction = int((parts["fraction"] or "").ljust(9, "0"))
        with suppress(ValueError):
            if not parts["date"]:
                return Moment(time.fromisoformat(clock), fraction)
            whole = datetime.fromisoformat(f"{parts['date']}T{clock}{parts['zone'] or ''}")
            return Moment(whole.replace(tzinfo=whole.tzinfo or NEW_YORK), fraction)
    raise UsageError(
        f"{option}: {text!r} is not a time; write it as 09:30, or as 2018-06-14T09:30:00-04:00"
    )


def _classes(text: str | None) -> tuple[str, ...]:
    names = [] if text is None else [name.strip().upper() for name in text.split(",")]
    if not all(names):
        raise UsageError(f"--publish-quotes: {text!r} has a blank class; write it as AAPL,SPY")
    return tuple(dict.fromkeys(names))
