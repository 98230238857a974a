"""One day at a pace. The book is built up to the start at once, and played from there."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from fractions import Fraction

from firmquote.codecs.events import NEVER, SECOND
from firmquote.replay.duty.alerts import Alert
from firmquote.replay.duty.projection import Projection
from firmquote.replay.engine.live import LiveDay
from firmquote.replay.market.calendar import clock_text
from ...logs import log
from ...outputs.mqtt.publisher import Publisher
from .alert_timer import AlertTimer
from .event_queue import EventQueue
from .pacer import Clock, Pacer
from .quotes import MOST_IN_A_BATCH, QuoteBatches

Show = Callable[[date, list[Projection], list[Alert]], None]

# On the wall clock. A broker takes some thousands of messages a second, whatever the classes.
_BETWEEN_BATCHES, _FOR_EACH_CLASS = 3_000_000, 500_000
_BETWEEN_REPORTS = SECOND
_NOTABLY_LATE = SECOND // 4
_MOST_HELD = 10 * MOST_IN_A_BATCH


@dataclass(frozen=True, kw_only=True)
class Playback:
    """What the paced replays of all days share."""

    queue: EventQueue
    speed: Fraction | None
    clock: Clock
    publisher: Publisher | None


class DayPlayer:
    def __init__(self, playback: Playback, live: LiveDay, quotes: QuoteBatches, show: Show) -> None:
        """`live` emits to `quotes`."""
        self._playback, self._queue, self._live = playback, playback.queue, live
        self._quotes, self._show, self._day = quotes, show, live.market.day
        self._tolerated = _NOTABLY_LATE
        self._now = self._shown = self._day.start

    def run(self, start: int, end: int) -> bool:
        """Play the day. Return False if it was over before `start`."""
        self._play_to(start, self._quotes.clear)
        if self._is_over(start):
            return False
        timer = AlertTimer(self._live, start)
        self._look(timer)  # before the clock starts, since the first look loads a kernel
        for now in self._stops(timer, start, end):
            if now == timer.due:
                self._look(timer)
                if self._is_over(now):
                    break
        self._send()
        return True

    def _stops(self, timer: AlertTimer, start: int, end: int) -> Iterator[int]:
        """Plays on, and yields each time that it has reached. It never passes a look."""
        if self._playback.speed:
            yield from self._paced(
                Pacer(self._playback.speed, start, self._playback.clock), timer, end
            )
        while self._now < end:
            self._play_to(min(timer.due, end), self._send_if_full)
            yield self._now

    def _paced(self, pacer: Pacer, timer: AlertTimer, end: int) -> Iterator[int]:
        batched, between_reports = -NEVER, pacer.market_span(_BETWEEN_REPORTS)
        while self._now < end:
            limit, batch_due = min(timer.due, end), self._batch_due(pacer, batched)
            self._wait(pacer, min(limit, batch_due, self._shown + between_reports))
            self._play_to(min(pacer.market_time(), limit), self._send_if_full)
            if self._now >= batch_due:
                batched = self._now
                self._send()
            yield self._now
            if self._now >= self._shown + between_reports:
                self._report(self._live.projections(self._now), [])

    def _play_to(self, time: int, after_each: Callable[[], None]) -> None:
        for events in self._queue.take_before(time):
            self._live.push(events)
            after_each()
        self._live.advance(time)  # which hands over the last instant's updates
        self._now = time
        after_each()

    def _look(self, timer: AlertTimer) -> None:
        self._report(*timer.look(self._queue.next_time))

    def _report(self, projections: list[Projection], alerts: list[Alert]) -> None:
        self._shown = self._now
        self._show(self._day.date, projections, alerts)

    def _is_over(self, now: int) -> bool:
        return self._queue.next_time >= self._day.end and self._live.is_over(now, more_events=False)

    def _batch_due(self, pacer: Pacer, batched: int) -> int:
        """A batch is due as soon as there can be a quote, but not too soon after the last."""
        if not self._quotes.classes:
            return NEVER
        gap = max(_BETWEEN_BATCHES, _FOR_EACH_CLASS * len(self._quotes.classes))
        coming = min(self._queue.next_time, self._live.next_scheduled(self._now)) + 1
        return max(batched + pacer.market_span(gap), 0 if self._quotes.count else coming)

    def _wait(self, pacer: Pacer, due: int) -> None:
        late = pacer.wait_for(due)
        if late >= self._tolerated:
            self._tolerated = 4 * late
            log.warning(
                f"the paced replay is {late / SECOND:.1f} s behind its pace at "
                f"{clock_text(due - due % SECOND)}; nothing is skipped, and a lower --speed helps"
            )

    def _send_if_full(self) -> None:
        if self._quotes.count >= _MOST_HELD:
            self._send()

    def _send(self) -> None:
        if publisher := self._playback.publisher:
            if self._playback.speed is None:  # with no pace to keep, the broker sets it
                publisher.flush()
            for underlying, rows in self._quotes.take():
                publisher.quotes(self._day.date, underlying, rows)
