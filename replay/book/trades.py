"""Resting orders, and the fills that shrink them and the quotes."""

from firmquote.codecs.events import BID, NONE, REPLACED, Flag
from firmquote.codecs.jit import Record, inner
from firmquote.codecs.jit.hash_table import MISSING, find, forget, store
from .accounts import set_standing
from .breaches import Breach, note
from .levels import add_size
from .quote_index import find_quote
from .quotes import set_side
from .state import BookState, Move, Standing
from .steps import take_fill_step, take_step


@inner
def set_order(book: BookState, event: Record) -> None:
    at = find(book.order_index, event.series, event.key)
    if at != MISSING:
        _shrink_order(book, at, book.orders[at].size, event)
    if event.size[event.side] > 0:
        order = book.orders[_new_order(book, event)]
        order.side, order.price, order.size = (
            event.side,
            event.price[event.side],
            event.size[event.side],
        )
        add_size(book, book.series[event.series], order.side, order.price, order.size)
    take_step(book, event.series, Move.QUOTE_OR_ORDER, event)


@inner
def _new_order(book: BookState, event: Record) -> int:
    cursor = book.cursor
    at = int(cursor.free_order or cursor.orders)
    if cursor.free_order:
        cursor.free_order = book.orders[at].next_free
    else:
        cursor.orders += 1
    store(book.order_index, event.series, event.key, at)
    return at


@inner
def _shrink_order(book: BookState, at: int, amount: int, event: Record) -> None:
    order = book.orders[at]
    add_size(book, book.series[event.series], order.side, order.price, -amount)
    order.size -= amount
    if order.size == 0:
        forget(book.order_index, event.series, event.key)
        order.next_free, book.cursor.free_order = book.cursor.free_order, at


@inner
def fill(book: BookState, event: Record) -> None:
    if event.size[event.side] == 0:
        return
    at = find(book.order_index, event.series, event.key) if event.key != NONE else MISSING
    if at != MISSING:
        side, traded = book.orders[at].side, _traded(book, event, book.orders[at].size)
        _shrink_order(book, at, traded, event)
        take_fill_step(book, side, traded, event)
        return
    quote = book.quotes[find_quote(book, event.badge, event.series)]
    is_replaced = event.flags & Flag.NAMED and quote.key != event.key
    if not (is_replaced or event.condition == REPLACED):  # A newer quote keeps its size.
        _fill_quote(book, quote, event)


@inner
def _fill_quote(book: BookState, quote: Record, event: Record) -> None:
    side = event.side
    price, left = quote.price[side], quote.size[side]
    could_trade = event.price[side] <= price if side == BID else event.price[side] >= price
    if left == 0 or not could_trade:  # the badge was the incoming side of this trade
        return
    traded = _traded(book, event, left)
    set_side(book, book.series[event.series], quote, side, price, left - traded)
    if traded == left and quote.standing == Standing.QUOTED:
        set_standing(book, quote, Standing.EXHAUSTED, event.time)
    take_fill_step(book, side, traded, event)


@inner
def _traded(book: BookState, event: Record, left: int) -> int:
    if event.size[event.side] > left:
        note(book, Breach.OVERFILL, event, event.series, left)
    return min(int(event.size[event.side]), left)
