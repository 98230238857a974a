"""Orders that display only part of their size. The book holds just that part."""

from firmquote.codecs.events import UNSEQUENCED, Flag, Flaw, Kind
from firmquote.codecs.jit import Record, inner
from firmquote.codecs.jit.hash_table import MISSING, find, forget, store
from firmquote.codecs.order_notes import display_at_most
from .duplicates import is_repeated_fill
from .window import Window, append, report

_SIZE_BITS = 31


@inner
def note_order(window: Window, order: Record) -> None:
    """Its sizes are kept under the order's series, and its price under the series' negative."""
    hidden, sizes = 1 - order.side, find(window.reserves, order.series, order.key)
    if sizes != MISSING and order.size[hidden] == 0:  # A later report need not repeat the terms.
        order.size[hidden], order.price[hidden] = order.size[order.side], sizes >> _SIZE_BITS
        order.size[order.side] = min(order.size[hidden], order.price[hidden])
    _keep(window, order, order.size[hidden], order.price[hidden], order.price[order.side])


@inner
def inherits_display(window: Window, order: Record) -> bool:
    is_silent = order.size[order.side] > 0 and order.size[1 - order.side] == 0
    return bool(is_silent and find(window.reserves, order.series, order.key) != MISSING)


@inner
def limit_display(order: Record, asked: int) -> None:
    """A size that the exchange reports wins over the one asked for, unless none was to be shown."""
    if asked == 0 or order.size[1 - order.side] == 0:
        display_at_most(order, asked)


@inner
def _keep(window: Window, event: Record, left: int, most_shown: int, price: int) -> None:
    if left > 0:
        store(window.reserves, event.series, event.key, most_shown << _SIZE_BITS | left)
        store(window.reserves, -event.series, event.key, price + 1)
    elif window.reserves.usage.count:
        forget(window.reserves, event.series, event.key)
        forget(window.reserves, -event.series, event.key)


@inner
def replenish(window: Window, fill: Record) -> None:
    """Call before a fill joins the window. The order gets what the fill is about to take."""
    sizes = find(window.reserves, fill.series, fill.key)
    if sizes == MISSING or is_repeated_fill(window, fill):
        return
    most_shown, traded = sizes >> _SIZE_BITS, fill.size[fill.side]
    left = max((sizes & ((1 << _SIZE_BITS) - 1)) - traded, 0)
    price = find(window.reserves, -fill.series, fill.key) - 1
    _keep(window, fill, left, most_shown, price)
    if left and traded < most_shown:  # Some exchanges replenish at once, and some when it is gone.
        report(window, Flaw.RESERVE_ORDER, fill)
    order = append(window, fill)
    order.kind, order.span, order.flags = Kind.ORDER, UNSEQUENCED, fill.flags & Flag.CONTINUES
    order.price[fill.side], order.size[fill.side] = price, min(most_shown, left) + traded
