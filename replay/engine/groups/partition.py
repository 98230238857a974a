"""Which lanes each group of classes replays."""

import heapq
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from firmquote.codecs.jit import Rows
from ...book.state import BookState
from .lanes import FIRST_OF_CLASSES, Routes

Item = TypeVar("Item", bound=int)


def linked(keys: Mapping[Item, Iterable[Hashable]]) -> list[list[Item]]:
    """The items in sets, such that any two with a key in common are in the same one."""
    set_of, holders = {item: [item] for item in keys}, dict[Hashable, Item]()
    for item, own in keys.items():
        for key in own:
            kept, other = set_of[holders.setdefault(key, item)], set_of[item]
            if kept is not other:
                kept += other
                set_of |= dict.fromkeys(other, kept)
    return sorted(sorted(each) for item, each in set_of.items() if item == each[0])


def partition(book: BookState, routes: Routes, sizes: Sequence[int], most: int) -> list[list[int]]:
    """Groups of lanes with about as many events each. A class's lanes stay together."""
    classes: Rows = book.series["option_class"][1 : len(routes.of_series)]
    named: Rows = book.names["option_class"][1 : len(routes.of_name)]
    has_series = np.isin(named, classes)
    lanes = np.append(routes.of_series[1:], routes.of_name[1:][has_series]).astype(np.int64)
    pairs = np.unique(lanes << 32 | np.append(classes, named[has_series]))
    own = range(FIRST_OF_CLASSES, len(sizes))
    sets = linked({lane: (pairs[pairs >> 32 == lane] & 0xFFFFFFFF).tolist() for lane in own})
    groups: list[tuple[int, int, list[int]]] = [(0, number, []) for number in range(most)]
    for each in sorted(sets, key=lambda each: -sum(sizes[lane] for lane in each)):
        load, number, taken = groups[0]
        heapq.heapreplace(groups, (load + sum(sizes[lane] for lane in each), number, taken + each))
    return [taken for _, _, taken in sorted(groups, reverse=True) if taken]
