"""Hashing the cells of plain delimited text where they stand, for the fast path of `repeats`."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..catalog import KEY_SEED, text_key
from ..events import EARLIEST, LATEST, NONE
from ..jit import Bytes, Rows, inline, kernel
from ..jit.intrinsics import VECTOR, lowest_bit
from ..jit.scanning import places
from .cells import Cells
from .headings import TERMS
from .iso_times import zoned_time
from .repeats import LABELS, VALUES, Hashed
from .standing import is_telling

# What a column is used for. A value's use is its place among the values.
_LABEL, _TIME, _UNTIL, _NOTHING = range(len(VALUES), len(VALUES) + 4)
_USES = {name: at for at, name in enumerate(VALUES)} | dict.fromkeys(LABELS, _LABEL)
_USES |= {"time": _TIME, "until": _UNTIL}
_IN_SEVERAL_CELLS = {"date", "time_zone", "root", *TERMS}
_CR = ord("\r")


def column_uses(
    columns: Mapping[str, int], headings: Sequence[str], *, with_values: bool
) -> Rows | None:
    """Takes each column's place. Returns None if a time or value is not in one cell of its own."""
    needed = {"time", *VALUES} if with_values else {"time"}
    is_shared = len({*columns.values()}) < len(columns)
    if needed - columns.keys() or columns.keys() & _IN_SEVERAL_CELLS or is_shared:
        return None
    uses = np.array([_LABEL if with_values and is_telling(each) else _NOTHING for each in headings])
    for name, at in columns.items():
        uses[at] = _USES.get(name, _NOTHING)
    return uses if with_values else uses[: max(columns.values()) + 1]


def hashed_rows(
    text: Bytes, offsets: Rows, mark: str, uses: Rows, cells: Callable[[Rows], Cells]
) -> Hashed | None:
    """Returns None unless each row has a cell for each use, and a time that states its zone."""
    found, is_odd = np.zeros((_TIME + 1, len(offsets)), np.int64), np.zeros(len(offsets), np.bool_)
    ends = np.append(offsets[1:] - offsets[0], len(text))
    if not _hash_rows(text, ends, ord(mark), uses, found, is_odd):
        return None
    return Hashed(list(found[:_TIME]), is_odd, found[_TIME], offsets, cells)


@kernel
def _hash_rows(text: Bytes, ends: Rows, mark: int, uses: Rows, found: Rows, is_odd: Rows) -> bool:
    start = 0
    for row in range(len(ends)):
        last = ends[row] - 1 - (text[ends[row] - 2] == _CR)
        block, marks = start, places(text, start, mark)
        for column in range(len(uses)):
            while not marks and block + VECTOR < last:
                block += VECTOR
                marks = places(text, block, mark)
            if start > last:
                return False
            end = min(block + lowest_bit(marks), last) if marks else last
            if uses[column] != _NOTHING:
                is_odd[row] |= _note(text, start, end, uses[column], found, row)
            start, marks = end + 1, marks & (marks - 1)
        if not EARLIEST <= found[_TIME, row] < LATEST:
            return False
        start = ends[row]
    return True


@inline
def _note(text: Bytes, start: int, end: int, use: int, found: Rows, row: int) -> bool:
    """Returns whether the cell makes its row one to be read in the ordinary way."""
    if use == _TIME:
        found[use, row] = zoned_time(text, start, end)
    elif use == _LABEL:  # An empty cell must change the hash too, or its neighbour could be moved.
        seed = found[use, row] + KEY_SEED
        found[use, row] = text_key(text, start, end, seed) or seed
    elif use == _UNTIL:
        return end > start
    else:
        found[use, row] = text_key(text, start, end, KEY_SEED)
        return bool(found[use, row] == NONE)
    return False
