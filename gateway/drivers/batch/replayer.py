"""A session's files, replayed in as many passes as its days need."""

from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import TypeVar

import msgspec

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.jit import Rows
from firmquote.codecs.protocol import Carries
from firmquote.configs.load import amendments, departures
from firmquote.configs.settings import Settings
from firmquote.replay.engine.assumptions import Assumptions
from firmquote.replay.engine.day_pass import DayPass, DayResult
from firmquote.replay.engine.morning import after_morning
from firmquote.replay.engine.passes import Scope, until_settled
from firmquote.replay.engine.pipeline import Start
from firmquote.replay.evidence.unread import doubt_for_unread
from firmquote.replay.market.directed import Directed
from firmquote.replay.market.setup import Setup
from firmquote.replay.verdicts import Day
from ...allocator import give_back_memory
from ...inputs.captures.discover import Inputs
from ...inputs.captures.read import CaptureReader
from ...inputs.reference import read_reference
from ...inputs.trading_days import trade_day
from ...logs import log
from ...outputs.event_table import EventWriter, format_of
from .dates import Read, each_date, looked_at
from .spool import Spool

Pass = TypeVar("Pass", bound=DayPass)
Progress = Callable[[int, int, int], None]  # the pass, bytes read, and bytes in all
# In a market of this size, memory matters more than the time that it takes to give some back.
_MANY_SERIES, _BATCHES_A_TRIM = 500_000, 16


class Replayer:
    def __init__(
        self,
        inputs: Inputs,
        settings: Settings,
        progress: Progress | None = None,
        *,
        hashes: bool = False,
        scratch: Path | None = None,
    ) -> None:
        reference = read_reference(
            inputs.references, settings.roles, settings.tables, settings.date_order
        )
        catalog = Catalog()
        sources = [capture.name for capture in inputs.captures]
        self.setup = Setup(settings, reference, catalog, sources)
        self.reader = CaptureReader(
            inputs.captures, settings, catalog, settings.participant, hashes=hashes
        )
        self.inputs, self._progress, self._scratch, self._readings = inputs, progress, scratch, 0
        self._notices = [*inputs.notices, *(_by_name(text, inputs) for text in reference.notices)]
        if changed := departures(settings):
            self._notices.append(f"Rulebook {settings.name} is changed in: {', '.join(changed)}.")

    def results(self, scope: Scope, emit: Path | None = None) -> Iterator[DayResult]:
        with ExitStack() as stack:
            writer = stack.enter_context(self._writer(emit)) if emit else None
            updates = stack.enter_context(closing(Spool(self._scratch)))

            def begin(start: Start) -> DayPass:
                updates.close()  # Whatever a pass emitted is void if another follows it.
                return DayPass(self.setup, start, updates.add if writer else None)

            for standing in self._standing(begin, scope):
                for events in updates:
                    assert writer
                    writer.write(events)
                yield standing.result()
                del standing

    def _standing(self, begin: Callable[[Start], Pass], scope: Scope) -> Iterator[Pass]:
        """Each trade date's last pass. The days before it give its directed state."""
        content, checks_feed = (
            self._content(),
            self.setup.settings.mitigation_percent is not None,
        )
        guess = Assumptions(
            has_book=Carries.QUOTES in content, has_feed=Carries.FEED in content and checks_feed
        )
        previous = date.min
        directed: Directed = {}

        def attempt(read: Read, start: Start) -> tuple[Pass, Start | None]:
            tried = begin(start)
            tried.followed = scope.followed
            if scope.traced:
                tried.start_trace(*scope.traced)
            with closing(read()) as batches:
                revised = tried.run(batches)
            if revised:
                log.debug(
                    "replaying again, with what the whole day has shown", date=str(start.day.date)
                )
            return tried, replace(start, assumed=revised) if revised else None

        with closing(each_date(self._stream, self._scratch)) as dates:
            for day, read in dates:
                if scope.dates is not None and day not in scope.dates:
                    if day > max(scope.dates):
                        return
                    continue
                stored = scope.stored_directed(previous, day)
                start = Start(trade_day(day), guess, directed if stored is None else stored)
                if self._looks_at_morning:
                    start, read = looked_at(read, partial(after_morning, self.setup, start))
                standing = until_settled(partial(attempt, read), start)
                if standing.is_trading:
                    previous, directed = day, standing.directed()
                    yield standing
                else:
                    self._notices.append(
                        f"{day} has no result: nothing in the captures falls in its trading hours."
                    )
                del standing  # Otherwise two days would be in memory at once.

    @property
    def _looks_at_morning(self) -> bool:
        """With both lists at hand, only a packet capture's directory is likely to add to them."""
        reference = self.setup.reference
        has_packets = any(each.format.startswith("pcap") for each in self.inputs.captures)
        return reference.series is None or reference.assignments is None or has_packets

    def finished(self, day: Day, unheard: Collection[str]) -> Day:
        """Add what only the whole run shows. Call once every result has been taken."""
        respelt = sorted({*self.setup.catalog.respelt_roots(), *self.reader.reading.respelt})
        roots = [f"The root {met} is taken to be {listed}." for met, listed in respelt]
        amended = amendments(self.setup.settings, day.date)
        notices = *day.notices, *amended, *self._notices, *roots, *self.reader.reading.notices
        day = msgspec.structs.replace(day, notices=notices)
        unread = sorted({*self.inputs.unread, *self.reader.reading.unread})
        return doubt_for_unread(day, unheard, unread, self.setup.settings)

    def _content(self) -> Carries:
        return self.reader.content()

    def _writer(self, path: Path) -> EventWriter:
        return EventWriter(path, format_of(path), self.setup.catalog, self.setup.sources)

    def _stream(self) -> Generator[Rows, None, None]:
        self._readings += 1
        reading = self._readings
        with closing(self.reader.events()) as batches:
            for count, events in enumerate(batches):
                if count % _BATCHES_A_TRIM == 0 and self.setup.catalog.series_count > _MANY_SERIES:
                    give_back_memory()
                if self._progress:
                    self._progress(reading, self.reader.bytes_read, self.reader.total_bytes)
                yield events


def _by_name(notice: str, inputs: Inputs) -> str:
    """Name a file without its folder, since no stored byte may depend on where a file lies."""
    for name, path in inputs.references.items():
        notice = notice.replace(str(path), name)
    return notice
