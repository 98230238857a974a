"""A whole replay: files in, result folders out."""

from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from ..codecs.catalog import Catalog
from ..codecs.compiled import Rows
from ..configs.errors import InputError, UsageError, file_error
from ..configs.load import as_plain, load_settings
from ..configs.settings import Settings
from ..replay.day import DayResult
from ..replay.days import Days, Directed
from ..replay.facts import Facts
from ..replay.session import Session
from ..replay.verdicts import Day
from .captures.finding import Inputs, find_inputs
from .captures.reading import CaptureReader
from .export import EventWriter, format_of
from .logs import log
from .reference import read_reference
from .results.files import table_files, verdict_files
from .results.manifest import Fingerprints, Input, Manifest
from .results.store import Store, open_store
from .threads import ahead
from .trading_days import trade_day

Progress = Callable[[int, int, int], None]  # the pass, bytes read, and bytes in all


@dataclass(frozen=True, kw_only=True)
class Request:
    paths: Sequence[Path]
    out: Path | None = None
    rulebook: str | Path | None = None
    emit: Path | None = None
    overrides: Mapping[str, Any] = field(default_factory=dict)


class _AnotherPass(Exception):
    """Abandons what a pass has emitted."""


def run(request: Request, progress: Progress | None = None) -> list[Day]:
    try:
        return _run(request, progress)
    except OSError as error:
        raise file_error(error) from None


def _run(request: Request, progress: Progress | None) -> list[Day]:
    inputs = find_inputs(request.paths, request.emit)
    settings = load_settings(
        request.rulebook, inputs.references.get("session.toml"), request.overrides
    )
    if request.emit:
        _check_emit(request.emit, inputs, settings)
    fingerprints = Fingerprints(inputs)
    replay = Replay(inputs, settings, progress)
    with ExitStack() as stack:
        store = stack.enter_context(open_store(request.out)) if request.out else None
        hashing = stack.enter_context(ThreadPoolExecutor(1)).submit(
            fingerprints.take if store else dict
        )
        stack.callback(fingerprints.abandoned.set)
        finished = []
        for result in replay.results(store, request.emit):
            if store:
                store.stage(result.day.date, table_files(result))
            finished.append((result.day, result.directed_before, result.directed))
        if not finished:
            names = ", ".join(map(str, request.paths))
            raise InputError(f"{names}: no event falls in a trading day; give that day's captures")
        finished = [(replay.with_notices(day), before, after) for day, before, after in finished]
        if store:
            files = hashing.result()
            fingerprints.check_unchanged()
            _commit(store, finished, settings, files)
    return [day for day, *_ in finished]


class Replay:
    def __init__(
        self, inputs: Inputs, settings: Settings, progress: Progress | None = None
    ) -> None:
        catalog, reference = Catalog(), read_reference(inputs.references)
        self.session = Session(
            settings, reference, catalog, [capture.name for capture in inputs.captures]
        )
        self.reader = CaptureReader(inputs.captures, settings, catalog, settings.participant)
        self._progress = progress
        self._notices = [
            *inputs.notices,
            *(_without_folders(text, inputs) for text in reference.notices),
        ]
        packets = [capture.format.startswith("pcap") for capture in inputs.captures]
        checks_feed = settings.mitigation_percent is not None
        self._guess = Facts(has_book=not all(packets), has_feed=any(packets) and checks_feed)

    def results(self, store: Store | None, emit: Path | None) -> Iterator[DayResult]:
        stored = store.directed_between if store else lambda _after, _before: None
        days, session = Days(self.session, self._guess, trade_day, stored), self.session
        while not days.settled:
            if days.passes:
                log.debug("replaying again, with what the whole day has shown")
            with suppress(_AnotherPass), ExitStack() as stack:
                writer = emit and EventWriter(
                    emit, format_of(emit), session.catalog, session.sources
                )
                write = stack.enter_context(writer).write if writer else None
                yield from days.run(stack.enter_context(closing(self._stream(days))), write)
                if not days.settled:
                    raise _AnotherPass
        self._notices += [
            f"{day} has no result: nothing in the captures is trading."
            for day in sorted(days.idle_dates)
        ]

    def with_notices(self, day: Day) -> Day:
        return replace(day, notices=(*day.notices, *self._notices, *self.reader.notices))

    def _stream(self, days: Days) -> Generator[Rows, None, None]:
        with closing(ahead(self.reader.events())) as batches:
            for events in batches:
                if self._progress:
                    self._progress(days.passes, self.reader.bytes_read, self.reader.total_bytes)
                yield events


def _without_folders(notice: str, inputs: Inputs) -> str:
    for name, path in inputs.references.items():
        notice = notice.replace(str(path), name)
    return notice


def _check_emit(emit: Path, inputs: Inputs, settings: Settings) -> None:
    format_of(emit)
    read = [*inputs.references.values(), *(capture.path for capture in inputs.captures)]
    if emit.resolve() in {path.resolve() for path in read}:
        raise UsageError(f"--emit: {emit} is an input; name another file")
    if settings.mitigation_percent is None:
        raise UsageError(f"--emit: rulebook {settings.name} has no mitigation_percent; set one")


def _commit(
    store: Store,
    finished: list[tuple[Day, Directed, Directed]],
    settings: Settings,
    inputs: dict[Input, Path],
) -> None:
    for day, before, after in finished:
        manifest = Manifest(
            version=version("firmquote"),
            date=day.date,
            settings=as_plain(settings),
            inputs=tuple(inputs),
            assumptions=day.assumptions,
            directed_before=dict(before),
            directed_after=dict(after),
        )
        store.stage(day.date, verdict_files(day, manifest))
        store.check_replaceable(day.date)
    store.note_locations(inputs)
    for day, _, _ in finished:
        store.commit(day.date)
        log.debug("stored", date=str(day.date), folder=str(store.out / str(day.date)))
    for stale in store.stale_after(finished[0][0].date):
        log.warning(f"the stored result for {stale} started from another directed state; replay it")
