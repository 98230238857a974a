"""Keeps each day that a different result replaces, as a results folder of its own.

The copy is whole on disk before the day is replaced, and is filed only afterwards. So a crash
neither loses the old day nor records a replacement that never happened.
"""

import re
from contextlib import suppress
from datetime import date
from pathlib import Path

from firmquote.configs.errors import InputError
from .change import CHANGE, Change, change_between
from .durable import copy_durably, sync_folder, write_durably, writing
from .files import as_json, read_manifest
from .locations import LOCATIONS, SUPERSEDED, WORK_FOLDER, Locations, location_key, read_locations
from .manifest import sha256

LITTER = (".DS_Store", "~$", ".~lock")  # what a file browser or a spreadsheet leaves in a folder


class Superseded:
    def __init__(self, out: Path, staging: Path) -> None:
        """`staging` holds the new days. Whatever else is put there is dropped after the run."""
        self._out, self._staging = out, staging
        self._waiting = out / WORK_FOLDER / "superseding"
        self._kept = out / WORK_FOLDER / SUPERSEDED

    def copy(self, day: date) -> Change | None:
        """Copies the stored day, unless there is none or the staged one is the same."""
        stored = _files(self._out / str(day))
        if not (stored and (names := _unlike(self._out / str(day), self._staging / str(day)))):
            return None
        change = change_between(self._out, self._staging, day, names)
        copy = self._staging / f"old-{day}"
        folders = copy / str(day), copy / WORK_FOLDER
        with writing(copy):
            for folder in folders:
                folder.mkdir(parents=True)
            for name, path in stored.items():
                copy_durably(path, copy / str(day) / name)
            write_durably(copy / WORK_FOLDER / LOCATIONS, self._locations(day).encoded())
            write_durably(copy / CHANGE, as_json(change))
            for folder in (*folders, copy):
                sync_folder(folder)
            _move(copy, self._waiting / str(day))
        return change

    def file(self, day: str) -> Path:
        """Gives the copy of a day that has now been replaced the next number of that date."""
        names = (re.fullmatch(r".*\.([0-9]+)", path.name) for path in self._kept.glob(f"{day}.*"))
        number = max((int(name[1]) for name in names if name), default=0) + 1
        _move(self._waiting / day, kept := self._kept / f"{day}.{number}")
        return kept

    def tidy(self) -> None:
        """Files each copy that a run left waiting, or drops it if its day was never replaced."""
        for copy in sorted(self._waiting.glob("????-??-??")):
            if _unlike(copy / copy.name, self._out / copy.name):
                self.file(copy.name)
            else:  # Were it deleted in place, a crash would leave half a copy to be filed.
                _move(copy, self._staging / f"unused-{copy.name}")
        with suppress(OSError):
            self._waiting.rmdir()

    def _locations(self, day: date) -> Locations:
        known = read_locations(self._out)
        with suppress(InputError):
            keys = set(map(location_key, read_manifest(self._out, day).inputs))
            return Locations(paths={key: uri for key, uri in known.paths.items() if key in keys})
        return known


def _files(folder: Path) -> dict[str, Path]:
    paths = sorted(folder.glob("*"))
    return {path.name: path for path in paths if not path.name.startswith(LITTER)}


def _unlike(first: Path, second: Path) -> list[str]:
    old, new = ({n: sha256(path) for n, path in _files(one).items()} for one in (first, second))
    return sorted(name for name in old | new if old.get(name) != new.get(name))


def _move(folder: Path, to: Path) -> None:
    with writing(to):
        to.parent.mkdir(exist_ok=True)
        folder.rename(to)
        sync_folder(to.parent)
        sync_folder(to.parent.parent)
