"""The times that `--from` and `--to` give."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time
from typing import NamedTuple

from firmquote.codecs.events import NEVER, SECOND
from firmquote.configs.errors import UsageError
from firmquote.replay.market.calendar import NEW_YORK, instant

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


class Span(NamedTuple):
    start: Moment | None = None
    end: Moment | None = None  # not included

    @property
    def is_narrowed(self) -> bool:
        return bool(self.start or self.end)

    def on(self, day: date) -> tuple[int, int]:
        return self.start.on(day) if self.start else 0, self.end.on(day) if self.end else NEVER


WHOLE_DAY = Span()


def span_of(start: str | None, end: str | None) -> Span:
    first, last = _moment("--from", start), _moment("--to", end)
    alike = first and last and type(first.whole) is type(last.whole)
    if alike and first and last and first.on(date.today()) >= last.on(date.today()):
        raise UsageError(f"--to: {end} is not after --from {start}; give a later time")
    return Span(first, last)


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
