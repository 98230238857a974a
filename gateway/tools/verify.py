"""Checking stored days against their inputs and a fresh replay. Nothing is written."""

import re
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
from firmquote.replay.evidence.unread import doubt_for_unread
from firmquote.replay.market.directed import Directed
from firmquote.replay.text import some_of
from firmquote.replay.verdicts import FORMAT, Day
from ..drivers.batch.replayer import Progress, Replayer
from ..inputs.captures.discover import COPIES
from ..logs import log
from ..outputs.report.day_page import day_page
from ..outputs.results.compare import compare
from ..outputs.results.consistency import contradictions
from ..outputs.results.files import (
    MANIFEST,
    REPORT,
    no_results,
    read_day,
    read_manifest,
    table_files,
    verdict_files,
)
from ..outputs.results.manifest import Fingerprints, Manifest, applied_exclusions
from ..outputs.results.origin import ChangedInput, Origins, stored_settings
from ..outputs.results.store import is_stale


@dataclass
class Check:
    date: date
    faults: list[str] = field(default_factory=list)
    changes: list[str] = field(default_factory=list)  # what this release makes of the same evidence


def verify(out: Path, session: Path | None = None, progress: Progress | None = None) -> list[Check]:
    checks = {day: Check(day) for day in _dated_folders(out)}
    if not checks:
        raise no_results(out)
    if session and not session.is_dir():
        raise InputError(f"{session}: no such folder; give --session the folder of the inputs")
    manifests = list(_manifests(out, checks))
    runs: dict[bytes, dict[date, Manifest]] = defaultdict(dict)
    for manifest in manifests:
        origin = manifest.inputs, manifest.unread_files, manifest.settings
        runs[msgspec.json.encode(origin)][manifest.date] = manifest
    origins = Origins(out, session)
    for days in runs.values():
        _replay(out, days, origins, progress, checks)
    for manifest in manifests:
        _check_copies(manifest, origins, checks[manifest.date])
        if _is_earlier(manifest.version) and (found := contradictions(out, manifest.date)):
            checks[manifest.date].faults.append(f"it contradicts itself: {'; '.join(found)}")
    for earlier, later in pairwise(manifests):
        if is_stale(later, earlier):
            cause = f"its directed state is stale, since {earlier.date} now ends in another"
            checks[later.date].faults.append(f"{cause}; replay it")
    return list(checks.values())


def _dated_folders(out: Path) -> Iterator[date]:
    """Yields the date of every day's folder, even of one that has lost its manifest."""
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


def _replay(
    out: Path,
    days: dict[date, Manifest],
    origins: Origins,
    progress: Progress | None,
    checks: dict[date, Check],
) -> None:
    """One replay checks all of `days`, which share their inputs and settings."""
    first = next(iter(days.values()))
    try:
        inputs = origins.inputs(first)
    except ChangedInput as error:
        for day in days:
            checks[day].faults.append(str(error))
        return
    fingerprints, unseen = Fingerprints(inputs), dict(days)
    scope = Scope(stored_directed=lambda _after, day: days[day].directed_before, dates=set(days))
    replay = Replayer(inputs, stored_settings(first), progress)
    for result in replay.results(scope):
        # What went unread is known only at the end of a run, so the stored run's word is taken.
        stored, settings = unseen.pop(result.day.date), replay.setup.settings
        fresh = doubt_for_unread(result.day, result.unheard, stored.unread_files, settings)
        _compare(out, stored, fresh, result, checks[stored.date])
        del result  # or two days would be in memory at once
    fingerprints.check_unchanged()
    if replay.reader.reading.unread - set(first.unread_files) and not _is_earlier(first.version):
        for day in days:
            checks[day].faults.append(f"its {MANIFEST} leaves out a capture that is partly unread")
    for day, manifest in unseen.items():
        if _is_earlier(manifest.version):
            checks[day].changes.append("now inconclusive: this date no longer gets a result")
        else:
            checks[day].faults.append("a fresh replay gives no result for this date")


def _check_copies(manifest: Manifest, origins: Origins, check: Check) -> None:
    """A copy that is merely absent is no fault: a day's folder may have been copied by itself."""
    references = (file for file in manifest.inputs if file.format == "reference")
    absent = []
    for file in (*references, *manifest.settings_files):
        try:
            absent += [] if origins.copy(file) else [file.name]
        except ChangedInput as error:
            check.faults += [] if str(error) in check.faults else [str(error)]
    if absent and manifest.settings_files:
        log.warning(f"{manifest.date} has lost its copy of {some_of(absent)}; restore {COPIES}")


def _is_earlier(release: str) -> bool:
    stored, own = (re.findall(r"[0-9]{1,9}", text)[:3] for text in (release, version("firmquote")))
    return bool(stored) and list(map(int, stored)) < list(map(int, own))


def _compare(out: Path, stored: Manifest, day: Day, result: DayResult, check: Check) -> None:
    folder = out / str(stored.date)
    with suppress(InputError):
        # A day's own notices come first. The rest tell of its run, such as a file that was skipped.
        notices = read_day(out, day.date).notices
        day = replace(day, notices=(*day.notices, *notices[len(day.notices) :]))
    manifest = replace(
        stored,
        assumptions=day.assumptions,
        exclusions=applied_exclusions(result.market),
        directed_after=dict(result.directed),
    )
    files = verdict_files(day, manifest) | table_files(result)
    if _is_earlier(stored.version):
        _compare_earlier(folder, stored, files, result.directed, check)
        return
    names = list(_unlike(folder, files))
    is_own = stored.version == version("firmquote")  # another release's pages may look different
    if is_own and not names:
        names = list(_unlike(folder, {REPORT: day_page(folder)}))
    if names:
        release = "" if is_own else f" (stored by release {stored.version})"
        check.faults.append(f"a fresh replay differs in {', '.join(names)}{release}")


def _compare_earlier(
    folder: Path, stored: Manifest, files: dict[str, bytes], directed: Directed, check: Check
) -> None:
    names, check.changes = compare(folder, files)
    for member in sorted({*stored.directed_after, *directed}):
        old, new = stored.directed_after.get(member), directed.get(member)
        if old == new:
            continue
        if new and new.in_doubt and new.directed == bool(old and old.directed):
            check.changes.append(f"now in doubt: whether {member} is directed")
        elif MANIFEST not in names:
            names.append(MANIFEST)
    if names:
        check.faults.append(
            f"a fresh replay differs in {', '.join(names)} (stored by release {stored.version}); "
            "an earlier release stored it, so a corrected result is one possible cause"
        )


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
