"""Steps: the changes to an open series after each of which an update may be due."""

from firmquote.codecs.events import ASK, BID
from firmquote.codecs.jit import Record, inline, inner
from .levels import write_top
from .reordering import add_reorderings, stamp_changes
from .state import BookState, Move


@inline
def take_step(book: BookState, number: int, move: int, event: Record) -> None:
    """Record the series' top, in a new step or in the one that this event belongs to."""
    series, cursor = book.series[number], book.cursor
    if not series.status.is_open and move != Move.SHUT:
        if series.history:
            stamp_changes(book, series, -1 - book.histories[series.history].count, event)
        return
    at = series.step - 1 - cursor.first_step
    if move == Move.QUOTE_OR_ORDER or at < 0 or not _belongs(book.steps[at], move, event):
        at = cursor.steps
        cursor.steps += 1
        series.step = cursor.first_step + cursor.steps
        step = book.steps[at]
        step.time, step.source, step.offset = event.time, event.source, event.offset
        step.series, step.connection, step.move = number, event.connection, move
        step.traded[BID] = step.traded[ASK] = 0
    write_top(book, series, book.steps[at])
    if series.history:
        add_reorderings(book, series, book.steps[at])


@inner
def _belongs(step: Record, move: int, event: Record) -> bool:
    if move == Move.DISCONNECT:
        return bool((step.time, step.move, step.connection) == (event.time, move, event.connection))
    return bool(move == Move.FILL and step.time == event.time)


@inner
def take_fill_step(book: BookState, side: int, traded: int, event: Record) -> None:
    take_step(book, event.series, Move.FILL, event)
    series = book.series[event.series]
    if series.status.is_open:
        book.steps[series.step - 1 - book.cursor.first_step].traded[side] += traded
