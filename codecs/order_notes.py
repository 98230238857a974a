"""What a message says of an order that the order's own event has no room for.

A note is a void event with the flag ORDER_NOTE, at the end of its message. `entry` is the member's
name for the order, `key` the name of an earlier order that is meant, and `condition` a Note.
A request's note has its side, and in the bid's place its price and the most that it displays.
"""

from enum import IntEnum, auto

from .events import OMITTED
from .jit import Record, inner


class Note(IntEnum):
    ASKS_NEW = auto()
    ASKS_CHANGE = auto()
    STANDS = auto()
    ENDED = auto()
    REJECTED = auto()


@inner
def display_at_most(order: Record, shown: int) -> None:
    hidden = 1 - order.side
    left = max(order.size[order.side], order.size[hidden])
    if shown < left:
        order.size[order.side] = order.price[hidden] = shown
        order.size[hidden] = left
    else:
        order.size[hidden] = OMITTED  # It says that it hides nothing.
