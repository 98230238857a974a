"""The files under a path, each read as far as it has been written."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from firmquote.codecs.events import NEVER
from firmquote.codecs.jit import Rows, selected
from firmquote.codecs.registry import Decoding
from firmquote.configs.errors import InputError
from ...inputs.captures.decompress import compression_of, open_stored
from ...inputs.captures.discover import Archive, Capture, capture_format, is_reference, named_files
from ...inputs.captures.formats import READERS

_PIECE_BYTES = 1 << 20
_HEAD_BYTES = 512

Identity = tuple[int, int]  # device and inode, which a rename keeps
Stamps = dict[Path, tuple[int, int]]


class Tail:
    """A log or packet capture. It stays open, so it is read to its end even if it is renamed."""

    def __init__(self, capture: Capture, decoding: Decoding) -> None:
        self._file = open_stored(capture.path).detach()
        self._capture, self._decoding, self.name = capture, decoding, capture.name
        self._start()

    def _start(self) -> None:
        self._reader = READERS[self._capture.format](self._capture, self._decoding)
        self._head = self._read_head()
        self._position = 0

    def _read_head(self) -> bytes:
        self._file.seek(0)
        return self._file.read(_HEAD_BYTES) or b""

    @property
    def has_grown(self) -> bool:
        return os.fstat(self._file.fileno()).st_size != self._position

    def new_events(self) -> Iterator[Rows]:
        """Half a message waits for the rest. Damage is left to the replay at the close."""
        size, head = os.fstat(self._file.fileno()).st_size, self._read_head()
        if size < self._position or not head.startswith(self._head):  # emptied by a rotation
            self._start()
        self._head = head
        self._file.seek(self._position)
        while piece := self._file.read(min(_PIECE_BYTES, max(size - self._position, 0))):
            self._position += len(piece)
            events = self._reader.feed(piece)
            yield events if events["time"].all() else selected(events, events["time"] != 0)

    def close(self) -> None:
        self._file.close()


class Finished:
    """A table or a compressed capture, let out no faster than the growing captures go."""

    def __init__(self, batches: Iterator[Rows]) -> None:
        self._batches = batches
        self._held: Rows | None = None

    def events_until(self, time: int) -> Iterator[Rows]:
        while (
            events := next(self._batches, None) if self._held is None else self._held
        ) is not None:
            count = np.searchsorted(
                np.maximum.accumulate(events["time"]), min(time, NEVER), "right"
            )
            self._held = events[count:] if count < len(events) else None
            yield events[:count]
            if self._held is not None:
                return


class Folder:
    """Sorts the files under a path into those that may grow and those that are read whole."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._formats: dict[Identity, tuple[int, str | None]] = {}  # with the size then
        self.references: dict[str, Path] = {}
        self.growing: dict[Identity, Capture] = {}
        self.finished: list[Capture] = []
        self.stamps: Stamps = {}  # of the references and the finished captures

    def scan(self) -> None:
        self.references, self.growing, self.finished, self.stamps = {}, {}, [], {}
        for name, path in self._files():
            with suppress(FileNotFoundError):  # rotated away just now
                self._sort(name, path, path.stat())

    def paths(self) -> list[Path]:
        """What a replay of everything so far must be given."""
        return [self._path] if self._path.is_dir() else [path for _, path in self._files()]

    def _files(self) -> list[tuple[str, Path]]:
        if self._path.is_dir():
            return named_files([self._path], set())
        # One log may be rotated to another name beside it, such as x.log.1.
        beside = sorted(path for path in self._path.parent.iterdir() if path.is_file())
        own = [
            path
            for path in beside
            if path.name.startswith(self._path.name) or _identity(path.stat()) in self._formats
        ]
        return [(path.name, path) for path in own]

    def _sort(self, name: str, path: Path, status: os.stat_result) -> None:
        stamp = status.st_size, status.st_mtime_ns
        if is_reference(path, [self._path]):
            self.references[path.name.lower()], self.stamps[path] = path, stamp
            return
        size, format = self._formats.get(_identity(status), (-1, None))
        if format is None and size != status.st_size:
            format = _format_of(path)
            self._formats[_identity(status)] = status.st_size, format
        if format in READERS:
            self.growing[_identity(status)] = Capture(name, path, format)
        elif format:
            self.finished.append(Capture(name, path, format.removesuffix(" compressed")))
            self.stamps[path] = stamp


def _identity(status: os.stat_result) -> Identity:
    return status.st_dev, status.st_ino


def _format_of(path: Path) -> str | None:
    try:
        format = capture_format(path)
        with open_stored(path) as file:
            return f"{format} compressed" if format and compression_of(file.peek(16)) else format
    except (Archive, InputError):  # perhaps half written: it is tried again when it grows
        return None
