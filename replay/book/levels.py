"""Each side of a series as price levels with their total sizes, the best level last.

A level that empties is left in place, since its price tends to come back. The top few are read
all at once, because the processor cannot guess how far down a search will go.
"""

from firmquote.codecs.events import ASK, BID, NEVER
from firmquote.codecs.jit import Record, Rows, inline, inner
from .state import BookState

TOP_LEVELS = 4  # Every side has at least this many, even if they are empty.
_NO_PRICE = -NEVER


@inline
def add_size(book: BookState, series: Record, side: int, price: int, size: int) -> None:
    """`size` is negative to take away what was added before."""
    if size == 0 or (side == BID and price == 0):
        return
    if series.history:
        history = book.histories[series.history]
        change = history.changes[history.count % len(history.changes)]
        change.side, change.price, change.size = side, price, size
        history.count += 1
    change_level(book, series, side, price, size)


@inline
def change_level(book: BookState, series: Record, side: int, price: int, size: int) -> None:
    side_levels, levels = series.sides[side], book.levels
    rank = price if side == BID else -price
    if side_levels.count:
        at = best = side_levels.start + side_levels.count - 1
        for down in range(TOP_LEVELS - 1):
            at -= levels[best - down].price > rank
        if levels[at].price == rank:
            levels[at].size += size
            return
    _add_anywhere(book, side_levels, rank, size)


@inner
def _add_anywhere(book: BookState, side_levels: Record, rank: int, size: int) -> None:
    if side_levels.count == 0:
        _begin(book, side_levels)
    depth = book.levels[side_levels.start : side_levels.start + side_levels.count]
    at = len(depth)
    while at > 0 and depth[at - 1].price > rank:
        at -= 1
    if at > 0 and (depth[at - 1].price == rank or depth[at - 1].size == 0):
        level = book.levels[side_levels.start + at - 1]
    else:
        at = _make_way(book, side_levels, at)
        level = book.levels[side_levels.start + at]
        level.size = 0
    level.price = rank
    level.size += size


@inner
def _make_way(book: BookState, side_levels: Record, at: int) -> int:
    """Free a level just below the one at `at`, by moving its neighbours toward an empty one."""
    depth, spare = book.levels[side_levels.start : side_levels.start + side_levels.capacity], at
    while spare < side_levels.count and depth[spare].size:
        spare += 1
    if spare == side_levels.capacity:
        below = at - 1
        while below >= 0 and depth[below].size:
            below -= 1
        if below >= 0:
            for level in range(below, at - 1):
                depth[level] = depth[level + 1]
            return at - 1
        _lengthen(book, side_levels)
        depth = book.levels[side_levels.start : side_levels.start + side_levels.capacity]
    for level in range(spare, at, -1):
        depth[level] = depth[level - 1]
    side_levels.count = max(side_levels.count, spare + 1)
    return at


@inner
def _begin(book: BookState, side_levels: Record) -> None:
    _lengthen(book, side_levels)
    side_levels.count = TOP_LEVELS
    for level in range(side_levels.start, side_levels.start + TOP_LEVELS):
        book.levels[level].price = _NO_PRICE


@inner
def _lengthen(book: BookState, side_levels: Record) -> None:
    cursor = book.cursor
    for level in range(side_levels.count):
        book.levels[cursor.levels + level] = book.levels[side_levels.start + level]
    side_levels.start, side_levels.capacity = (
        cursor.levels,
        max(TOP_LEVELS, 2 * side_levels.capacity),
    )
    cursor.levels += side_levels.capacity
    cursor.most_levels = max(cursor.most_levels, side_levels.capacity)


@inline
def write_top(book: BookState, series: Record, step: Record) -> None:
    for side in (BID, ASK):
        side_levels, levels = series.sides[side], book.levels
        price = size = 0
        if side_levels.count:
            at = best = side_levels.start + side_levels.count - 1
            above = 0
            for down in range(TOP_LEVELS - 1):
                above |= levels[best - down].size
                at -= above == 0
            if levels[at].size == 0:
                at = _best_below(levels, side_levels)
            size = levels[at].size
            price = abs(levels[at].price) if size else 0
        step.top[2 * side], step.top[2 * side + 1] = price, size


@inner
def _best_below(levels: Rows, side_levels: Record) -> int:
    while (
        side_levels.count > TOP_LEVELS
        and levels[side_levels.start + side_levels.count - 1].size == 0
    ):
        side_levels.count -= 1
    at = side_levels.start + side_levels.count - 1
    while at > side_levels.start and levels[at].size == 0:
        at -= 1
    return int(at)
