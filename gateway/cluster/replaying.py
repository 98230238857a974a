"""The driver: files decode on the workers, merge here, and go back to them in groups of classes."""

import pickle
import shutil
from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...codecs.catalog import Renumbering
from ...codecs.compiled import Rows
from ...configs.settings import Settings
from ...replay.calendar import TradeDay
from ...replay.day import DayResult
from ...replay.days import Directed, Scope
from ...replay.facts import Facts
from ...replay.groups.outline import Outline
from ...replay.session import Session
from ..captures.finding import Inputs
from ..captures.holdings import Holds
from ..captures.reading import CaptureReader
from ..replaying import Progress, Replay
from . import spool, tasks
from .workers import Pending, Workers

_DAYS_AHEAD = 4  # each holds its ledger in the driver's memory


class _SpreadReader(CaptureReader):
    """Reads back what the workers decoded. However many passes follow, they decode once."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._decoded: list[tuple[Path, int, Renumbering]] = []
        self._holds = Holds(0)

    def decode(self, workers: Workers, progress: Progress | None) -> None:
        captures = [replace(capture, path=capture.path.absolute()) for capture in self._captures]
        pending = [
            workers.submit(tasks.decode, capture, self._settings, workers.scratch)
            for capture in captures
        ]
        for source, capture in enumerate(self._captures):
            decoded = workers.take(pending[source])
            self._decoded.append(
                (decoded.events, decoded.size, self._catalog.adopt(decoded.catalog))
            )
            self._holds |= decoded.holds
            self.reading.absorb(decoded.reading, capture.path)
            self._bytes_read[source] = capture.path.stat().st_size
            if progress:
                progress(1, self.bytes_read, self.total_bytes)

    def holdings(self) -> Holds:
        return self._holds

    def capture_events(self, source: int) -> Generator[Rows, None, None]:
        path, size, renumbering = self._decoded[source]
        stored = self._captures[source].path.stat().st_size
        for events, read in spool.batches(path, size):
            renumbering.apply(events, source)
            self._bytes_read[source] = stored * read // size
            yield events


class SpreadReplay(Replay):
    reader: _SpreadReader

    def __init__(
        self, inputs: Inputs, settings: Settings, progress: Progress | None, workers: Workers
    ) -> None:
        super().__init__(inputs, settings, progress, reader=_SpreadReader)
        self._workers = workers

    def results(self, scope: Scope, emit: Path | None = None) -> Iterator[DayResult]:
        self.reader.decode(self._workers, self._progress)
        # The updates are one file in time order, which one process must write.
        return super().results(scope, emit) if emit else self._in_groups(scope)

    def _in_groups(self, scope: Scope) -> Iterator[DayResult]:
        session, workers = self.session, self._workers
        contents, sources = session.catalog.contents(), list(session.sources)
        shared = workers.scratch / "session"
        shared.write_bytes(
            pickle.dumps(tasks.Shared(session.settings, session.reference, contents, sources))
        )
        running: deque[tuple[Outline, list[Pending]]] = deque()
        for outline in self._standing(self._outline, scope):
            pending = []
            for group, brief in enumerate(outline.briefs()):
                path = self._folder(brief.day) / str(group)
                pending.append(
                    workers.submit(tasks.replay, shared, brief, path, path.stat().st_size)
                )
            running.append((outline, pending))
            if len(running) > _DAYS_AHEAD:
                yield self._gathered(*running.popleft())
        while running:
            yield self._gathered(*running.popleft())

    def _outline(
        self, session: Session, day: TradeDay, facts: Facts, carried: Directed, emit: None
    ) -> Outline:
        folder = self._folder(day)
        shutil.rmtree(folder, ignore_errors=True)  # of a pass that did not stand
        folder.mkdir()

        def send(group: int, events: Rows) -> None:
            spool.append(folder / str(group), events)

        return Outline(session, day, facts, carried, self._workers.threads, send)

    def _gathered(self, outline: Outline, pending: list[Pending]) -> DayResult:
        outline.absorb(map(self._workers.take, pending))
        shutil.rmtree(self._folder(outline.market.day), ignore_errors=True)
        return outline.result()

    def _folder(self, day: TradeDay) -> Path:
        return self._workers.scratch / str(day.date)
