"""The files under a path, each read as far as it has been written."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from io import RawIOBase
from itertools import chain, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from firmquote.codecs.events import NEVER
from firmquote.codecs.jit import Rows, selected
from firmquote.codecs.registry import Decoding
from firmquote.configs.errors import InputError
from ...inputs.captures.capture import Capture
from ...inputs.captures.decompress import compression_of, open_stored, pieces_of
from ...inputs.captures.discover import Archive, capture_format, is_reference, named_files
from ...inputs.captures.formats import READERS, Reader
from ...inputs.captures.ignored import Ignored
from ...inputs.captures.mapped import Mapped
from ...inputs.captures.rotation import in_rotation_order, rotation_at

_PIECE_BYTES = 1 << 20
_SAMPLE_BYTES = 512

Identity = tuple[int, int]  # device and inode, which a rename keeps and a new file may reuse
Stamps = dict[Path, tuple[int, ...]]


class _Sample(NamedTuple):
    """A file's size and its first and last bytes, which tell a rewritten file from a grown one."""

    size: int = 0
    ends: bytes = b""

    @classmethod
    def of(cls, file: RawIOBase, size: int | None = None) -> "_Sample":
        size = os.fstat(file.fileno()).st_size if size is None else size
        count, ends = min(size, _SAMPLE_BYTES), b""
        for start in (0, size - count):
            file.seek(start)
            ends += file.read(count) or b""
        return cls(size, ends)

    def is_start_of(self, file: RawIOBase) -> bool:
        return self.size > 0 and self == self.of(file, self.size)


class Tail:
    """A log or packet capture. It stays open, so it is read to its end even if it is renamed."""

    def __init__(
        self, capture: Capture, decoding: Decoding, earlier: Sequence[Capture] = ()
    ) -> None:
        """`earlier` has the finished files of its rotation, which are read first."""
        self._earlier = earlier
        self._file = open_stored(capture.path).detach()
        self._capture, self._decoding, self.name = capture, decoding, capture.name
        self._seen, self._position = _Sample(), 0
        self._reader: Reader | None = None

    def _new_reader(self) -> Reader | None:
        """Returns None if the file, under whatever name it has now, is not a growing capture."""
        own, path = _identity(os.fstat(self._file.fileno())), self._capture.path
        first = self._earlier[0] if self._earlier else self._capture
        with suppress(OSError):
            for other in (path, *path.parent.iterdir()):
                is_own = other.exists() and _identity(other.stat()) == own
                if is_own and (format := _format_of(other)) in READERS:
                    return READERS[format](replace(first, format=format), self._decoding)
        return None

    @property
    def has_grown(self) -> bool:
        return _Sample.of(self._file) != self._seen

    def new_events(self) -> Iterator[Rows]:
        """Half a message waits for the rest. Damage is left to the replay at the close."""
        before, self._seen = self._seen, _Sample.of(self._file)
        if is_new := not (self._reader and before.is_start_of(self._file)):
            self._reader, self._position = self._new_reader(), 0
        if reader := self._reader:
            earlier = self._earlier_events(reader) if is_new else ()
            for events in reader.mended(chain(earlier, map(reader.feed, self._new_pieces()))):
                yield events if events["time"].all() else selected(events, events["time"] != 0)

    def _earlier_events(self, reader: Reader) -> Iterator[Rows]:
        for capture, following in pairwise([*self._earlier, self._capture]):
            yield from reader.fed(pieces_of(capture.path, _PIECE_BYTES), lambda _: None, following)

    def _new_pieces(self) -> Iterator[bytes]:
        self._file.seek(self._position)
        while piece := self._file.read(min(_PIECE_BYTES, self._seen.size - self._position)):
            self._position += len(piece)
            yield piece

    def close(self) -> None:
        self._file.close()


class Finished:
    """A table or a compressed capture. Its events are released in step with the growing files."""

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

    def __init__(
        self, path: Path, ignored: Ignored | None = None, mapped: Mapped | None = None
    ) -> None:
        self._path, self._ignored, self._mapped = path, ignored, mapped or Mapped((), None)
        self._formats: dict[Identity, tuple[_Sample, str | None]] = {}
        self.references: dict[str, Path] = {}
        self.growing: dict[Identity, Capture] = {}
        self.finished: list[Capture] = []
        self.earlier: dict[Identity, list[Capture]] = {}  # the files before a growing one
        self.stamps: Stamps = {}  # of the references and the finished captures

    def scan(self) -> None:
        followed = self.growing
        self.references, self.growing, self.finished, self.stamps = {}, {}, [], {}
        for name, path in self._files():
            with suppress(FileNotFoundError, PermissionError):  # as when it has just been rotated
                self._sort(name, path, followed)
        self._join_rotations()

    def _join_rotations(self) -> None:
        """Only the last file of a rotation may still grow."""
        identities = {capture.path: identity for identity, capture in self.growing.items()}
        captures = in_rotation_order([*self.finished, *self.growing.values()])
        self.finished, self.earlier = [], {}
        for files in filter(None, (rotation_at(captures, at) for at in range(len(captures)))):
            for file in files[:-1]:
                if identity := identities.get(file.path):
                    del self.growing[identity]
                    self.stamps[file.path] = *identity, self._formats[identity][0].size
            if identity := identities.get(files[-1].path):
                self.earlier[identity] = list(files[:-1])
            else:
                self.finished += files

    def paths(self) -> list[Path]:
        """Returns the paths that a replay needs to read everything written so far."""
        return [self._path] if self._path.is_dir() else [path for _, path in self._files()]

    def _files(self) -> list[tuple[str, Path]]:
        if self._path.is_dir():
            return self._mapped.files(named_files([self._path], set(), self._ignored), set())
        # One log may be rotated to another name beside it, such as x.log.1.
        beside = sorted(path for path in self._path.parent.iterdir() if path.is_file())
        own = (one for one in beside if one.name.startswith(self._path.name) or self._is_known(one))
        return [(path.name, path) for path in own]

    def _is_known(self, path: Path) -> bool:
        with suppress(OSError, KeyError):
            before, _ = self._formats[_identity(path.stat())]
            with path.open("rb", buffering=0) as file:
                return before.is_start_of(file)
        return False

    def _sort(self, name: str, path: Path, followed: dict[Identity, Capture]) -> None:
        status = path.stat()
        identity = _identity(status)
        stamp = *identity, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        is_standard = is_reference(path, [self._path])
        if key := self._mapped.reference_key(name, path, is_standard=is_standard):
            self.references[key], self.stamps[path] = path, stamp
            return
        before, format = self._formats.get(identity, (_Sample(), None))
        with path.open("rb", buffering=0) as file:
            sample = _Sample.of(file)
            if sample != before and not (format and before.is_start_of(file)):
                format = _format_of(path)
                with suppress(InputError):  # It may be half written.
                    format = self._mapped.format(name, path, format)
        self._formats[identity] = sample, format
        if format in READERS:
            self.growing[identity] = Capture(name, path, format)
        elif format:
            self.finished.append(Capture(name, path, format.removesuffix(" compressed")))
            self.stamps[path] = stamp
        elif identity in followed:  # a rotation has emptied it, and messages may follow
            self.growing[identity] = Capture(name, path, followed[identity].format)


def _identity(status: os.stat_result) -> Identity:
    return status.st_dev, status.st_ino


def _format_of(path: Path) -> str | None:
    try:
        format = capture_format(path)
        with open_stored(path) as file:
            return f"{format} compressed" if format and compression_of(file.peek(16)) else format
    except (Archive, InputError):  # perhaps half written: it is tried again when it grows
        return None
