"""What members and the exchange do: the one record that the logs and the feed are made from."""

from enum import IntEnum
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .market import Market

Array: TypeAlias = NDArray[Any]

MILLISECOND = 10**6
SECOND = 1000 * MILLISECOND
MINUTE = 60 * SECOND

SIDES = ("bid", "bid_size", "ask", "ask_size")
ORDINARY_DEPTH = 2  # ticks behind the best possible price; nearer prices are kept for faults


class Act(IntEnum):
    QUOTE = 0  # one entry of a MassQuote
    BID_FILL = 1  # a fill repeats the quote that traded
    ASK_FILL = 2
    CANCEL = 3  # this and the next three are for a class
    OPEN = 4
    HALT = 5
    CLOSE = 6
    LOGON = 7
    LOGOUT = 8


ACTION = np.dtype(
    [
        ("time", "i8"),
        ("connection", "i4"),  # a member's number; operations comes after the last member
        ("underlying", "i4"),
        ("series", "i4"),
        *((name, "i4") for name in SIDES),
        ("traded", "i4"),
        ("act", "u1"),
        ("continues", "?"),  # in the same message as the action before
        ("from_exchange", "?"),
    ]
)


def actions(act: Act, time: ArrayLike, connection: ArrayLike, **columns: ArrayLike) -> Array:
    """Builds an array of actions. An argument that is a single value applies to every row."""
    columns |= {"act": act, "time": time, "connection": connection}
    made = np.zeros(np.broadcast_shapes((1,), *map(np.shape, columns.values())), ACTION)
    for name, column in columns.items():
        made[name] = column
    return made


def quotes(
    market: Market,
    time: ArrayLike,
    member: ArrayLike,
    series: Array,
    depth: Array | int = ORDINARY_DEPTH,
) -> Array:
    """Builds quotes for 100 a side, `depth` ticks behind the narrowest market. None can cross."""
    value, tick = market.value[series], market.tick[series]
    return actions(
        Act.QUOTE,
        time,
        member,
        underlying=market.underlying[series],
        series=series,
        bid=value - depth * tick,
        ask=value + (depth + 1) * tick,
        bid_size=100,
        ask_size=100,
    )


def fills(traded_quotes: Array, act: ArrayLike, delay: ArrayLike, size: ArrayLike) -> Array:
    made = traded_quotes.copy()
    made["time"] += delay
    made["act"], made["traded"] = act, size
    made["continues"], made["from_exchange"] = False, True
    return made


def in_order(parts: list[Array]) -> Array:
    """Sorts actions by time and then by connection, which is how a replay breaks ties."""
    # Whole rows are moved as raw bytes, which NumPy does many times faster than field by field.
    raw = np.concatenate([part.view(f"V{ACTION.itemsize}") for part in parts])
    joined = raw.view(ACTION)
    return raw[np.lexsort((joined["connection"], joined["time"]))].view(ACTION)
