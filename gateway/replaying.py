"""A session's files, replayed in as many passes as its days need."""

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from ..codecs.catalog import Catalog
from ..codecs.compiled import Rows
from ..configs.load import departures
from ..configs.settings import Settings
from ..replay.day import DayReplay, DayResult
from ..replay.days import Days, Pass, Scope
from ..replay.facts import Facts
from ..replay.session import Session
from ..replay.verdicts import Day
from .captures.finding import Inputs
from .captures.holdings import Holds
from .captures.reading import CaptureReader
from .export import EventWriter, format_of
from .logs import log
from .reference import read_reference
from .trading_days import trade_day

Progress = Callable[[int, int, int], None]  # the pass, bytes read, and bytes in all


class _AnotherPass(Exception):
    """Abandons what a pass has emitted."""


class Replay:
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
        self.session = Session(settings, reference, catalog, sources)
        self.reader = reader(
            inputs.captures, settings, catalog, settings.participant, hashes=hashes
        )
        self._progress = progress
        self._notices = [*inputs.notices, *(_by_name(text, inputs) for text in reference.notices)]
        if changed := departures(settings):
            self._notices.append(f"Rulebook {settings.name} is changed in: {', '.join(changed)}.")

    def results(self, scope: Scope, emit: Path | None = None) -> Iterator[DayResult]:
        return map(DayReplay.result, self._standing(DayReplay, scope, emit))

    def _standing(
        self, begin: Callable[..., Pass], scope: Scope, emit: Path | None = None
    ) -> Iterator[Pass]:
        holds = self.reader.holdings()
        checks_feed = self.session.settings.mitigation_percent is not None
        guess = Facts(has_book=Holds.BOOK in holds, has_feed=Holds.FEED in holds and checks_feed)
        days = Days(self.session, guess, trade_day, scope)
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
        return EventWriter(path, format_of(path), self.session.catalog, self.session.sources)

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
