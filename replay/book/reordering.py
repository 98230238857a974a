"""The tops that a series would have had if its last few steps had come in another order.

Members' clocks differ, so steps from different connections within `clock_skew` of each other have
no known order. This runs only on a further pass, for the series in which the feed seemed wrong.
"""

from firmquote.codecs.jit import Record, inner
from ..evidence.tracking import mark_spell
from .levels import change_level, write_top
from .state import BookState, Move

_MOST_OTHERS = 4
MOST_REORDERINGS = 1 << _MOST_OTHERS


@inner
def stamp_changes(book: BookState, series: Record, step: int, cause: Record) -> None:
    """Give the latest changes of size their step. A step that has none gets an empty one."""
    history = book.histories[series.history]
    if history.stamped == history.count:
        history.changes[history.count % len(history.changes)].size = 0
        history.count += 1
    for at in range(history.stamped, history.count):
        change = history.changes[at % len(history.changes)]
        change.step, change.time, change.connection = step, cause.time, cause.connection
    history.stamped = history.count


@inner
def add_reorderings(book: BookState, series: Record, step: Record) -> None:
    """Add the top that this step gives without each possible set of the others just before it."""
    stamp_changes(book, series, series.step, step)
    history = book.histories[series.history]
    others, first = _find_others(book, history, step)
    if others > _MOST_OTHERS:  # There are too many to try, so whatever is found here is unsure.
        mark_spell(book, step.series, 0, step.time - book.rules.clock_skew, step.time + 1)
        return
    for undone in range(1, 1 << others):
        if _keeps_order(history, others, undone):
            _shift(book, series, first, undone, -1)
            book.steps[book.cursor.steps] = step
            book.steps[book.cursor.steps].move = Move.REORDERED
            write_top(book, series, book.steps[book.cursor.steps])
            book.cursor.steps += 1
            _shift(book, series, first, undone, 1)


@inner
def _find_others(book: BookState, history: Record, step: Record) -> tuple[int, int]:
    """List other connections' recent steps, newest first. Return how many, and the first change."""
    others, first, size = 0, history.count, len(history.changes)
    while first > 0 and others <= _MOST_OTHERS:
        if history.count - first == size:
            return _MOST_OTHERS + 1 if others else 0, first
        change = history.changes[(first - 1) % size]
        if change.time < step.time - book.rules.clock_skew:
            break
        first -= 1
        is_new = others == 0 or history.others[others - 1].step != change.step
        if change.connection != step.connection and is_new:
            history.others[others] = change
            others += 1
    for other in range(others, len(history.others)):
        history.others[other].step = 0
    return others, first


@inner
def _keeps_order(history: Record, others: int, undone: int) -> bool:
    """A step cannot be put off unless those after it on its own connection are too."""
    for older in range(others):
        for newer in range(older if undone >> older & 1 else 0):
            alike = history.others[older].connection == history.others[newer].connection
            if alike and not undone >> newer & 1:
                return False
    return True


@inner
def _shift(book: BookState, series: Record, first: int, undone: int, sign: int) -> None:
    history = book.histories[series.history]
    for at in range(first, history.count):
        change = history.changes[at % len(history.changes)]
        for other in range(_MOST_OTHERS):
            if undone >> other & 1 and history.others[other].step == change.step and change.size:
                change_level(book, series, change.side, change.price, sign * change.size)
