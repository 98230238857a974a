"""Market time against the wall clock."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from math import ceil

from firmquote.codecs.events import SECOND


@dataclass(frozen=True)
class Clock:
    now_ns: Callable[[], int] = time.monotonic_ns
    sleep: Callable[[float], None] = time.sleep


class Pacer:
    """Every instant is due at a fixed distance from the start, so lateness never adds up."""

    def __init__(self, speed: Fraction, start: int, clock: Clock) -> None:
        self._speed, self._start, self._clock = speed, start, clock
        self._started = clock.now_ns()

    def market_span(self, wall_ns: int) -> int:
        return ceil(wall_ns * self._speed)

    def market_time(self) -> int:
        """Where the paced replay should be by now."""
        return self._start + int((self._clock.now_ns() - self._started) * self._speed)

    def wait_for(self, market_time: int) -> int:
        """Returns how late it is by then, in nanoseconds of the wall clock."""
        due = self._started + ceil((market_time - self._start) / self._speed)
        while (early := due - self._clock.now_ns()) > 0:
            self._clock.sleep(early / SECOND)
        return -early
