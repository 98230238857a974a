"""A whole replay: files in, result folders out."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from importlib.metadata import version
from itertools import chain
from pathlib import Path
from typing import Any

from firmquote.configs.errors import InputError, UsageError, file_error
from firmquote.configs.load import as_plain, load_settings, settings_files
from firmquote.configs.settings import Settings
from firmquote.replay.engine.day_pass import DayResult
from firmquote.replay.engine.passes import Scope
from firmquote.replay.text import some_of
from firmquote.replay.verdicts import Day
from ...inputs.captures.discover import Inputs, find_inputs, find_session_file
from ...logs import log
from ...outputs.event_table import format_of
from ...outputs.report.day_page import day_page
from ...outputs.results.copies import keep, reference_contents, settings_contents
from ...outputs.results.files import REPORT, table_files, verdict_files
from ...outputs.results.manifest import (
    Fingerprints,
    Input,
    Manifest,
    applied_exclusions,
    unread_names,
)
from ...outputs.results.store import Store, open_store
from ...tools.pages import refresh_pages
from .replayer import Progress, Replayer


@dataclass(frozen=True, kw_only=True)
class Request:
    paths: Sequence[Path]
    out: Path | None = None
    rulebook: str | Path | None = None
    emit: Path | None = None
    overrides: Mapping[str, Any] = field(default_factory=dict)
    workers: int | None = None  # of a local Dask cluster; it and `scheduler` need `out`
    scheduler: str | None = None
    growing: bool = False  # whether captures may be written to meanwhile
    on_result: Callable[[Replayer, DayResult], None] | None = None  # before the day is stored


def run(request: Request, progress: Progress | None = None) -> list[Day]:
    try:
        return _run(request, progress)
    except OSError as error:
        raise file_error(error) from None


def _run(request: Request, progress: Progress | None) -> list[Day]:
    session_file = find_session_file(request.paths)
    settings = load_settings(request.rulebook, session_file, request.overrides)
    rules = dict(settings_contents(settings_files(request.rulebook, session_file)))
    inputs = find_inputs(request.paths, request.emit, settings.ignore, settings.tables)
    if request.emit:
        _check_emit(request.emit, inputs, settings)
    fingerprints = Fingerprints(inputs)
    with ExitStack() as stack:
        store = stack.enter_context(open_store(request.out)) if request.out else None
        if store and (request.workers or request.scheduler):
            from ..cluster.driver import ClusterReplayer
            from ..cluster.workers import connected

            cluster = connected(request.workers, request.scheduler, store.scratch)
            replay: Replayer = ClusterReplayer(
                inputs, settings, progress, stack.enter_context(cluster)
            )
        else:
            replay = Replayer(
                inputs,
                settings,
                progress,
                hashes=store is not None,
                scratch=store.scratch if store else None,
            )
        hashing = stack.enter_context(ThreadPoolExecutor(1)).submit(
            fingerprints.take_others if store else dict
        )
        stack.callback(fingerprints.abandoned.set)
        scope = Scope(stored_directed=store.directed_between) if store else Scope()
        taken, exclusions = [], {}
        for result in replay.results(scope, request.emit):
            if store:
                store.stage(result.day.date, table_files(result))
                exclusions[result.day.date] = applied_exclusions(result.market)
            if request.on_result:
                request.on_result(replay, result)
            taken.append((result.day, result.unheard, result.start.carried, result.directed))
            del result  # or two days would be in memory at once
        if not taken:
            names = ", ".join(map(str, request.paths))
            unread = {*inputs.unread, *replay.reader.reading.unread}
            cure = "give that day's captures"
            if unread:
                cure = f"all or part of {some_of(sorted(unread))} went unread, and inspect says why"
            raise InputError(f"{names}: no event falls in a trading day; {cure}")
        finished = [
            (replay.finished(day, unheard), before, after) for day, unheard, before, after in taken
        ]
        if store:
            files = fingerprints.listed(hashing.result() | replay.reader.reading.digests)
            fingerprints.check_unchanged(growing=request.growing)
            unread = {*inputs.unread, *replay.reader.reading.unread}
            manifests = {
                day.date: Manifest(
                    version=version("firmquote"),
                    date=day.date,
                    settings=as_plain(settings),
                    inputs=tuple(files),
                    settings_files=tuple(rules),
                    exclusions=exclusions[day.date],
                    unread=unread_names(unread),
                    assumptions=day.assumptions,
                    directed_before=dict(before),
                    directed_after=dict(after),
                )
                for day, before, after in finished
            }
            _commit(store, [(day, manifests[day.date]) for day, *_ in finished], files, rules)
    return [day for day, *_ in finished]


def _check_emit(emit: Path, inputs: Inputs, settings: Settings) -> None:
    format_of(emit)
    read = [*inputs.references.values(), *(capture.path for capture in inputs.captures)]
    if emit.resolve() in {path.resolve() for path in read}:
        raise UsageError(f"--emit: {emit} is an input; name another file")
    if settings.mitigation_percent is None:
        raise UsageError(f"--emit: rulebook {settings.name} has no mitigation_percent; set one")


def _commit(
    store: Store,
    days: list[tuple[Day, Manifest]],
    inputs: dict[Input, Path],
    rules: dict[Input, bytes],
) -> None:
    for day, manifest in days:
        folder = store.stage(day.date, verdict_files(day, manifest))
        store.stage(day.date, {REPORT: day_page(folder)})
        store.check_replaceable(day.date)
    # The copies come first, so that no stored day is ever without them.
    for file, content in chain(reference_contents(inputs), rules.items()):
        keep(store.out, file, content)
    store.note_locations(inputs)
    for day, _ in days:
        store.commit(day.date)
        log.debug("stored", date=str(day.date), folder=str(store.out / str(day.date)))
    first = days[0][0].date
    refresh_pages(store.out, since=first)
    for stale in store.stale_after(first):
        log.warning(f"the stored result for {stale} started from another directed state; replay it")
