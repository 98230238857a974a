"""Each side of a series as a ladder of prices and total sizes, with the best on the last rung.

A rung that empties is left in place, since its price tends to come back. The top few rungs are read
all at once, because the processor cannot guess how far down a search will go.
"""

from ...codecs.compiled import Record, Rows, inline, inner
from ...codecs.events import ASK, BID, NEVER
from .state import Book

TOP_RUNGS = 4  # every ladder has so many, even if they are empty
_NO_PRICE = -NEVER


@inline
def add_size(book: Book, series: Record, side: int, price: int, size: int) -> None:
    """`size` is negative to take away what was added before."""
    if size == 0 or (side == BID and price == 0):
        return
    ladder, levels = series.ladders[side], book.levels
    rank = price if side == BID else -price
    if ladder.count:
        at = best = ladder.start + ladder.count - 1
        for down in range(TOP_RUNGS - 1):
            at -= levels[best - down].price > rank
        if levels[at].price == rank:
            levels[at].size += size
            return
    _add_anywhere(book, ladder, rank, size)


@inner
def _add_anywhere(book: Book, ladder: Record, rank: int, size: int) -> None:
    if ladder.count == 0:
        _begin(book, ladder)
    rungs = book.levels[ladder.start : ladder.start + ladder.count]
    at = len(rungs)
    while at > 0 and rungs[at - 1].price > rank:
        at -= 1
    if at > 0 and (rungs[at - 1].price == rank or rungs[at - 1].size == 0):
        rung = book.levels[ladder.start + at - 1]
    else:
        at = _make_way(book, ladder, at)
        rung = book.levels[ladder.start + at]
        rung.size = 0
    rung.price = rank
    rung.size += size


@inner
def _make_way(book: Book, ladder: Record, at: int) -> int:
    """Free a rung just below the one at `at`, by moving its neighbours toward an empty one."""
    rungs, spare = book.levels[ladder.start : ladder.start + ladder.capacity], at
    while spare < ladder.count and rungs[spare].size:
        spare += 1
    if spare == ladder.capacity:
        below = at - 1
        while below >= 0 and rungs[below].size:
            below -= 1
        if below >= 0:
            for rung in range(below, at - 1):
                rungs[rung] = rungs[rung + 1]
            return at - 1
        _lengthen(book, ladder)
        rungs = book.levels[ladder.start : ladder.start + ladder.capacity]
    for rung in range(spare, at, -1):
        rungs[rung] = rungs[rung - 1]
    ladder.count = max(ladder.count, spare + 1)
    return at


@inner
def _begin(book: Book, ladder: Record) -> None:
    _lengthen(book, ladder)
    ladder.count = TOP_RUNGS
    for rung in range(ladder.start, ladder.start + TOP_RUNGS):
        book.levels[rung].price = _NO_PRICE


@inner
def _lengthen(book: Book, ladder: Record) -> None:
    cursor = book.cursor
    for rung in range(ladder.count):
        book.levels[cursor.levels + rung] = book.levels[ladder.start + rung]
    ladder.start, ladder.capacity = cursor.levels, max(TOP_RUNGS, 2 * ladder.capacity)
    cursor.levels += ladder.capacity
    cursor.longest_ladder = max(cursor.longest_ladder, ladder.capacity)


@inline
def write_top(book: Book, series: Record, step: Record) -> None:
    for side in (BID, ASK):
        ladder, levels = series.ladders[side], book.levels
        price = size = 0
        if ladder.count:
            at = best = ladder.start + ladder.count - 1
            above = 0
            for down in range(TOP_RUNGS - 1):
                above |= levels[best - down].size
                at -= above == 0
            if levels[at].size == 0:
                at = _best_below(levels, ladder)
            size = levels[at].size
            price = abs(levels[at].price) if size else 0
        step.top[2 * side], step.top[2 * side + 1] = price, size


@inner
def _best_below(levels: Rows, ladder: Record) -> int:
    while ladder.count > TOP_RUNGS and levels[ladder.start + ladder.count - 1].size == 0:
        ladder.count -= 1
    at = ladder.start + ladder.count - 1
    while at > ladder.start and levels[at].size == 0:
        at -= 1
    return int(at)
