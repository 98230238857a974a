"""A stream of events, taken up to one instant after another."""

from bisect import bisect_left
from collections.abc import Iterator

from firmquote.codecs.events import NEVER, blank_events
from firmquote.codecs.jit import Rows


class EventQueue:
    def __init__(self, batches: Iterator[Rows]) -> None:
        self._batches, self._events = batches, blank_events(0)

    @property
    def next_time(self) -> int:
        """This is the time of the next event, or NEVER once they have run out."""
        while not len(self._events):
            events = next(self._batches, None)
            if events is None:
                return NEVER
            self._events = events
        return int(self._events["time"][0])

    def take_before(self, time: int) -> Iterator[Rows]:
        while self.next_time < time:
            count = bisect_left(self._events["time"], time)
            taken, self._events = self._events[:count], self._events[count:]
            yield taken

    def skip_to(self, time: int) -> None:
        for _ in self.take_before(time):
            pass
