"""The engine, kept up with everything that has been written so far."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.events import NEVER, SECOND, Flaw, Kind
from firmquote.codecs.jit import Rows
from firmquote.codecs.registry import Decoding
from firmquote.configs.errors import InputError
from firmquote.configs.load import load_settings
from firmquote.replay.engine.assumptions import Assumptions
from firmquote.replay.engine.live import LiveDay
from firmquote.replay.engine.passes import by_date
from firmquote.replay.engine.pipeline import Start
from firmquote.replay.engine.revision import with_listings
from firmquote.replay.market.directed import Directed
from firmquote.replay.market.setup import Setup
from firmquote.replay.stream.feed_lines import FeedLines
from firmquote.replay.stream.merge import merged
from firmquote.replay.stream.sequencer import Sequencer
from ...inputs.captures.discover import find_session_file
from ...inputs.captures.ignored import Ignored
from ...inputs.captures.mapped import Mapped
from ...inputs.captures.read import CaptureReader
from ...inputs.reference import read_reference
from ...inputs.trading_days import trade_day
from ...logs import log
from ...outputs.results.store import Store
from .tail import Finished, Folder, Identity, Tail

_HOLD = SECOND // 10  # of the wall clock, for a rejection to catch its quote
_TOO_LATE = (Flaw.OUT_OF_ORDER, Flaw.LATE_REJECTION, Flaw.EARLIER_DATE)
# A captured close may never come, so the live figures stop at each class's scheduled one.
_FIRST_GUESS = Assumptions(has_book=True, has_feed=False, open_assumed=True, runs_late=frozenset())


@dataclass(frozen=True, kw_only=True)
class Watched:
    path: Path
    out: Path
    rulebook: str | None = None
    overrides: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Learned:
    """What one tracker has learned of a day, for the next. Their series numbers differ."""

    date: date
    assumed: Assumptions
    more_series: pl.Series
    noon_closes: pl.Series


class Tracker:
    """It cannot go back. When what comes shows that it should have, it is `stale`."""

    def __init__(self, watched: Watched, learned: Learned | None = None) -> None:
        session_file = find_session_file([watched.path])
        settings = load_settings(watched.rulebook, session_file, watched.overrides)
        self.folder = Folder(
            watched.path,
            Ignored(settings.ignore, session_file),
            Mapped(settings.tables, session_file),
        )
        self.folder.scan()
        references, self._stamps = self.folder.references, self.folder.stamps
        self._rotations = self._rotated()
        catalog = Catalog()
        reference = read_reference(references, settings.roles, settings.tables, settings.date_order)
        self._setup = Setup(settings, reference, catalog, [])
        self._decoding = Decoding(catalog, settings, settings.participant)
        self._sequencer = Sequencer(catalog, settings.look_ahead, self._listings)
        self._lines = FeedLines(catalog, settings.look_ahead)
        reader = CaptureReader(self.folder.finished, settings, catalog, settings.participant)
        self._finished = [
            Finished(reader.capture_events(at)) for at in range(len(self.folder.finished))
        ]
        self._tails: dict[Identity, Tail] = {}
        self._store, self._learned = Store(watched.out), learned
        self._arrivals: deque[tuple[int, int]] = deque()  # wall time, and the position reached
        self._assumed = _FIRST_GUESS
        self.live: LiveDay | None = None
        self.latest = 0  # the time of the newest message
        self.stale = False

    def _listings(self) -> list[Rows]:
        captures, settings = (
            [*self.folder.finished, *self.folder.growing.values()],
            self._setup.settings,
        )
        with suppress(InputError):  # A file may be half written.
            return CaptureReader(
                captures, settings, self._setup.catalog, settings.participant
            ).listings
        return []

    def catch_up(self) -> None:
        self.rescan()
        growing = merged([tail.new_events() for tail in self._tails.values()])
        for events in self._lines.run(self._with_finished(growing, 0 if self._tails else NEVER)):
            self._apply(self._sequencer.push(events), live=False)
        self._apply(self._sequencer.finish(), live=False)

    def rescan(self) -> None:
        self.folder.scan()
        self.stale |= self.folder.stamps != self._stamps or self._rotated() != self._rotations
        for identity in self._tails.keys() - self.folder.growing.keys():
            is_rotated = any(stamp[:2] == identity for stamp in self.folder.stamps.values())
            if not (is_rotated or self._tails[identity].has_grown):
                log.warning(f"{self._tails[identity].name} is gone, and the verdicts will lack it")
                self._tails.pop(identity).close()
        for identity, capture in self.folder.growing.items():
            if identity not in self._tails:
                earlier = self.folder.earlier[identity]
                self._tails[identity] = Tail(capture, self._decoding, earlier)

    def _rotated(self) -> set[Identity]:
        return {identity for identity, earlier in self.folder.earlier.items() if earlier}

    def poll(self, wall: int, now: int) -> bool:
        """Read what is new. Returns whether any capture had grown."""
        grown = [tail.new_events() for tail in self._tails.values() if tail.has_grown]
        for events in self._lines.run(self._with_finished(merged(grown), now)):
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
        self._assumed = _FIRST_GUESS
        if self._learned and self._learned.date == day:
            more, noon = (
                frozenset(self._setup.catalog.series_numbers(symbols).tolist())
                for symbols in (self._learned.more_series, self._learned.noon_closes)
            )
            self._assumed = replace(self._learned.assumed, more_series=more, noon_closes=noon)
        self.live = LiveDay(self._setup, Start(trade_day(day), self._assumed, carried))
        return self.live

    def learned(self) -> Learned | None:
        """Marks the tracker stale if the day is not as it took it to be."""
        if self.live is None:
            return None
        assumed = with_listings(self._assumed, self.live.market, self.live.captured)
        assumed = replace(assumed, open_assumed=not self.live.book.state.cursor.saw_opening)
        self.stale |= assumed != self._assumed
        more, noon = (
            self._setup.catalog.symbols(np.array(sorted(numbers), np.int64))
            for numbers in (assumed.more_series, assumed.noon_closes)
        )
        return Learned(self.live.market.day.date, assumed, more, noon)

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
                is_listed_late = self._sequencer.unlisted and (events["kind"] == Kind.LISTING).any()
                self.stale |= bool(late.any() or behind or is_listed_late)
            is_new = self.live is None or day > self.live.market.day.date
            (self.begin(day) if is_new or self.live is None else self.live).push(events)
