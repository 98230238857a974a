"""The history of one account, for `explain`."""

from firmquote.codecs.events import NONE, STATUS_KINDS, Kind
from firmquote.codecs.jit import Record, inner
from .quote_index import find_quote
from .state import BookState

CAPTURED = -1  # in place of a schedule's action
_TOLD = (Kind.QUOTE, Kind.REJECTED, Kind.PURGE, Kind.DISCONNECT, Kind.FILL)
_STATUS = tuple(kind for kind in STATUS_KINDS if kind != Kind.LISTING)


@inner
def trace(book: BookState, event: Record, action: int) -> None:
    """Call after applying an event or an entry of the schedule."""
    cursor, rows = book.cursor, book.log.trace
    account, last = book.ledger.accounts[cursor.traced_account], rows[cursor.trace_rows - 1]
    changed = account.running != last.running or account.role != last.role
    changed |= account.standing != last.standing
    if changed or (action == CAPTURED and _concerns(book, account, event)):
        row = rows[cursor.trace_rows]
        cursor.trace_rows += 1
        row.event, row.action = event, action
        row.running, row.role, row.standing = account.running, account.role, account.standing
        quote = book.quotes[find_quote(book, event.badge, account.series)]
        row.quote_standing = quote.standing
        for side in range(2):
            row.price[side], row.size[side] = quote.price[side], quote.size[side]


@inner
def _concerns(book: BookState, account: Record, event: Record) -> bool:
    is_own = event.kind in _TOLD and book.names[event.badge].member == account.member
    if not (is_own or event.kind in _STATUS):
        return False
    if event.series != NONE:
        return bool(event.series == account.series)
    named = book.names[event.underlying].option_class
    return bool(named == NONE or named == book.series[account.series].option_class)
