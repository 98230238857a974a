"""A results folder, in which each day appears whole or not at all."""

import ctypes
import errno
import os
import shutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import date
from itertools import pairwise
from pathlib import Path

import msgspec
from filelock import FileLock, Timeout

from firmquote.configs.errors import InputError, UsageError
from firmquote.replay.market.schedule import Directed
from ...logs import log
from .files import read_manifest, stored_dates
from .manifest import Input, Manifest

WORK_FOLDER = ".firmquote"
_LOCATIONS = "locations.json"
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class Locations(msgspec.Struct):
    """Where each input was last seen. It is kept apart, so that no day's bytes depend on a path."""

    format: int = 1
    paths: dict[str, str] = {}  # by SHA-256 and name


class Store:
    def __init__(self, out: Path) -> None:
        self.out = out
        self._staging = out / WORK_FOLDER / "staging"
        self._replaced = out / WORK_FOLDER / "replaced"
        self.scratch = out / WORK_FOLDER / "scratch"

    def directed_between(self, after: date, before: date) -> Directed | None:
        earlier = [day for day in stored_dates(self.out) if after < day < before]
        return read_manifest(self.out, earlier[-1]).directed_after if earlier else None

    def stage(self, day: date, files: Mapping[str, bytes]) -> Path:
        folder = self._staging / str(day)
        with _writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            _write_durably(folder / name, content)
        return folder

    def stale_after(self, first: date) -> list[date]:
        days = [read_manifest(self.out, day) for day in stored_dates(self.out) if day >= first]
        return [later.date for earlier, later in pairwise(days) if is_stale(later, earlier)]

    def check_replaceable(self, day: date) -> None:
        """Replacing a day deletes its folder, so the folder must hold nothing of the user's."""
        ours = {path.name for path in (self._staging / str(day)).iterdir()}
        for path in (self.out / str(day)).glob("*"):
            if path.name not in ours and not path.name.startswith((".DS_Store", "~$", ".~lock")):
                raise UsageError(f"{path}: not part of a result; move it, or choose another --out")

    def commit(self, day: date) -> None:
        staged, final = self._staging / str(day), self.out / str(day)
        with _writing(final):
            _sync_folder(staged)
            if not (final.exists() and _exchange(staged, final)):
                if final.exists():
                    self._replaced.mkdir(exist_ok=True)
                    final.rename(self._replaced / final.name)
                staged.rename(final)
            _sync_folder(self.out)

    def note_locations(self, inputs: Mapping[Input, Path]) -> None:
        locations = read_locations(self.out)
        locations.paths |= {
            f"{file.sha256} {file.name}": path.resolve().as_uri() for file, path in inputs.items()
        }
        staged, final = self._staging / _LOCATIONS, self.out / WORK_FOLDER / _LOCATIONS
        with _writing(final):
            self._staging.mkdir(exist_ok=True)
            _write_durably(staged, msgspec.json.encode(locations, order="sorted"))
            staged.replace(final)
            _sync_folder(final.parent)

    def tidy(self) -> None:
        """Put back a day that was moved aside and never replaced, and drop unfinished work."""
        for old in self._replaced.glob("*"):
            if not (self.out / old.name).exists():
                with _writing(self.out / old.name):
                    old.rename(self.out / old.name)
                    _sync_folder(self.out)
        for folder in (self._replaced, self._staging, self.scratch):
            shutil.rmtree(folder, ignore_errors=True)


def is_stale(day: Manifest, before: Manifest) -> bool:
    """A day is stale if its first directed state is not the last one of the day before it."""
    return _directed(before.directed_after) != _directed(day.directed_before)


def _directed(state: Directed) -> set[str]:
    return {member for member, told in state.items() if told.directed}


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


def read_locations(out: Path) -> Locations:
    with suppress(FileNotFoundError, msgspec.DecodeError):
        return msgspec.json.decode((out / WORK_FOLDER / _LOCATIONS).read_bytes(), type=Locations)
    return Locations()


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cure = "make room" if error.errno in _FULL else "check its permissions"
        raise InputError(f"{path}: {error.strerror}; {cure}, or choose another --out") from None


def _write_durably(path: Path, content: bytes) -> None:
    with _writing(path), path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _sync_folder(folder: Path) -> None:
    """A file's name, unlike its content, is safe from a power cut only once its folder is."""
    if sys.platform == "win32":
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network file systems cannot
            raise
    finally:
        os.close(descriptor)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step, where the system can."""
    library = ctypes.CDLL(None) if sys.platform in ("linux", "darwin") else None
    paths = os.fsencode(first), os.fsencode(second)
    if swap := getattr(library, "renameat2", None):
        return not swap(_AT_FDCWD, paths[0], _AT_FDCWD, paths[1], _RENAME_EXCHANGE)
    if swap := getattr(library, "renamex_np", None):
        return not swap(*paths, _RENAME_EXCHANGE)
    return False
