"""A queue of rows that kernels can read as one array."""

import mmap
from contextlib import suppress

import numpy as np

from .arrays import opaque
from .decorators import Rows

_LARGE = 64 << 20  # a backlog of this many bytes or more gives memory back as it drains
_STRETCH = 16 << 20  # memory is moved and given back this many bytes at a time


class Backlog:
    """A queue of rows in one array. A row keeps its number for as long as it is queued."""

    def __init__(self, dtype: np.dtype[np.void]) -> None:
        self._array: Rows = np.zeros(0, dtype)
        self._pages: mmap.mmap | None = None  # the memory of the array, if it is large
        self._returned = 0  # how many bytes at the start of that memory have been given back
        self._start = 0
        self._length = 0
        self.first = 0  # the number of the oldest row

    def __len__(self) -> int:
        return self._length

    @property
    def rows(self) -> Rows:
        return self._array[self._start : self._start + self._length]

    def with_room(self, extra: int) -> Rows:
        """The queued rows followed by `extra` free ones, for a kernel to fill."""
        needed = self._length + extra
        oversized = self._pages and 16 * needed < len(self._array)
        # Moving the rows to the front while they are few leaves most pages untouched.
        if oversized or self._start + needed > len(self._array) or self._start > 4 * self._length:
            self._move(needed)
        return self._array[self._start : self._start + needed]

    def keep(self, length: int) -> None:
        """Set the length of the queue, after a kernel has filled rows from `with_room`."""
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
        self._return_pages(self._start)

    def _move(self, needed: int) -> None:
        """Move the rows to the front of an array with room, freeing old pages along the way."""
        array, pages = self._array, self._pages
        fits = 3 * needed <= 2 * len(array)
        if not fits or (pages and (16 * needed < len(array) or self._start <= 4 * self._length)):
            array, pages = _allocated(2 * needed, array.dtype)
        source, target, step = opaque(self.rows), opaque(array), _STRETCH // array.itemsize
        for at in range(0, len(source), step):
            part = source[at : at + step]
            target[at : at + len(part)] = part
            if array is not self._array:
                self._return_pages(self._start + at + len(part))
        self._array, self._pages, self._returned, self._start = array, pages, 0, 0

    def _return_pages(self, rows: int) -> None:
        end = rows * self._array.itemsize // _STRETCH * _STRETCH
        if self._pages and end > self._returned:
            self._pages.madvise(mmap.MADV_DONTNEED, self._returned, end - self._returned)
            self._returned = end


def _allocated(count: int, dtype: np.dtype[np.void]) -> tuple[Rows, mmap.mmap | None]:
    if count * dtype.itemsize < _LARGE or not hasattr(mmap, "MADV_DONTNEED"):
        return np.empty(count, dtype), None
    pages = mmap.mmap(-1, count * dtype.itemsize, access=mmap.ACCESS_COPY)
    with suppress(AttributeError, OSError):  # not every system has huge pages
        pages.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(pages, dtype), pages
