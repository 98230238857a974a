"""Rule 1082(a)(ii)(C): when an update is due."""

from decimal import Decimal
from enum import IntEnum

from firmquote.codecs.events import ASK, BID
from firmquote.codecs.jit import Record, Rows, inner

Top = tuple[int, int, int, int]  # bid, bid size, offer, offer size
EMPTY: Top = (0, 0, 0, 0)
_MILLION = 1_000_000


class Reason(IntEnum):
    NOT_DUE = 0
    PRICE = 1
    DECREASE = 2
    INCREASE = 3
    TRADE = 4


def millionths(percent: Decimal) -> int:
    """Turn a percentage into the whole number of millionths that kernels compare with."""
    return int(percent * _MILLION / 100)


@inner
def load(stored: Rows) -> Top:
    return stored[0], stored[1], stored[2], stored[3]


@inner
def save(stored: Rows, top: Top) -> None:
    stored[0], stored[1], stored[2], stored[3] = top


@inner
def differ(first: Top, second: Top) -> bool:
    """Compare two tops without a branch, which the processor would often mispredict."""
    bid = (first[0] != second[0]) | (first[1] != second[1])
    return bid | (first[2] != second[2]) | (first[3] != second[3])


@inner
def shown_by(message: Record) -> Top:
    """A side with no size is empty, whatever its price, and a 0.00 bid adds nothing."""
    bid, bid_size = message.price[BID], int(message.size[BID])
    ask, ask_size = message.price[ASK], int(message.size[ASK])
    if bid == 0 or bid_size == 0:
        bid = bid_size = 0
    return bid, bid_size, ask if ask_size else 0, ask_size


@inner
def reason_due(last: Top, top: Top, threshold: int) -> int:
    """Say why an update is due. It has no branch, which the processor would mispredict."""
    grew = _grew(last[1], top[1], threshold) | _grew(last[3], top[3], threshold)
    reason = Reason.INCREASE.value if grew else Reason.NOT_DUE.value
    reason = Reason.DECREASE.value if (top[1] < last[1]) | (top[3] < last[3]) else reason
    return Reason.PRICE.value if (top[0] != last[0]) | (top[2] != last[2]) else reason


@inner
def update_due(last: Top, top: Top, traded: Rows, threshold: int) -> tuple[int, Top]:
    """Why an update is due, and what it shows. `traded` is 0 unless the older rule applies."""
    bought, sold = traded[BID], traded[ASK]
    if bought == 0 and sold == 0:
        reason = reason_due(last, top, threshold)
        return reason, last if reason == Reason.NOT_DUE else top
    if top[0] != last[0] or top[2] != last[2]:
        return Reason.PRICE.value, top
    if (bought and bought >= last[1]) or (sold and sold >= last[3]):
        return Reason.TRADE.value, top
    return Reason.TRADE.value, (last[0], last[1] - bought, last[2], last[3] - sold)


@inner
def _grew(last: int, size: int, threshold: int) -> bool:
    return (size > last) & ((size - last) * _MILLION >= last * threshold)
