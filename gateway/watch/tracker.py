"""The engine, kept up with everything that has been written so far."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from ...codecs.catalog import Catalog
from ...codecs.compiled import Rows
from ...codecs.events import NEVER, SECOND, Flaw, Kind
from ...configs.load import load_settings
from ...replay.days import Directed, by_date
from ...replay.facts import Facts
from ...replay.hindsight import listing_facts
from ...replay.live import LiveDay
from ...replay.session import Session
from ...replay.stream.merge import merged
from ...replay.stream.sequencer import Sequencer
from ..captures.reading import CaptureReader, decoding_of
from ..logs import log
from ..reference import read_reference
from ..results.store import Store
from ..trading_days import trade_day
from .following import Finished, Folder, Identity, Tail

_HOLD = SECOND // 10  # of the wall clock, for a rejection to catch its quote
_TOO_LATE = (Flaw.OUT_OF_ORDER, Flaw.LATE_REJECTION, Flaw.EARLIER_DATE)
_FIRST_GUESS = Facts(has_book=True, has_feed=False, open_assumed=True)


@dataclass(frozen=True, kw_only=True)
class Watched:
    path: Path
    out: Path
    rulebook: str | None = None
    overrides: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Lesson:
    """What one tracker has learned of a day, for the next. Their series numbers differ."""

    date: date
    facts: Facts
    more_series: pl.Series


class Tracker:
    """It cannot go back. When what comes shows that it should have, it is `stale`."""

    def __init__(self, watched: Watched, lesson: Lesson | None = None) -> None:
        self.folder = Folder(watched.path)
        self.folder.scan()
        references, self._stamps = self.folder.references, self.folder.stamps
        settings = load_settings(
            watched.rulebook, references.get("session.toml"), watched.overrides
        )
        catalog = Catalog()
        self._session = Session(settings, read_reference(references), catalog, [])
        self._decoding = decoding_of(settings, catalog, settings.participant)
        self._sequencer = Sequencer(catalog, settings.look_ahead)
        reader = CaptureReader(self.folder.finished, settings, catalog, settings.participant)
        self._finished = [
            Finished(reader.capture_events(at)) for at in range(len(self.folder.finished))
        ]
        self._tails: dict[Identity, Tail] = {}
        self._store, self._lesson = Store(watched.out), lesson
        self._arrivals: deque[tuple[int, int]] = deque()  # wall time, and the position reached
        self._facts = _FIRST_GUESS
        self.live: LiveDay | None = None
        self.latest = 0  # the time of the newest message
        self.stale = False

    def catch_up(self) -> None:
        self.rescan()
        growing = merged([tail.new_events() for tail in self._tails.values()])
        for events in self._with_finished(growing, NEVER if not self._tails else 0):
            self._apply(self._sequencer.push(events), live=False)
        self._apply(self._sequencer.finish(), live=False)

    def rescan(self) -> None:
        self.folder.scan()
        self.stale |= self.folder.stamps != self._stamps
        for identity in self._tails.keys() - self.folder.growing.keys():
            if not self._tails[identity].has_grown:
                log.warning(f"{self._tails[identity].name} is gone, and the verdicts will lack it")
                self._tails.pop(identity).close()
        for identity, capture in self.folder.growing.items():
            if identity not in self._tails:
                self._tails[identity] = Tail(capture, self._decoding)

    def poll(self, wall: int, now: int) -> bool:
        """Read what is new. Returns whether any capture had grown."""
        grown = [tail.new_events() for tail in self._tails.values() if tail.has_grown]
        for events in self._with_finished(merged(grown), now):
            self._apply(self._sequencer.push(events), live=True)
        self._arrivals.append((wall, self._sequencer.position))
        while self._arrivals[0][0] + _HOLD <= wall:
            self._apply(self._sequencer.hurry(self._arrivals.popleft()[1]), live=True)
        return bool(grown)

    def begin(self, day: date) -> LiveDay:
        carried: Directed = self._store.directed_between(date.min, day) or {}
        if self.live:
            stored = self._store.directed_between(self.live.market.day.date, day)
            carried = self.live.directed() if stored is None else stored
        self._facts = _FIRST_GUESS
        if self._lesson and self._lesson.date == day:
            numbers = self._session.catalog.series_numbers(self._lesson.more_series)
            self._facts = replace(self._lesson.facts, more_series=frozenset(numbers.tolist()))
        self.live = LiveDay(self._session, trade_day(day), self._facts, carried)
        return self.live

    def lesson(self) -> Lesson | None:
        """Marks the tracker stale if the day is not as it took it to be."""
        if self.live is None:
            return None
        facts = listing_facts(self._facts, self.live.market, self.live.survey)
        facts = replace(facts, open_assumed=not self.live.keeper.book.cursor.saw_opening)
        self.stale |= facts != self._facts
        more = self._session.catalog.symbols(np.array(sorted(facts.more_series), np.int64))
        return Lesson(self.live.market.day.date, facts, more)

    def close(self) -> None:
        for tail in self._tails.values():
            tail.close()

    def _with_finished(self, growing: Iterable[Rows], now: int) -> Iterator[Rows]:
        for events in growing:
            if len(events):
                self.latest = max(self.latest, int(events["time"].max()))
                due = [finished.events_until(self.latest) for finished in self._finished]
                yield from merged([iter([events]), *due])
        for events in merged([finished.events_until(now) for finished in self._finished]):
            self.latest = max(self.latest, int(events["time"].max(initial=0)))
            yield events

    def _apply(self, released: Iterator[Rows], *, live: bool) -> None:
        for day, events in by_date(released):
            if live:
                late = (events["kind"] == Kind.DAMAGE) & np.isin(events["condition"], _TOO_LATE)
                behind = self.live and events["time"][0] < self.live.clock - SECOND
                self.stale |= bool(late.any() or behind)
            is_new = self.live is None or day > self.live.market.day.date
            (self.begin(day) if is_new or self.live is None else self.live).push(events)
