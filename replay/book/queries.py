"""Questions that read the book and do not change it."""

from firmquote.codecs.jit import Record, Rows, by_reference, kernel
from ..opening.valid_width import is_valid_width
from .legality import judge
from .state import BookState


@kernel
def judge_unentered(state: BookState, quote: Record) -> int:
    book = by_reference(state)
    return judge(book, book.series[quote.series], quote, book.series[quote.series].width)


@kernel
def mark_valid_width(state: BookState, quotes: Rows, marks: Rows) -> None:
    book = by_reference(state)
    for at in range(len(quotes) if len(book.valid_widths) else 0):
        series = quotes[at].series
        multiplier = book.log.openings[series].multiplier
        marks[at] = is_valid_width(book, book.series[series], quotes[at], multiplier)
