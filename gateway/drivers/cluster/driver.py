"""The driver. Workers sequence and cut the captures, and then replay them in groups of classes.

Only each day's summary, and then the groups' tallies, come back to this process.
"""

import pickle
from collections import deque
from collections.abc import Collection, Generator, Iterator
from dataclasses import replace
from datetime import date
from functools import partial, reduce
from operator import or_
from pathlib import Path

from firmquote.codecs.catalog import Renumbering
from firmquote.codecs.jit import Rows
from firmquote.codecs.protocol import Carries
from firmquote.configs.settings import Settings
from firmquote.replay.engine.day_pass import DayResult
from firmquote.replay.engine.groups.coordinator import Coordinator
from firmquote.replay.engine.groups.lanes import COMMON, FIRST_OF_CLASSES, SUMMARY, routes
from firmquote.replay.engine.groups.streams import disagree, streams_of
from firmquote.replay.engine.passes import Scope
from ...inputs.captures.discover import Inputs
from ...inputs.captures.rotation import rotation_at
from ..batch.replayer import Progress, Replayer
from . import tasks
from .workers import Pending, Workers

_DAYS_AHEAD = 4  # each holds its ledger in the driver's memory
_LANES_A_THREAD, _MOST_LANES = 4, 1024  # There are more lanes than groups, so as to even those out.
_DISPUTED = "\0directory"


class ClusterReplayer(Replayer):
    def __init__(
        self, inputs: Inputs, settings: Settings, progress: Progress | None, workers: Workers
    ) -> None:
        super().__init__(inputs, settings, progress, scratch=workers.scratch)
        self._workers, self._shared = workers, workers.scratch / "session"
        self._lanes = FIRST_OF_CLASSES + min(_LANES_A_THREAD * workers.threads, _MOST_LANES)
        self._streams: list[tasks.Stream] = []
        self._numbers: list[Renumbering] = []  # by stream
        self._wanted: Collection[int] = [SUMMARY]

    def results(self, scope: Scope, emit: Path | None = None) -> Iterator[DayResult]:
        self._decode()
        if not emit:
            return self._in_groups(scope)
        self._wanted = range(self._lanes)  # The updates are one file, which one process must write.
        return super().results(scope, emit)

    def _decode(self) -> None:
        """The captures' heads show which go together. Where more do, those are decoded again."""
        workers, setup, own = self._workers, self.setup, self.inputs.captures
        captures = [replace(capture, path=capture.path.absolute()) for capture in own]
        session = tasks.Session(setup.settings, setup.reference, captures, self._lanes)
        self._shared.write_bytes(pickle.dumps(session))
        firsts = [source for source, capture in enumerate(captures) if not capture.continues]
        probes = [workers.submit(tasks.probe, captures, setup.settings, at) for at in firsts]
        wanted = streams_of(
            {(at,): workers.take(one) for at, one in zip(firsts, probes, strict=True)}
        )
        decoded: dict[tuple[int, ...], tuple[tasks.Stream, Renumbering]] = {}
        while missing := sorted(set(wanted) - set(decoded), key=self._size, reverse=True):
            decoded = {sources: decoded[sources] for sources in wanted if sources in decoded}
            pending: list[Pending] = []
            for sources in missing:
                workers.await_a_thread(pending)
                pending.append(workers.submit(tasks.decode, self._shared, sources))
            for sources, stream in zip(missing, map(workers.take, pending), strict=True):
                numbers = setup.catalog.adopt(stream.catalog)
                stream.directory["value"] = numbers.series[stream.directory["value"]]
                decoded[sources] = stream, numbers
                if self._progress:
                    self._progress(1, sum(map(self._size, decoded)), self.reader.total_bytes)
            is_disputed = disagree(stream.directory for stream, _ in decoded.values())
            wanted = streams_of(
                {
                    sources: stream.footprint
                    | ({_DISPUTED} if is_disputed and len(stream.directory) else set())
                    for sources, (stream, _) in decoded.items()
                }
            )
        paths = {theirs.path: ours.path for theirs, ours in zip(captures, own, strict=True)}
        for stream, numbers in map(decoded.__getitem__, wanted):
            self.reader.reading.absorb(stream.reading, paths)
            self._streams.append(stream)
            self._numbers.append(numbers)

    def _size(self, sources: tuple[int, ...]) -> int:
        files = (file for at in sources for file in rotation_at(self.inputs.captures, at))
        return sum(file.path.stat().st_size for file in files)

    def _content(self) -> Carries:
        return reduce(or_, (stream.holds for stream in self._streams), Carries(0))

    def _stream(self) -> Generator[Rows, None, None]:
        for day in sorted({day for stream in self._streams for day in stream.lanes}):
            lanes = self._lanes_of(day, self._wanted)
            yield from tasks.merged_lanes(lanes, self._numbers, self.setup.catalog)

    def _lanes_of(self, day: date, wanted: Collection[int]) -> list[tuple[int, tasks.Lane]]:
        return [
            (number, lane)
            for number, stream in enumerate(self._streams)
            for at, lane in stream.lanes.get(day, {}).items()
            if at in wanted
        ]

    def _in_groups(self, scope: Scope) -> Iterator[DayResult]:
        catalog, workers, numbering = (
            self.setup.catalog,
            self._workers,
            self._shared.with_name("numbers"),
        )
        numbering.write_bytes(pickle.dumps((catalog.contents(), self._numbers)))
        found = routes(catalog, self._lanes)
        running: deque[tuple[Coordinator, list[Pending]]] = deque()
        for coordinator in self._standing(partial(Coordinator, self.setup), scope):
            lanes_of = partial(self._lanes_of, coordinator.market.day.date)
            sizes = [sum(lane.events for _, lane in lanes_of([at])) for at in range(self._lanes)]
            pending = [
                workers.submit(
                    tasks.replay, self._shared, numbering, task, lanes_of([COMMON, *task.lanes])
                )
                for task in coordinator.tasks(found, sizes, workers.threads)
            ]
            running.append((coordinator, pending))
            if len(running) > _DAYS_AHEAD:
                yield self._gathered(*running.popleft())
        while running:
            yield self._gathered(*running.popleft())

    def _gathered(self, coordinator: Coordinator, pending: list[Pending]) -> DayResult:
        coordinator.absorb(map(self._workers.take, pending))
        for _, lane in self._lanes_of(coordinator.market.day.date, range(COMMON, self._lanes)):
            lane.path.unlink()
        return coordinator.result()
