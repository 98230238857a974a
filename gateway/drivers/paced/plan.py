"""What to play and how fast, as the command line says it."""

import re
from dataclasses import dataclass
from fractions import Fraction

from firmquote.configs.errors import UsageError
from ...inputs.moments import Moment, span_of

_SPEED = re.compile(r"[0-9]{1,12}(\.[0-9]{0,12})?|\.[0-9]{1,12}")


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
    first, last = span_of(start, end)
    return Plan(speed=_speed(speed), start=first, end=last, classes=_classes(classes))


def _speed(text: str | None) -> Fraction | None:
    if text is None:
        return Fraction(1)
    if text.lower() == "max":
        return None
    if not _SPEED.fullmatch(text) or not Fraction(text):
        raise UsageError(f"--speed: {text!r} is not a speed; give a positive number, or max")
    return Fraction(text)


def _classes(text: str | None) -> tuple[str, ...]:
    names = [] if text is None else [name.strip().upper() for name in text.split(",")]
    if not all(names):
        raise UsageError(f"--publish-quotes: {text!r} has a blank class; write it as AAPL,SPY")
    return tuple(dict.fromkeys(names))
