"""Prefetching what the next quotes will need. The book mostly waits on memory."""

from firmquote.codecs.events import Kind
from firmquote.codecs.jit import Rows, inline
from firmquote.codecs.jit.intrinsics import prefetch
from .levels import TOP_LEVELS
from .quote_index import expect_quote, expect_slot
from .state import BookState

_LEAD = 8  # events; each stage reads what the stage before it fetched


@inline
def fetch_ahead(book: BookState, events: Rows, at: int) -> None:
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
        side_levels = book.series[near.series].sides[side]
        prefetch(book.levels, side_levels.start + side_levels.count - 1)
        prefetch(book.levels, side_levels.start + side_levels.count - TOP_LEVELS)
