"""Rehearsing the days of a replay, once their results are stored."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from datetime import date
from difflib import get_close_matches
from pathlib import Path

import numpy as np
import polars as pl

from ...codecs.compiled import Rows
from ...configs.errors import UsageError, suggestion
from ...replay.calendar import TradeDay
from ...replay.day import DayResult
from ...replay.days import Directed
from ...replay.facts import Facts
from ...replay.live import LiveDay
from ...replay.market import Market
from ...replay.verdicts import Day
from ..logs import log
from ..mqtt.publisher import Publisher
from ..replaying import Replay
from ..threads import ahead
from ..watch.screen import Screen
from .day import DayRehearsal, Stage
from .pacer import Clock
from .plan import Plan
from .quotes import QuoteBatches
from .tape import Tape

_BATCHES_AHEAD = 4
_MOST_SUGGESTED = 10


@dataclass(frozen=True)
class _Settled:
    day: TradeDay
    facts: Facts
    carried: Directed


class Rehearsal:
    """Give `note` to the replay as its `on_result`, and call `run` when that has ended."""

    _replay: Replay

    def __init__(self, plan: Plan, publisher: Publisher | None, clock: Clock) -> None:
        self._plan, self._publisher, self._clock = plan, publisher, clock
        self._settled: dict[date, _Settled] = {}

    def note(self, replay: Replay, result: DayResult) -> None:
        self._replay = replay
        day = result.market.day
        self._settled[day.date] = _Settled(day, result.facts, result.directed_before)

    def run(self, out: Path, days: Sequence[Day]) -> None:
        self._check_classes()
        with closing(ahead(self._replay.reader.events(), _BATCHES_AHEAD)) as batches:
            stage = Stage(
                tape=Tape(batches),
                speed=self._plan.speed,
                clock=self._clock,
                publisher=self._publisher,
            )
            for day in days:
                if not self._rehearse(stage, self._settled[day.date], out):
                    log.warning(f"{day.date} is not rehearsed: --from and --to leave none of it")
                if self._publisher:
                    if stage.speed is None:  # or the verdicts would overtake the quotes
                        self._publisher.flush()
                    self._publisher.day(out, day)

    def _rehearse(self, stage: Stage, settled: _Settled, out: Path) -> bool:
        plan, day, session = self._plan, settled.day, self._replay.session
        stage.tape.skip_to(day.start)
        start, end = stage.tape.next_time, day.end
        if plan.start and plan.start.on(day.date) >= day.start:
            start = plan.start.on(day.date)
        if plan.end:
            end = min(plan.end.on(day.date), end)
        if start >= end:
            return False
        quotes = QuoteBatches(session.catalog, self._chosen_series(settled))
        emit = quotes.add if plan.classes else None
        live = LiveDay(session, day, settled.facts, settled.carried, emit)
        with ExitStack() as stack:
            screen = Screen(out, self._publisher, stack)
            return DayRehearsal(stage, live, quotes, screen.outlooks).run(start, end)

    def _series(self, settled: _Settled) -> pl.DataFrame:
        session = self._replay.session
        market = Market(session, settled.day, settled.facts)
        return market.describe(np.arange(1, session.catalog.series_count))

    def _chosen_series(self, settled: _Settled) -> dict[str, Rows]:
        series = self._series(settled)
        return {
            name: series.filter(underlying=name)["number"].to_numpy() for name in self._plan.classes
        }

    def _check_classes(self) -> None:
        """Only the replay can tell which classes the captures hold."""
        if not self._plan.classes:
            return
        settings = self._replay.session.settings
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
    """An exchange has thousands of classes, which no line can list."""
    nearest = get_close_matches(name, sorted(known), _MOST_SUGGESTED, cutoff=0)
    return suggestion(name, nearest) if nearest else "leave the option out"
