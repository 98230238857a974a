"""Each badge's firm quote in each series: entered, and purged."""

from firmquote.codecs.events import ASK, BID, EXCHANGES_PURGE, FIRMS_PURGE, NONE, OMITTED, Flag
from firmquote.codecs.jit import Record, inline, inner
from firmquote.codecs.jit.hash_table import MISSING, find, store
from ..evidence.tracking import doubt_quote, may_lack_ack, note_purge, note_quote
from .accounts import note_first_quote, set_standing
from .breaches import Breach, note, show
from .expiries import set_expiry
from .legality import in_the_money_width, judge
from .levels import add_size
from .quote_index import find_quote, list_quote
from .state import BookState, Move, Standing
from .steps import take_step


@inner
def enter_quote(book: BookState, event: Record) -> None:
    at = find_quote(book, event.badge, event.series)
    at = at if at != NONE else _first_quote(book, event)
    quote = book.quotes[at]
    counted, quote.key = quote.standing == Standing.QUOTED, event.key
    if book.cursor.has_expiries:
        set_expiry(book, at, event)
    _replace_quote(book, quote, event)
    if book.rules.layers:
        note_quote(book, quote, event, counted)


@inline
def _replace_quote(book: BookState, quote: Record, event: Record) -> None:
    series, was_live = book.series[event.series], is_live(quote)
    for side in range(2):
        if event.size[side] != OMITTED or not book.rules.omitted_side_stays:
            set_side(book, series, quote, side, event.price[side], max(event.size[side], 0))
    take_step(book, event.series, Move.QUOTE_OR_ORDER, event)
    if not is_live(quote):
        if was_live:
            set_standing(book, quote, Standing.CANCELLED, event.time)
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
def set_side(
    book: BookState, series: Record, quote: Record, side: int, price: int, size: int
) -> None:
    add_size(book, series, side, quote.price[side], -quote.size[side])
    add_size(book, series, side, price, size)
    quote.price[side], quote.size[side] = price, size


@inner
def _first_quote(book: BookState, event: Record) -> int:
    cursor, series, badge = book.cursor, book.series[event.series], book.names[event.badge]
    held = find(book.class_quote_index, event.badge, series.option_class)
    if held == MISSING:
        held = cursor.class_quotes
        cursor.class_quotes += 1
        store(book.class_quote_index, event.badge, series.option_class, held)
        book.class_quotes[held].next_of_badge, badge.first_class_quotes = (
            badge.first_class_quotes,
            held,
        )
    at = cursor.quotes
    cursor.quotes += 1
    quote, of_class = book.quotes[at], book.class_quotes[held]
    quote.series, quote.badge = event.series, event.badge
    list_quote(book.quote_index, book.quotes, at)
    quote.next_in_series, series.first_quote = series.first_quote, at
    quote.next_of_class, of_class.first_quote = of_class.first_quote, at
    return int(at)


@inner
def _note_illegal(book: BookState, series: Record, quote: Record, event: Record) -> None:
    limit = book.classes[series.option_class].min_size
    if quote.standing == Standing.TOO_WIDE:
        limit = max(series.width, in_the_money_width(book, series, quote.price[BID]))
    kind = Breach.TOO_WIDE + quote.standing - Standing.TOO_WIDE
    show(note(book, kind, event, event.series, limit), quote)


@inner
def _note_class_quoted(book: BookState, member: int, option_class: int, event: Record) -> None:
    if find(book.log.classes_quoted, member, option_class) != MISSING:
        return
    store(book.log.classes_quoted, member, option_class, 1)
    assignment = find(book.ledger.assignment_index, member, option_class)
    if assignment == MISSING:
        note(book, Breach.UNASSIGNED, event, event.series, 0)
    else:
        note_first_quote(book, option_class, assignment, event.time)


@inner
def purge_cause(book: BookState, event: Record) -> int:
    if event.flags & FIRMS_PURGE:
        return Standing.CANCELLED.value
    name = book.names[event.badge]
    # What the exchange reports may only be its ack of a cancel that the capture has lost.
    may_be_ack = book.ledger.members[name.member].lost_cancels & name.bit
    if event.flags & EXCHANGES_PURGE and not may_be_ack:
        return Standing.EXCHANGE_PURGED.value
    return Standing.PURGED.value


@inner
def purge(book: BookState, event: Record, cause: int) -> None:
    if not event.flags & Flag.NAMED:
        note_purge(book, event)
    if event.series != NONE:
        _purge_quote(book, book.quotes[find_quote(book, event.badge, event.series)], cause, event)
    elif event.underlying != NONE:
        option_class = book.names[event.underlying].option_class
        _purge_class(book, find(book.class_quote_index, event.badge, option_class), cause, event)
    else:
        held = book.names[event.badge].first_class_quotes
        while held != NONE:
            _purge_class(book, held, cause, event)
            held = book.class_quotes[held].next_of_badge


@inner
def _purge_class(book: BookState, held: int, cause: int, event: Record) -> None:
    at = book.class_quotes[held].first_quote
    while at != NONE:
        _purge_quote(book, book.quotes[at], cause, event)
        at = book.quotes[at].next_of_class


@inner
def _purge_quote(book: BookState, quote: Record, cause: int, event: Record) -> None:
    is_named = event.flags & Flag.NAMED != 0
    if is_named and quote.key == event.key and may_lack_ack(book, event.badge):
        doubt_quote(book, event.badge, quote.series, event.time)
    if not is_named or quote.key == event.key:
        remove(book, quote, cause, event)


@inner
def remove(book: BookState, quote: Record, cause: int, event: Record) -> None:
    if is_live(quote):
        for side in range(2):
            set_side(book, book.series[quote.series], quote, side, 0, 0)
        set_standing(book, quote, cause, event.time)
        move = Move.DISCONNECT if cause == Standing.DISCONNECTED else Move.QUOTE_OR_ORDER
        take_step(book, quote.series, move, event)
