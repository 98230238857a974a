"""Watching a day from its first message to its verdicts."""

import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from datetime import date
from typing import Protocol

from firmquote.codecs.events import SECOND
from firmquote.configs.errors import FirmquoteError, InputError
from firmquote.replay.duty.alerts import Alert, Alerts
from firmquote.replay.duty.projection import Projection
from firmquote.replay.engine.live import LiveDay
from firmquote.replay.engine.passes import until_settled
from firmquote.replay.market.calendar import trade_date
from firmquote.replay.verdicts import Day
from ...inputs.trading_days import trade_day
from ...logs import log
from ..batch.run import Request, run
from .end_of_day import EndOfDay
from .tracker import Learned, Tracker, Watched

_TICK_SECONDS = 0.025
_CHORES_EVERY = SECOND // 4
_SILENCE = 90 * SECOND  # three heartbeats at the usual interval
_BRIEF = 2 * SECOND  # a rebuild that alerts can wait for
_REBUILD_REST = 10  # times as long as the last one took


class Listener(Protocol):
    def projections(
        self, day: date, projections: list[Projection], alerts: list[Alert]
    ) -> None: ...

    def verdicts(self, days: list[Day]) -> None: ...


class Watch:
    """The market's clock is the newest message's time, moved on by the wall clock in a silence."""

    def __init__(self, watched: Watched, listener: Listener) -> None:
        if not watched.path.exists():
            raise InputError(f"{watched.path}: no such file or folder; check the path")
        self._watched, self._listener = watched, listener
        started = time.monotonic_ns()
        self._tracker = _caught_up(watched, None)
        self._rebuild_took = time.monotonic_ns() - started
        self._rebuild: Future[Tracker] | None = None
        self._grew_at = time.monotonic_ns()
        self._heard = self._tracker.latest, self._grew_at
        self._rebuilt_at = self._chores_at = self._project_after = 0
        self._new_day(None)

    def _new_day(self, day: date | None) -> None:
        self._date, self._alerts = day, Alerts()
        self._end_of_day = EndOfDay()
        self._silent: list[str] = []
        self._failure: FirmquoteError | None = None
        self._days: list[Day] = []

    def run(self, *, forever: bool) -> list[Day]:
        with ThreadPoolExecutor(1) as builder, closing(self):
            while True:
                days = self._tick(builder, forever)
                if days:
                    log.info(f"{self._date} is over; --forever would wait for the next day")
                    return days
                time.sleep(_TICK_SECONDS)

    def close(self) -> None:
        self._tracker.close()

    def _tick(self, builder: ThreadPoolExecutor, forever: bool) -> list[Day] | None:
        wall = time.monotonic_ns()
        if self._tracker.poll(wall, self._now(wall)):
            self._grew_at = wall
        chores_due = wall >= self._chores_at
        if chores_due:
            self._chores_at = wall + _CHORES_EVERY
            self._keep_current(builder, wall)
        live, now = self._live_day(), self._now(wall)
        if live is None:
            return None
        day = live.market.day
        if not (live.is_trading or (day.is_trading_day and now < live.market.last_close)):
            return None  # An evening's logon or a holiday has no figures and gets no result.
        self._project(live, now, wall)
        return self._close_if_over(live, now, wall, forever) if chores_due else None

    def _now(self, wall: int) -> int:
        latest, true_time = self._tracker.latest, time.time_ns()
        if latest != self._heard[0]:
            self._heard = latest, wall
        if not latest or trade_date(latest) == trade_date(true_time):
            return max(latest, true_time)
        return latest + wall - self._heard[1]

    def _live_day(self) -> LiveDay | None:
        """With no message at all in trading hours, every assigned member is seen to fall."""
        tracker = self._tracker
        if not tracker.latest and tracker.live is None:
            today = trade_day(trade_date(time.time_ns()))
            if today.is_trading_day and today.opens <= time.time_ns() < today.closes():
                tracker.begin(today.date)
        if tracker.live and tracker.live.market.day.date != self._date:
            self._new_day(tracker.live.market.day.date)
        return tracker.live

    def _keep_current(self, builder: ThreadPoolExecutor, wall: int) -> None:
        """A stale tracker goes on until its replacement has caught up."""
        stamps = self._tracker.folder.stamps
        with suppress(InputError, OSError):  # a file may vanish between listing and opening
            self._tracker.rescan()
        if stamps != self._tracker.folder.stamps:
            self._grew_at = wall
        learned = self._tracker.learned()
        if self._rebuild and self._rebuild.done():
            self._rebuild_took, self._rebuilt_at = wall - self._rebuilt_at, wall
            try:
                fresh = self._rebuild.result()
                self._tracker.close()
                self._tracker = fresh
            except (FirmquoteError, OSError) as error:
                log.warning(f"{error}; going on with what was read before")
                self._rebuild_took = max(self._rebuild_took, _BRIEF)
            self._rebuild = None
        elif self._tracker.stale and not self._rebuild:
            rest = 0 if self._rebuild_took < _BRIEF else _REBUILD_REST * self._rebuild_took
            if wall >= self._rebuilt_at + rest:
                self._rebuild, self._rebuilt_at = (
                    builder.submit(_caught_up, self._watched, learned),
                    wall,
                )

    def _project(self, live: LiveDay, now: int, wall: int) -> None:
        # The figures are wrong from the late message on, and not only once the rebuild has begun.
        is_brief = (
            wall < self._rebuilt_at + _BRIEF if self._rebuild else self._rebuild_took < _BRIEF
        )
        mending = self._tracker.stale and is_brief
        if wall < self._project_after or self._end_of_day.written_at or mending:
            return
        started = time.monotonic_ns()
        projections = live.projections(min(now, live.market.day.end - 1))
        self._project_after = started + 2 * (time.monotonic_ns() - started)  # leave time to read
        alerts = list(self._alerts.update(projections, wall))
        self._listener.projections(live.market.day.date, projections, alerts)

    def _close_if_over(self, live: LiveDay, now: int, wall: int, forever: bool) -> list[Day] | None:
        if not live.is_over(now):
            self._end_of_day = EndOfDay()
            self._warn_of_silence(live, now)
        elif self._end_of_day.should_write(live, wall, self._grew_at):
            self._write(wall)
        elif not forever and self._end_of_day.is_last_word(live, now, wall, self._grew_at):
            if self._failure:
                raise self._failure
            return self._days
        return None

    def _write(self, wall: int) -> None:
        watched = self._watched
        request = Request(
            paths=self._tracker.folder.paths(),
            out=watched.out,
            rulebook=watched.rulebook,
            overrides=watched.overrides,
            growing=True,
        )
        self._end_of_day.written_at, self._failure = wall, None
        try:
            self._days = run(request)
        except FirmquoteError as error:  # a file may be half written
            log.warning(f"{error}; it will be tried again if the files change")
            self._failure = error
        else:
            self._listener.verdicts(self._days)

    def _warn_of_silence(self, live: LiveDay, now: int) -> None:
        silent = live.silent_sessions(now - _SILENCE)
        for ends in set(silent) - set(self._silent):
            log.warning(f"nothing has passed between {ends} for 90 s; any quotes still count")
        self._silent = silent


def _caught_up(watched: Watched, learned: Learned | None) -> Tracker:
    """What a tracker learns of the day can change how the day began. Then it starts again."""
    with ExitStack() as outdated:

        def attempt(known: Learned | None) -> tuple[Tracker, Learned | None]:
            outdated.close()
            tracker = outdated.enter_context(closing(Tracker(watched, known)))
            tracker.catch_up()
            learned = tracker.learned()
            return tracker, learned if tracker.stale else None

        tracker = until_settled(attempt, learned, 2)
        outdated.pop_all()
        return tracker
