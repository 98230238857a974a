"""Checking stored days against their inputs and a fresh replay. Nothing is written."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from importlib.metadata import version
from io import BytesIO
from itertools import pairwise
from pathlib import Path

import msgspec
import polars as pl
from msgspec.structs import replace

from firmquote.configs.errors import InputError
from firmquote.replay.engine.day_pass import DayResult
from firmquote.replay.engine.passes import Scope
from firmquote.replay.verdicts import FORMAT
from ..drivers.batch.replayer import Progress, Replayer
from ..outputs.report.day_page import day_page
from ..outputs.results.files import (
    MANIFEST,
    REPORT,
    no_results,
    read_day,
    read_manifest,
    table_files,
    verdict_files,
)
from ..outputs.results.manifest import Fingerprints, Manifest
from ..outputs.results.origin import ChangedInput, Origins, stored_settings
from ..outputs.results.store import is_stale


@dataclass
class Check:
    date: date
    faults: list[str] = field(default_factory=list)


def verify(out: Path, session: Path | None = None, progress: Progress | None = None) -> list[Check]:
    checks = {day: Check(day) for day in _dated_folders(out)}
    if not checks:
        raise no_results(out)
    if session and not session.is_dir():
        raise InputError(f"{session}: no such folder; give --session the folder of the inputs")
    manifests = list(_manifests(out, checks))
    runs: dict[bytes, dict[date, Manifest]] = defaultdict(dict)
    for manifest in manifests:
        runs[msgspec.json.encode((manifest.inputs, manifest.settings))][manifest.date] = manifest
    origins = Origins(out, session)
    for days in runs.values():
        for day, fault in _faults(out, days, origins, progress):
            checks[day].faults.append(fault)
    for earlier, later in pairwise(manifests):
        if is_stale(later, earlier):
            cause = f"its directed state is stale, since {earlier.date} now ends in another"
            checks[later.date].faults.append(f"{cause}; replay it")
    return list(checks.values())


def _dated_folders(out: Path) -> Iterator[date]:
    """Even one that has lost its manifest."""
    for folder in sorted(out.glob("????-??-??")):
        with suppress(ValueError):
            yield date.fromisoformat(folder.name)


def _manifests(out: Path, checks: dict[date, Check]) -> Iterator[Manifest]:
    for day, check in checks.items():
        try:
            manifest = read_manifest(out, day)
        except InputError as error:
            if _is_of_a_later_release(out / str(day) / MANIFEST):
                raise
            check.faults.append(str(error))
            continue
        if manifest.date == day:
            yield manifest
        else:
            check.faults.append(f"its {MANIFEST} is of {manifest.date}; restore the folder's name")


def _is_of_a_later_release(manifest: Path) -> bool:
    with suppress(OSError, msgspec.DecodeError, LookupError, TypeError):
        return bool(msgspec.json.decode(manifest.read_bytes())["format"] > FORMAT)
    return False


def _faults(
    out: Path, days: dict[date, Manifest], origins: Origins, progress: Progress | None
) -> Iterator[tuple[date, str]]:
    """One replay serves all of `days`, which share their inputs and settings."""
    first = next(iter(days.values()))
    try:
        inputs = origins.inputs(first)
    except ChangedInput as error:
        yield from ((day, str(error)) for day in days)
        return
    fingerprints, unseen = Fingerprints(inputs), set(days)
    scope = Scope(stored_directed=lambda _after, day: days[day].directed_before, dates=set(days))
    for result in Replayer(inputs, stored_settings(first), progress).results(scope):
        manifest = days[result.day.date]
        unseen.remove(manifest.date)
        names, release = list(_differing(out, manifest, result)), ""
        if manifest.version != version("firmquote"):  # whose pages may look different
            release = f" (stored by release {manifest.version})"
        elif not names:
            folder = out / str(manifest.date)
            names = list(_unlike(folder, {REPORT: day_page(folder)}))
        if names:
            yield manifest.date, f"a fresh replay differs in {', '.join(names)}{release}"
        del result  # or two days would be in memory at once
    fingerprints.check_unchanged()
    yield from ((day, "a fresh replay gives no result for this date") for day in unseen)


def _differing(out: Path, manifest: Manifest, result: DayResult) -> Iterator[str]:
    day = result.day
    with suppress(InputError):
        # A day's own notices come first. The rest tell of its run, such as a file that was skipped.
        stored = read_day(out, day.date).notices
        day = replace(day, notices=(*day.notices, *stored[len(day.notices) :]))
    manifest = replace(manifest, assumptions=day.assumptions, directed_after=dict(result.directed))
    return _unlike(out / str(day.date), verdict_files(day, manifest) | table_files(result))


def _unlike(folder: Path, files: dict[str, bytes]) -> Iterator[str]:
    for name, fresh in files.items():
        path = folder / name
        if not path.is_file():
            yield f"{name} (missing)"
        elif not _same(name, path.read_bytes(), fresh):
            yield name


def _same(name: str, stored: bytes, fresh: bytes) -> bool:
    """Parquet's bytes change with the library that wrote them, so there the rows decide."""
    if stored == fresh or not name.endswith(".parquet"):
        return stored == fresh
    try:
        return pl.read_parquet(BytesIO(stored)).equals(pl.read_parquet(BytesIO(fresh)))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
        return False
