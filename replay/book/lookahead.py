"""Fetching what coming quotes will need. The book waits on memory far more than it computes."""

from ...codecs.compiled import Rows, inline
from ...codecs.events import Kind
from ...codecs.instructions import prefetch
from .directory import expect_quote, expect_slot
from .ladder import TOP_RUNGS
from .state import Book

_LEAD = 8  # events; each stage reads what the stage before it fetched


@inline
def fetch_ahead(book: Book, events: Rows, at: int) -> None:
    if at + 3 * _LEAD >= len(events):
        return
    far, near = events[at + 3 * _LEAD], events[at + _LEAD]
    prefetch(events, at + 5 * _LEAD)
    if far.kind != Kind.DISSEMINATED:
        expect_slot(book, far.badge, far.series)
        prefetch(book.series, far.series)
    if near.kind == Kind.DISSEMINATED:
        return
    expect_quote(book, near.badge, near.series)
    for side in range(2):
        ladder = book.series[near.series].ladders[side]
        prefetch(book.levels, ladder.start + ladder.count - 1)
        prefetch(book.levels, ladder.start + ladder.count - TOP_RUNGS)
