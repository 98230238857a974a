"""Looking into the book without changing it."""

from ...codecs.compiled import Record, Rows, by_reference, kernel
from .legality import judge
from .opening import is_valid_width
from .state import Book


@kernel
def judge_unentered(state: Book, quote: Record) -> int:
    book = by_reference(state)
    return judge(book, book.series[quote.series], quote, book.series[quote.series].width)


@kernel
def mark_valid_width(state: Book, quotes: Rows, marks: Rows) -> None:
    book = by_reference(state)
    for at in range(len(quotes) if len(book.valid_widths) else 0):
        series = quotes[at].series
        multiplier = book.log.openings[series].multiplier
        marks[at] = is_valid_width(book, book.series[series], quotes[at], multiplier)
