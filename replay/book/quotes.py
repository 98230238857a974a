"""Each badge's firm quote in each series: entered, and purged."""

from ...codecs.compiled import Record, inline, inner
from ...codecs.events import ASK, BID, NONE, OMITTED
from ...codecs.index import MISSING, find, store
from .accounts import account_behind, note_first_quote, set_standing
from .directory import find_quote, list_quote
from .doubt import clear_account, clear_purged
from .ladder import add_size
from .legality import in_the_money_width, judge
from .log import Breach, note, show
from .state import Book, Move, Standing
from .steps import take_step


@inner
def enter_quote(book: Book, event: Record) -> None:
    series = book.series[event.series]
    at = find_quote(book, event.badge, event.series)
    quote = book.quotes[at if at != NONE else _first_quote(book, event)]
    was_live = is_live(quote)
    if book.rules.has_doubt:
        clear_account(book, account_behind(book, quote), event.time)
    for side in range(2):
        if event.size[side] != OMITTED or not book.rules.omitted_side_stays:
            set_side(book, series, quote, side, event.price[side], max(event.size[side], 0))
    take_step(book, event.series, Move.QUOTE_OR_ORDER, event)
    if not is_live(quote):
        if was_live:
            set_standing(book, quote, Standing.PURGED, event.time)
        return
    standing = judge(book, series, quote, series.width)
    if standing == quote.standing == Standing.QUOTED:
        return
    is_first = quote.standing == Standing.NEVER_QUOTED
    set_standing(book, quote, standing, event.time)
    if standing != Standing.QUOTED:
        _note_illegal(book, series, quote, event)
    if is_first:
        _note_class_quoted(book, book.names[event.badge].member, series.option_class, event)


@inner
def is_live(quote: Record) -> bool:
    return bool(quote.size[BID] > 0 or quote.size[ASK] > 0)


@inline
def set_side(book: Book, series: Record, quote: Record, side: int, price: int, size: int) -> None:
    add_size(book, series, side, quote.price[side], -quote.size[side])
    add_size(book, series, side, price, size)
    quote.price[side], quote.size[side] = price, size


@inner
def _first_quote(book: Book, event: Record) -> int:
    cursor, series, badge = book.cursor, book.series[event.series], book.names[event.badge]
    held = find(book.holding_index, event.badge, series.option_class)
    if held == MISSING:
        held = cursor.holdings
        cursor.holdings += 1
        store(book.holding_index, event.badge, series.option_class, held)
        book.holdings[held].next_of_badge, badge.first_holding = badge.first_holding, held
    at = cursor.quotes
    cursor.quotes += 1
    quote, holding = book.quotes[at], book.holdings[held]
    quote.series, quote.badge = event.series, event.badge
    list_quote(book.directory, book.quotes, at)
    quote.next_in_series, series.first_quote = series.first_quote, at
    quote.next_in_holding, holding.first_quote = holding.first_quote, at
    return int(at)


@inner
def _note_illegal(book: Book, series: Record, quote: Record, event: Record) -> None:
    limit = book.classes[series.option_class].min_size
    if quote.standing == Standing.TOO_WIDE:
        limit = max(series.width, in_the_money_width(book, series, quote.price[BID]))
    kind = Breach.TOO_WIDE + quote.standing - Standing.TOO_WIDE
    show(note(book, kind, event, event.series, limit), quote)


@inner
def _note_class_quoted(book: Book, member: int, option_class: int, event: Record) -> None:
    if find(book.log.classes_quoted, member, option_class) != MISSING:
        return
    store(book.log.classes_quoted, member, option_class, 1)
    seat = find(book.ledger.seats, member, option_class)
    if seat == MISSING:
        note(book, Breach.UNASSIGNED, event, event.series, 0)
    else:
        note_first_quote(book, option_class, seat, event.time)


@inner
def purge(book: Book, event: Record, cause: int) -> None:
    clear_purged(book, event)
    if event.series != NONE:
        remove(book, book.quotes[find_quote(book, event.badge, event.series)], cause, event)
    elif event.underlying != NONE:
        option_class = book.names[event.underlying].option_class
        _purge_holding(book, find(book.holding_index, event.badge, option_class), cause, event)
    else:
        held = book.names[event.badge].first_holding
        while held != NONE:
            _purge_holding(book, held, cause, event)
            held = book.holdings[held].next_of_badge


@inner
def _purge_holding(book: Book, held: int, cause: int, event: Record) -> None:
    at = book.holdings[held].first_quote
    while at != NONE:
        remove(book, book.quotes[at], cause, event)
        at = book.quotes[at].next_in_holding


@inner
def remove(book: Book, quote: Record, cause: int, event: Record) -> None:
    if is_live(quote):
        for side in range(2):
            set_side(book, book.series[quote.series], quote, side, 0, 0)
        set_standing(book, quote, cause, event.time)
        move = Move.DISCONNECT if cause == Standing.DISCONNECTED else Move.QUOTE_OR_ORDER
        take_step(book, quote.series, move, event)
