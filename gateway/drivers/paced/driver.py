"""Playing the days of a replay at a pace, once their results are stored."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from datetime import date
from difflib import get_close_matches
from pathlib import Path

import numpy as np
import polars as pl

from firmquote.codecs.jit import Rows
from firmquote.configs.errors import UsageError, suggestion
from firmquote.replay.engine.day_pass import DayResult
from firmquote.replay.engine.live import LiveDay
from firmquote.replay.engine.pipeline import Start
from firmquote.replay.market.market import Market
from firmquote.replay.verdicts import Day
from ...inputs.captures.read import CaptureReader
from ...logs import log
from ...outputs.mqtt.publisher import Publisher
from ...threads import ahead
from ..batch.replayer import Replayer
from ..watch.screen import Screen
from .event_queue import EventQueue
from .pacer import Clock
from .plan import Plan
from .player import DayPlayer, Playback
from .quotes import QuoteBatches

_BATCHES_AHEAD = 4
_MOST_SUGGESTED = 10


class PacedReplay:
    """Give `note` to the replay as its `on_result`, and call `run` when that has ended."""

    _replay: Replayer

    def __init__(self, plan: Plan, publisher: Publisher | None, clock: Clock) -> None:
        self._plan, self._publisher, self._clock = plan, publisher, clock
        self._settled: dict[date, Start] = {}

    def note(self, replay: Replayer, result: DayResult) -> None:
        self._replay = replay
        self._settled[result.day.date] = result.start

    def run(self, out: Path, days: Sequence[Day]) -> None:
        self._check_classes()
        # The captures are read afresh, since the replay's scratch files are gone by now.
        setup, captures = self._replay.setup, self._replay.inputs.captures
        reader = CaptureReader(captures, setup.settings, setup.catalog, setup.settings.participant)
        with closing(ahead(reader.events(), _BATCHES_AHEAD)) as batches:
            playback = Playback(
                queue=EventQueue(batches),
                speed=self._plan.speed,
                clock=self._clock,
                publisher=self._publisher,
            )
            for day in days:
                if not self._play(playback, self._settled[day.date], out):
                    log.warning(f"{day.date} is not played: --from and --to leave none of it")
                if self._publisher:
                    if playback.speed is None:  # or the verdicts would overtake the quotes
                        self._publisher.flush()
                    self._publisher.day(out, day)

    def _play(self, playback: Playback, settled: Start, out: Path) -> bool:
        plan, day, setup = self._plan, settled.day, self._replay.setup
        playback.queue.skip_to(day.start)
        start, end = playback.queue.next_time, day.end
        if plan.start and plan.start.on(day.date) >= day.start:
            start = plan.start.on(day.date)
        if plan.end:
            end = min(plan.end.on(day.date), end)
        if start >= end:
            return False
        quotes = QuoteBatches(setup.catalog, self._chosen_series(settled))
        emit = quotes.add if plan.classes else None
        live = LiveDay(setup, settled, emit)
        with ExitStack() as stack:
            screen = Screen(out, self._publisher, stack)
            return DayPlayer(playback, live, quotes, screen.projections).run(start, end)

    def _series(self, settled: Start) -> pl.DataFrame:
        setup = self._replay.setup
        market = Market(setup, settled.day, settled.assumed)
        return market.describe(np.arange(1, setup.catalog.series_count))

    def _chosen_series(self, settled: Start) -> dict[str, Rows]:
        series = self._series(settled)
        return {
            name: series.filter(underlying=name)["number"].to_numpy() for name in self._plan.classes
        }

    def _check_classes(self) -> None:
        """Only the replay can tell which classes the captures hold."""
        if not self._plan.classes:
            return
        settings = self._replay.setup.settings
        if settings.mitigation_percent is None:
            raise UsageError(
                f"--publish-quotes: rulebook {settings.name} has no mitigation_percent; set one"
            )
        known = {
            name
            for settled in self._settled.values()
            for name in self._series(settled)["underlying"].unique()
        }
        for name in self._plan.classes:
            if name not in known:
                cure = _cure(name, known)
                raise UsageError(f"--publish-quotes: the session has no class {name!r}; {cure}")


def _cure(name: str, known: set[str]) -> str:
    """Suggest only the nearest names, since an exchange has thousands of classes."""
    nearest = get_close_matches(name, sorted(known), _MOST_SUGGESTED, cutoff=0)
    return suggestion(name, nearest) if nearest else "leave the option out"
