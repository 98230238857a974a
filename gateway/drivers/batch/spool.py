"""Events that are set aside: for another process, or for another pass through a day."""

from collections.abc import Iterator
from contextlib import ExitStack
from io import BufferedReader
from pathlib import Path
from shutil import disk_usage
from tempfile import TemporaryDirectory

import numpy as np

from firmquote.codecs.jit import Rows, joined
from firmquote.codecs.packing import Packed, packed, unpacked
from firmquote.configs.errors import InputError

MOST_IN_MEMORY = 16 << 20  # bytes


class Spool:
    """Keeps events in memory while they are few, and the rest in a file under `folder`."""

    def __init__(self, folder: Path | None) -> None:
        self._folder, self._scratch = folder, ExitStack()
        self._kept: list[Rows] = []
        self._path: Path | None = None
        self._bytes = 0

    @property
    def leaves_room(self) -> bool:
        """Whether the disk has as much free space again as this has taken."""
        return not self._path or disk_usage(self._path).free > self._path.stat().st_size

    def add(self, events: Rows) -> None:
        if self._bytes + events.nbytes <= MOST_IN_MEMORY:
            self._kept.append(joined([events]))
        elif len(events):
            self._path = self._path or self._new_file()
            append(self._path, events)
        self._bytes += events.nbytes

    def __iter__(self) -> Iterator[Rows]:
        yield from self._kept
        if self._path:
            yield from batches(self._path, self._path.stat().st_size)

    def close(self) -> None:
        self._kept, self._path, self._bytes = [], None, 0
        self._scratch.close()

    def _new_file(self) -> Path:
        if self._folder:
            self._folder.mkdir(exist_ok=True)
        return Path(self._scratch.enter_context(TemporaryDirectory(dir=self._folder))) / "events"


def append(path: Path, events: Rows) -> None:
    changes, words = packed(events)
    try:
        with path.open("ab") as file:
            for part in (np.array([len(changes), len(words)], np.int64), changes, words):
                file.write(part.data)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; make room, or choose another --out") from None


def batches(path: Path, size: int) -> Iterator[Rows]:
    """The batches in the first `size` bytes. A merge may read more files than can be open."""
    offset = 0
    while offset < size:
        with path.open("rb") as file:
            file.seek(offset)
            events, words = _read(file, 2, np.int64).tolist()
            parts = Packed(_read(file, events, np.uint16), _read(file, words, np.int64))
            offset = file.tell()
        yield unpacked(parts)


def _read(file: BufferedReader, count: int, dtype: type[np.integer]) -> Rows:
    values = np.empty(count, dtype)
    if not count or file.readinto(values.data) < values.nbytes:
        raise InputError(f"{file.name}: this scratch file is cut short; check the disk")
    return values
