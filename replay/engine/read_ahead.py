"""Reading a little ahead at the open and the close, which usually spares a day its second pass."""

from bisect import bisect_left
from collections.abc import Callable, Iterator

import numpy as np

from firmquote.codecs.events import Kind
from firmquote.codecs.jit import Rows

MOST_HELD = 300_000  # events


class ReadAhead:
    """Holds events back from `time` on, until one of `kinds` comes, or too many, or the day ends.

    If none has come by then it calls `none_came`, saying whether that is certain.
    """

    def __init__(
        self, time: int, kinds: tuple[Kind, ...], none_came: Callable[[bool], None]
    ) -> None:
        self._time, self._kinds, self._none_came = time, kinds, none_came
        self._held: list[Rows] | None = []

    def push(self, events: Rows) -> Iterator[Rows]:
        if self._held is None or events["time"][-1] < self._time:
            yield events
            return
        if before := bisect_left(events["time"], self._time):
            yield events[:before]
        self._held.append(events[before:])
        if np.isin(events["kind"][before:], self._kinds).any():
            yield from self._release()
        elif sum(map(len, self._held)) > MOST_HELD:
            self._none_came(False)
            yield from self._release()

    def finish(self) -> Iterator[Rows]:
        if self._held is not None:
            self._none_came(True)
            yield from self._release()

    def _release(self) -> list[Rows]:
        held, self._held = self._held or [], None
        return held
