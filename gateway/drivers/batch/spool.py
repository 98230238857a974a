"""Events in scratch files, which is how they pass between processes."""

from collections.abc import Iterator
from io import BufferedReader
from pathlib import Path

import numpy as np

from firmquote.codecs.jit import Rows
from firmquote.codecs.packing import Packed, packed, unpacked
from firmquote.configs.errors import InputError


def append(path: Path, events: Rows) -> None:
    changes, words = packed(events)
    try:
        with path.open("ab") as file:
            for part in (np.array([len(changes), len(words)], np.int64), changes, words):
                file.write(part.data)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; make room, or choose another --out") from None


def batches(path: Path, size: int) -> Iterator[tuple[Rows, int]]:
    """As they were appended, each with the count of bytes read. `size` is what the writer saw."""
    with path.open("rb") as file:
        while file.tell() < size:
            events, words = _read(file, 2, np.int64).tolist()
            parts = Packed(_read(file, events, np.uint16), _read(file, words, np.int64))
            yield unpacked(parts), file.tell()


def _read(file: BufferedReader, count: int, dtype: type[np.integer]) -> Rows:
    values = np.empty(count, dtype)
    if not count or file.readinto(values.data) < values.nbytes:
        raise InputError(f"{file.name}: this scratch file is cut short; check the disk")
    return values
