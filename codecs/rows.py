"""Structured arrays as kernels use them: declared by field name, grown by Python."""

import mmap
from typing import Any

import numpy as np

from .compiled import Record, Rows

_HUGE_PAGE = 2 << 20
_LARGE = 64 << 20  # bytes from which a backlog spends time to save memory


def layout(**fields: Any) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


def packed_layout(**fields: Any) -> np.dtype[np.void]:
    """With no padding, for a table of tens of millions of rows."""
    return np.dtype(list(fields.items()))


def offset_of(dtype: np.dtype[np.void], field: str) -> int:
    assert dtype.fields
    return int(dtype.fields[field][1])


class _Record(np.void):  # type: ignore[misc]
    """As np.record, whose attributes take many times as long."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except (IndexError, ValueError):
            raise AttributeError(name) from None

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


def zeroed(shape: int | tuple[int, ...], dtype: np.dtype[Any]) -> Rows:
    """As np.zeros, but a sizeable table lies on huge pages, where random look-ups cost less."""
    size = int(np.prod(shape)) * dtype.itemsize
    if size < _HUGE_PAGE // 8:
        return np.zeros(shape, dtype)
    block = np.zeros(size + 2 * _HUGE_PAGE, np.uint8)  # NumPy asks for them from 4 MiB on
    start = -block.ctypes.data % _HUGE_PAGE
    return block[start : start + size].view(dtype).reshape(shape)


def sparse(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Rows:
    """As np.zeros, but on small pages, each of which takes memory only once it is written."""
    pages = mmap.mmap(-1, int(np.prod(shape)) * dtype.itemsize, access=mmap.ACCESS_COPY)
    return np.frombuffer(pages, dtype).reshape(shape)


def record(dtype: np.dtype[np.void], **values: Any) -> Record:
    """One record that kernels change in place."""
    assert not any(hasattr(np.void, name) for name in dtype.names or ()), "NumPy would hide a field"
    row = np.zeros(1, np.dtype((_Record, dtype)))[0]
    for name, value in values.items():
        row[name] = value
    return row


def grown(rows: Rows, length: int) -> Rows:
    """`rows` if it is long enough, else a longer copy with zeros at the end."""
    if len(rows) >= length:
        return rows
    longer = zeroed((max(length, len(rows) * 3 // 2), *rows.shape[1:]), rows.dtype)
    opaque(longer)[: len(rows)] = opaque(rows)
    return longer


def joined(parts: list[Rows]) -> Rows:
    return np.concatenate([opaque(part) for part in parts]).view(parts[0].dtype)


def selected(rows: Rows, which: Rows) -> Rows:
    """The rows picked by a mask or a list of positions."""
    positions = np.flatnonzero(which) if which.dtype == np.bool_ else which
    return opaque(rows).take(positions).view(rows.dtype)


def opaque(rows: Rows) -> Rows:
    """A view that NumPy copies as plain bytes. It copies structured rows field by field."""
    return rows.view(f"V{rows.dtype.itemsize}")


class Backlog:
    """A queue of rows in one array. A row keeps its number for as long as it is queued."""

    def __init__(self, dtype: np.dtype[np.void]) -> None:
        self._array: Rows = np.zeros(0, dtype)
        self._start = 0
        self._length = 0
        self.first = 0  # the number of the oldest row

    def __len__(self) -> int:
        return self._length

    @property
    def rows(self) -> Rows:
        return self._array[self._start : self._start + self._length]

    def with_room(self, extra: int) -> Rows:
        """The queued rows followed by `extra` free ones, for a kernel to fill. See `keep`."""
        needed = self._length + extra
        # Moving to the front as soon as it is cheap leaves most of the array's pages untouched.
        slack = 4 * self._length if self.rows.nbytes < _LARGE else self._length // 8
        if self._start + needed > len(self._array) or self._start > slack:
            fits = 3 * needed <= 2 * len(self._array)
            roomy = fits and (self._array.nbytes < _LARGE or len(self._array) < 16 * needed)
            array = self._array if roomy else np.empty(2 * needed, self._array.dtype)
            opaque(array)[: self._length] = opaque(self.rows)
            self._array, self._start = array, 0
        return self._array[self._start : self._start + needed]

    def keep(self, length: int) -> None:
        self._length = length

    def extend(self, rows: Rows) -> None:
        opaque(self.with_room(len(rows)))[self._length :] = opaque(rows)
        self._length += len(rows)

    def replace(self, oldest: Rows) -> None:
        opaque(self.rows)[: len(oldest)] = opaque(oldest)

    def take(self, count: int) -> Rows:
        oldest = opaque(self.rows)[:count].copy().view(self._array.dtype)
        self.drop(count)
        return oldest

    def drop(self, count: int) -> None:
        self._start += count
        self._length -= count
        self.first += count
