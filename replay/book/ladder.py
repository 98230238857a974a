"""Each side of a series as a ladder of prices and total sizes, with the best on the last rung."""

from ...codecs.compiled import Record, inner
from ...codecs.events import ASK, BID
from .state import Book

FIRST_CAPACITY = 4


@inner
def add_size(book: Book, series: Record, side: int, price: int, size: int) -> None:
    """`size` is negative to take away what was added before."""
    if size == 0 or (side == BID and price == 0):
        return
    ladder, levels = series.ladders[side], book.levels
    rank = price if side == BID else -price
    end = ladder.start + ladder.count
    at = end
    while at > ladder.start and levels[at - 1].price > rank:
        at -= 1
    if at > ladder.start and levels[at - 1].price == rank:
        levels[at - 1].size += size
        if levels[at - 1].size == 0:
            for rung in range(at, end):
                levels[rung - 1] = levels[rung]
            ladder.count -= 1
        return
    if ladder.count == ladder.capacity:
        moved = _lengthen(book, ladder)
        at, end = at + moved, end + moved
    for rung in range(end, at, -1):
        levels[rung] = levels[rung - 1]
    levels[at].price, levels[at].size = rank, size
    ladder.count += 1


@inner
def _lengthen(book: Book, ladder: Record) -> int:
    cursor = book.cursor
    moved = int(cursor.levels - ladder.start)
    for rung in range(ladder.start, ladder.start + ladder.count):
        book.levels[rung + moved] = book.levels[rung]
    ladder.start, ladder.capacity = cursor.levels, max(FIRST_CAPACITY, 2 * ladder.capacity)
    cursor.levels += ladder.capacity
    cursor.longest_ladder = max(cursor.longest_ladder, ladder.capacity)
    return moved


@inner
def write_top(book: Book, series: Record, step: Record) -> None:
    for side in (BID, ASK):
        ladder = series.ladders[side]
        price = size = 0
        if ladder.count:
            best = book.levels[ladder.start + ladder.count - 1]
            price, size = abs(best.price), best.size
        step.top[2 * side], step.top[2 * side + 1] = price, size
