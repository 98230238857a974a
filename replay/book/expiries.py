"""Quotes that are valid only until a stated time."""

from firmquote.codecs.events import NEVER, NONE, Kind
from firmquote.codecs.jit import Record, inner
from .state import BookState


@inner
def next_expiry(book: BookState) -> int:
    return int(book.due[0].time) if book.cursor.due else NEVER


@inner
def set_expiry(book: BookState, quote: int, event: Record) -> None:
    """Most quotes are replaced before they expire, so a quote waits in the heap only once."""
    expiry = book.expiries[quote]
    expiry.time = event.other_time if event.other_time < book.rules.day_end else 0
    expiry.source, expiry.offset, expiry.connection = event.source, event.offset, event.connection
    if expiry.time and not 0 < expiry.queued <= expiry.time:
        _queue(book, quote)


@inner
def take_expiry(book: BookState, purge: Record) -> bool:
    """Take the heap's first time. If its quote does expire then, describe that as a purge."""
    time, number = book.due[0].time, book.due[0].quote
    _drop_first(book)
    expiry, quote = book.expiries[number], book.quotes[number]
    if expiry.queued != time:
        return False
    expiry.queued = 0
    if expiry.time > time:
        _queue(book, number)
    if expiry.time != time:
        return False
    purge.kind, purge.time, purge.underlying = Kind.PURGE, time, NONE
    purge.series, purge.badge = quote.series, quote.badge
    purge.source, purge.offset, purge.connection = expiry.source, expiry.offset, expiry.connection
    return True


@inner
def _queue(book: BookState, quote: int) -> None:
    due, at = book.due, book.cursor.due
    time = book.expiries[quote].queued = book.expiries[quote].time
    book.cursor.due += 1
    while at and due[(at - 1) // 2].time > time:
        due[at] = due[(at - 1) // 2]
        at = (at - 1) // 2
    due[at].time, due[at].quote = time, quote


@inner
def _drop_first(book: BookState) -> None:
    book.cursor.due -= 1
    due, count, at = book.due, book.cursor.due, 0
    while 2 * at + 1 < count:
        child = 2 * at + 1
        child += child + 1 < count and due[child + 1].time < due[child].time
        if due[child].time >= due[count].time:
            break
        due[at] = due[child]
        at = child
    due[at] = due[count]
