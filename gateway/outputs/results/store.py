"""A results folder, in which each day appears whole or not at all."""

import ctypes
import os
import shutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from itertools import pairwise
from pathlib import Path

from filelock import FileLock, Timeout

from firmquote.configs.errors import UsageError
from firmquote.replay.market.directed import Directed
from ...logs import log
from .change import change_text
from .durable import staging_folder, sync_folder, write_durably, write_whole, writing
from .files import read_manifest, stored_dates
from .locations import LOCATIONS, WORK_FOLDER, location_key, read_locations
from .manifest import Input, Manifest
from .superseded import LITTER, Superseded

_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


class Store:
    def __init__(self, out: Path) -> None:
        self.out = out
        self._staging = staging_folder(out)
        self._replaced = out / WORK_FOLDER / "replaced"
        self.scratch = out / WORK_FOLDER / "scratch"
        self._superseded = Superseded(out, self._staging)

    def directed_between(self, after: date, before: date) -> Directed | None:
        earlier = [day for day in stored_dates(self.out) if after < day < before]
        return read_manifest(self.out, earlier[-1]).directed_after if earlier else None

    def stage(self, day: date, files: Mapping[str, bytes]) -> Path:
        folder = self._staging / str(day)
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            write_durably(folder / name, content)
        return folder

    def stale_after(self, first: date) -> list[date]:
        days = [read_manifest(self.out, day) for day in stored_dates(self.out) if day >= first]
        return [later.date for earlier, later in pairwise(days) if is_stale(later, earlier)]

    def check_replaceable(self, day: date) -> None:
        """Replacing a day deletes its folder, so the folder must hold nothing of the user's."""
        ours = {path.name for path in (self._staging / str(day)).iterdir()}
        for path in (self.out / str(day)).glob("*"):
            if path.name not in ours and not path.name.startswith(LITTER):
                raise UsageError(f"{path}: not part of a result; move it, or choose another --out")

    def commit(self, day: date) -> None:
        staged, final = self._staging / str(day), self.out / str(day)
        with writing(final):
            change = self._superseded.copy(day)
            sync_folder(staged)
            if not (final.exists() and _exchange(staged, final)):
                if final.exists():
                    self._replaced.mkdir(exist_ok=True)
                    final.rename(self._replaced / final.name)
                staged.rename(final)
            sync_folder(self.out)
        if change:
            kept = self._superseded.file(str(day))
            what = change_text(change)
            log.warning(f"the stored result for {day} was replaced ({what}); it is kept in {kept}")

    def note_locations(self, inputs: Mapping[Input, Path]) -> None:
        locations = read_locations(self.out)
        locations.paths |= {
            location_key(file): path.resolve().as_uri() for file, path in inputs.items()
        }
        write_whole(self.out, self.out / WORK_FOLDER / LOCATIONS, locations.encoded())

    def tidy(self) -> None:
        """Put back a day that was moved aside and never replaced, and drop unfinished work."""
        for old in self._replaced.glob("*"):
            if not (self.out / old.name).exists():
                with writing(self.out / old.name):
                    old.rename(self.out / old.name)
                    sync_folder(self.out)
        self._superseded.tidy()
        for folder in (self._replaced, self._staging, self.scratch):
            shutil.rmtree(folder, ignore_errors=True)


def is_stale(day: Manifest, before: Manifest) -> bool:
    """A day is stale if its first directed state is not the last one of the day before it."""
    return _directed(before.directed_after) != _directed(day.directed_before)


def _directed(state: Directed) -> dict[tuple[str, str], tuple[bool, bool]]:
    """A member that is surely not directed is the same as one of which nothing was said."""
    told = {
        (member, name): (one.directed, one.in_doubt)
        for member, whole in state.items()
        for name, one in {"": whole, **whole.classes}.items()
    }
    return {reach: flags for reach, flags in told.items() if any(flags)}


@contextmanager
def open_store(out: Path) -> Iterator[Store]:
    """One run at a time writes to a folder. A second waits for it."""
    store = Store(out)
    (out / WORK_FOLDER).mkdir(parents=True, exist_ok=True)
    lock = FileLock(out / WORK_FOLDER / "lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        log.info("waiting for another run", folder=str(out))
        lock.acquire()
    try:
        store.tidy()
        yield store
    finally:
        try:
            store.tidy()
        finally:
            lock.release()


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step, where the system can."""
    library = ctypes.CDLL(None) if sys.platform in ("linux", "darwin") else None
    paths = os.fsencode(first), os.fsencode(second)
    if swap := getattr(library, "renameat2", None):
        return not swap(_AT_FDCWD, paths[0], _AT_FDCWD, paths[1], _RENAME_EXCHANGE)
    if swap := getattr(library, "renamex_np", None):
        return not swap(*paths, _RENAME_EXCHANGE)
    return False
