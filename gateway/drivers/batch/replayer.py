"""A session's files, replayed in as many passes as its days need."""

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.jit import Rows
from firmquote.configs.load import departures
from firmquote.configs.settings import Settings
from firmquote.replay.engine.assumptions import Assumptions
from firmquote.replay.engine.day_pass import DayPass, DayResult
from firmquote.replay.engine.passes import Days, Pass, Scope
from firmquote.replay.market.setup import Setup
from firmquote.replay.verdicts import Day
from ...inputs.captures.discover import Inputs
from ...inputs.captures.read import CaptureReader
from ...inputs.captures.sniff import Content
from ...inputs.reference import read_reference
from ...inputs.trading_days import trade_day
from ...logs import log
from ...outputs.event_table import EventWriter, format_of

Progress = Callable[[int, int, int], None]  # the pass, bytes read, and bytes in all


class _AnotherPass(Exception):
    """Abandons what a pass has emitted."""


class Replayer:
    def __init__(
        self,
        inputs: Inputs,
        settings: Settings,
        progress: Progress | None = None,
        *,
        hashes: bool = False,
        reader: Callable[..., CaptureReader] = CaptureReader,
    ) -> None:
        catalog, reference = Catalog(), read_reference(inputs.references)
        sources = [capture.name for capture in inputs.captures]
        self.setup = Setup(settings, reference, catalog, sources)
        self.reader = reader(
            inputs.captures, settings, catalog, settings.participant, hashes=hashes
        )
        self._progress = progress
        self._notices = [*inputs.notices, *(_by_name(text, inputs) for text in reference.notices)]
        if changed := departures(settings):
            self._notices.append(f"Rulebook {settings.name} is changed in: {', '.join(changed)}.")

    def results(self, scope: Scope, emit: Path | None = None) -> Iterator[DayResult]:
        return map(DayPass.result, self._standing(DayPass, scope, emit))

    def _standing(
        self, begin: Callable[..., Pass], scope: Scope, emit: Path | None = None
    ) -> Iterator[Pass]:
        holds = self.reader.content()
        checks_feed = self.setup.settings.mitigation_percent is not None
        guess = Assumptions(
            has_book=Content.BOOK in holds, has_feed=Content.FEED in holds and checks_feed
        )
        days = Days(self.setup, guess, trade_day, scope)
        while not days.settled:
            if days.passes:
                log.debug("replaying again, with what the whole day has shown")
            with suppress(_AnotherPass), ExitStack() as stack:
                write = stack.enter_context(self._writer(emit)).write if emit else None
                stream = stack.enter_context(closing(self._stream(days)))
                yield from days.run(stream, partial(begin, emit=write), every_date=bool(emit))
                if not days.settled:
                    raise _AnotherPass
        for day in sorted(days.idle_dates):
            self._notices.append(f"{day} has no result: nothing in the captures is trading.")

    def with_notices(self, day: Day) -> Day:
        """Call once every result has been taken."""
        return replace(day, notices=(*day.notices, *self._notices, *self.reader.reading.notices))

    def _writer(self, path: Path) -> EventWriter:
        return EventWriter(path, format_of(path), self.setup.catalog, self.setup.sources)

    def _stream(self, days: Days) -> Generator[Rows, None, None]:
        with closing(self.reader.events()) as batches:
            for events in batches:
                if self._progress:
                    self._progress(days.passes, self.reader.bytes_read, self.reader.total_bytes)
                yield events


def _by_name(notice: str, inputs: Inputs) -> str:
    """No stored byte depends on where a file lies."""
    for name, path in inputs.references.items():
        notice = notice.replace(str(path), name)
    return notice
