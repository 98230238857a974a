"""The driver: files decode on the workers, merge here, and go back to them in groups of classes."""

import pickle
import shutil
from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from firmquote.codecs.catalog import Renumbering
from firmquote.codecs.jit import Rows
from firmquote.codecs.protocol import Carries
from firmquote.configs.settings import Settings
from firmquote.replay.engine.day_pass import DayResult
from firmquote.replay.engine.groups.coordinator import Coordinator
from firmquote.replay.engine.passes import Scope
from firmquote.replay.engine.pipeline import Start
from firmquote.replay.market.calendar import TradeDay
from ...inputs.captures.discover import Inputs
from ...inputs.captures.read import CaptureReader
from ...inputs.captures.rotation import rotation_at
from ..batch import spool
from ..batch.replayer import Progress, Replayer
from . import tasks
from .workers import Pending, Workers

_DAYS_AHEAD = 4  # each holds its ledger in the driver's memory


class _ClusterReader(CaptureReader):
    """Reads back what the workers decoded. However many passes follow, they decode once."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._decoded: dict[int, tuple[Path, int, Renumbering]] = {}
        self._holds = Carries(0)

    def decode(self, workers: Workers, progress: Progress | None) -> None:
        captures = [replace(capture, path=capture.path.absolute()) for capture in self._captures]
        pending = {
            source: workers.submit(tasks.decode, files, self._settings, workers.scratch)
            for source in range(len(captures))
            if (files := rotation_at(captures, source))
        }
        for source, task in pending.items():
            decoded = workers.take(task)
            renumbering = self._catalog.adopt(decoded.catalog)
            self._decoded[source] = decoded.events, decoded.size, renumbering
            self._holds |= decoded.holds
            paths = [file.path for file in rotation_at(self._captures, source)]
            self.reading.absorb(decoded.reading, paths)
            self._bytes_read[source] = self._stored_bytes(source)
            if progress:
                progress(1, self.bytes_read, self.total_bytes)

    def content(self) -> Carries:
        return self._holds

    def capture_events(self, source: int) -> Generator[Rows, None, None]:
        if source not in self._decoded:  # Its events come with its rotation's first file.
            return
        path, size, renumbering = self._decoded[source]
        stored = self._stored_bytes(source)
        for events, read in spool.batches(path, size):
            places_in_rotation = events["source"].copy()
            renumbering.apply(events, source)
            events["source"] += places_in_rotation
            self._bytes_read[source] = stored * read // size
            yield events

    def _stored_bytes(self, source: int) -> int:
        return sum(file.path.stat().st_size for file in rotation_at(self._captures, source))


class ClusterReplayer(Replayer):
    reader: _ClusterReader

    def __init__(
        self, inputs: Inputs, settings: Settings, progress: Progress | None, workers: Workers
    ) -> None:
        super().__init__(inputs, settings, progress, scratch=workers.scratch, reader=_ClusterReader)
        self._workers = workers

    def results(self, scope: Scope, emit: Path | None = None) -> Iterator[DayResult]:
        self.reader.decode(self._workers, self._progress)
        # The updates are one file in time order, which one process must write.
        return super().results(scope, emit) if emit else self._in_groups(scope)

    def _in_groups(self, scope: Scope) -> Iterator[DayResult]:
        setup, workers = self.setup, self._workers
        contents, sources = setup.catalog.contents(), list(setup.sources)
        shared = workers.scratch / "session"
        shared.write_bytes(
            pickle.dumps(tasks.Shared(setup.settings, setup.reference, contents, sources))
        )
        running: deque[tuple[Coordinator, list[Pending]]] = deque()
        for coordinator in self._standing(self._coordinator, scope):
            pending = []
            for group, task in enumerate(coordinator.tasks()):
                path = self._folder(task.start.day) / str(group)
                pending.append(
                    workers.submit(tasks.replay, shared, task, path, path.stat().st_size)
                )
            running.append((coordinator, pending))
            if len(running) > _DAYS_AHEAD:
                yield self._gathered(*running.popleft())
        while running:
            yield self._gathered(*running.popleft())

    def _coordinator(self, start: Start) -> Coordinator:
        folder = self._folder(start.day)
        shutil.rmtree(folder, ignore_errors=True)  # of a pass that did not stand
        folder.mkdir()

        def send(group: int, events: Rows) -> None:
            spool.append(folder / str(group), events)

        return Coordinator(self.setup, start, self._workers.threads, send)

    def _gathered(self, coordinator: Coordinator, pending: list[Pending]) -> DayResult:
        coordinator.absorb(map(self._workers.take, pending))
        shutil.rmtree(self._folder(coordinator.market.day), ignore_errors=True)
        return coordinator.result()

    def _folder(self, day: TradeDay) -> Path:
        return self._workers.scratch / str(day.date)
