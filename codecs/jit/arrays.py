"""Helpers to declare, allocate, grow and copy the structured arrays that kernels work on."""

import mmap
from typing import Any

import numpy as np

from .decorators import Record, Rows

_HUGE_PAGE = 2 << 20


def layout(**fields: Any) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


def packed_layout(**fields: Any) -> np.dtype[np.void]:
    """A layout without padding, which saves memory in a table of tens of millions of rows."""
    return np.dtype(list(fields.items()))


def offset_of(dtype: np.dtype[np.void], field: str) -> int:
    assert dtype.fields
    return int(dtype.fields[field][1])


class _Record(np.void):  # type: ignore[misc]
    """A row whose fields are attributes. np.record does the same, but many times more slowly."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except (IndexError, ValueError):
            raise AttributeError(name) from None

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


def zeroed(shape: int | tuple[int, ...], dtype: np.dtype[Any]) -> Rows:
    """Like np.zeros, but a large table is put on huge pages, where random look-ups cost less."""
    size = int(np.prod(shape)) * dtype.itemsize
    if size < _HUGE_PAGE // 8:
        return np.zeros(shape, dtype)
    block = np.zeros(size + 2 * _HUGE_PAGE, np.uint8)  # NumPy asks for huge pages from 4 MiB
    start = -block.ctypes.data % _HUGE_PAGE
    return block[start : start + size].view(dtype).reshape(shape)


def sparse(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Rows:
    """Like np.zeros, but on small pages, each of which takes memory only once it is written."""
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
    """View rows as plain bytes, which NumPy copies whole instead of field by field."""
    return rows.view(f"V{rows.dtype.itemsize}")
