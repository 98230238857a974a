"""A hash table for kernels, from a pair of integers to a positive integer."""

from typing import NamedTuple

import numpy as np

from .arrays import layout, record, selected, zeroed
from .decorators import Record, Rows, by_reference, inline, inner, kernel
from .intrinsics import folded_product, prefetch_part

MISSING = 0
_SLOT = layout(first="i8", second="i8", value="i8")
_TWO_SLOTS = 2 * _SLOT.itemsize
_USAGE = layout(count="i8")
_LARGE = 1 << 21  # slots
_ODD_A = -0x61C8864680B583EB
_ODD_B = 0x2545F4914F6CDD1D
_ODD_C = -0x5F89E29B87429BD1


class Index(NamedTuple):
    slots: Rows
    usage: Record

    @staticmethod
    def empty(capacity: int = 64) -> "Index":
        return Index(zeroed(capacity, _SLOT), record(_USAGE))

    def with_room(self, extra: int) -> "Index":
        """This index, or a larger copy, with room for `extra` more keys."""
        keys = int(self.usage.count) + extra
        if keys <= most_keys(len(self.slots)):
            return self
        larger = Index.empty(slots_for(keys))
        _store_all(larger, self.entries())
        return larger

    def with_entries(self, values: dict[tuple[int, int], int]) -> "Index":
        return self.with_rows(np.array([(*key, value) for key, value in values.items()], _SLOT))

    def with_rows(self, entries: Rows) -> "Index":
        index = self.with_room(len(entries))
        _store_all(index, entries)
        return index

    def entries(self) -> Rows:
        return selected(self.slots, self.slots["value"] != MISSING)


def most_keys(slots: int) -> int:
    """How many keys fit. A small table is kept emptier for speed, a large one fuller for size."""
    return slots // 2 if slots < _LARGE else 3 * slots // 4


def slots_for(keys: int) -> int:
    slots = 1 << keys.bit_length()
    return slots if keys <= most_keys(slots) else 2 * slots


_most_keys = inner(most_keys)


@inner
def room_in(slots: Rows, keys: int) -> int:
    return _most_keys(len(slots)) - keys


@inner
def mixed(state: int, value: int) -> int:
    """One round of hashing. For a given state, no two values give one result."""
    state = (state ^ value) * _ODD_A
    return (state ^ ((state >> 32) & 0xFFFFFFFF)) * _ODD_B


@inline
def stirred(low: int, high: int, first: int, second: int) -> tuple[int, int]:
    """One round of a 128-bit hash, which takes in two words."""
    return (
        folded_product(first ^ low, second ^ _ODD_A) + high,
        folded_product(first ^ _ODD_C, second ^ high) + low,
    )


@inline
def _home(index: Index, first: int, second: int) -> int:
    return (mixed(first * _ODD_B, second) >> 24) & (len(index.slots) - 1)


@inner
def _place(index: Index, first: int, second: int) -> int:
    slots = index.slots
    at = _home(index, first, second)
    while slots[at].value != MISSING and (slots[at].first != first or slots[at].second != second):
        at = (at + 1) & (len(slots) - 1)
    return at


@inner
def room(index: Index) -> int:
    return room_in(index.slots, index.usage.count)


@inner
def expect(index: Index, first: int, second: int) -> None:
    """Start fetching what a look-up will soon need."""
    prefetch_part(index.slots, _home(index, first, second), _TWO_SLOTS)


@inner
def find(index: Index, first: int, second: int) -> int:
    return int(index.slots[_place(index, first, second)].value)


@inner
def store(index: Index, first: int, second: int, value: int) -> None:
    slot = index.slots[_place(index, first, second)]
    if slot.value == MISSING:
        index.usage.count += 1
    slot.first, slot.second, slot.value = first, second, value


@inner
def forget(index: Index, first: int, second: int) -> None:
    slots, mask = index.slots, len(index.slots) - 1
    hole = _place(index, first, second)
    if slots[hole].value == MISSING:
        return
    index.usage.count -= 1
    at = (hole + 1) & mask
    while slots[at].value != MISSING:
        # A key may fill the hole only if a search from its first slot would pass the hole.
        if (at - _home(index, slots[at].first, slots[at].second)) & mask >= (at - hole) & mask:
            slots[hole] = slots[at]
            hole = at
        at = (at + 1) & mask
    slots[hole].value = MISSING


@kernel
def _store_all(state: Index, entries: Rows) -> None:
    index = by_reference(state)
    for at in range(len(entries)):
        store(index, entries[at].first, entries[at].second, entries[at].value)
