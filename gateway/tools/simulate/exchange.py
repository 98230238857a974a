"""A plain exchange: the top of each book, and the updates that Rule 1082 calls for.

It is kept apart from the engine so that each is a check on the other.
"""

from typing import TypeAlias

import numpy as np

from .actions import SIDES, Act, Array
from .market import Market

Quote: TypeAlias = tuple[int, int, int, int]  # bid, its size, offer, its size

FIRM, HALTED = ord(" "), ord("T")
UPDATE = np.dtype([(name, "i8") for name in ("time", "series", "type", *SIDES)])

_EMPTY: Quote = (0, 0, 0, 0)
_MITIGATION_PERCENT = 10
_COLUMNS = ("act", "time", "connection", "underlying", "series", "traded")


class Exchange:
    def __init__(self, market: Market) -> None:
        self._market = market
        self._books: list[dict[int, Quote]] = [{} for _ in market.underlying]
        self._sent: dict[int, Quote] = {}  # holds a series only while it is open
        self._updates: list[tuple[int, ...]] = []

    def apply(self, batch: Array) -> Array:
        """Applies the actions, and returns the updates due and a notice for each halted series."""
        quotes = zip(*(batch[name].tolist() for name in SIDES), strict=True)
        rows = zip(*(batch[name].tolist() for name in _COLUMNS), quotes, strict=True)
        quoting, filling = int(Act.QUOTE), (Act.BID_FILL, Act.ASK_FILL)
        for act, time, member, underlying, series, traded, quote in rows:
            if act == quoting:
                self._books[series][member] = quote
                self._step(time, series)
            elif act in filling:
                self._fill(act, member, series, traded)
                self._step(time, series)
            elif act not in (Act.LOGON, Act.LOGOUT):
                for each in self._market.series_of(underlying):
                    self._class_act(act, time, member, each)
        updates, self._updates = self._updates, []
        return np.array(updates, UPDATE)

    def _fill(self, act: int, member: int, series: int, traded: int) -> None:
        bid, bid_size, ask, ask_size = self._books[series][member]
        if act == Act.BID_FILL:
            bid_size -= traded
        else:
            ask_size -= traded
        self._books[series][member] = bid, bid_size, ask, ask_size

    def _class_act(self, act: int, time: int, member: int, series: int) -> None:
        if act == Act.CANCEL:
            del self._books[series][member]
        elif act == Act.OPEN:
            self._sent[series] = _EMPTY
        else:
            del self._sent[series]
        if act == Act.HALT:
            self._books[series].clear()
            self._updates.append((time, series, HALTED, *_EMPTY))
        self._step(time, series)

    def _step(self, time: int, series: int) -> None:
        sent = self._sent.get(series)
        if sent is not None:
            top = _top(self._books[series])
            if top != sent and _is_due(top, sent):
                self._sent[series] = top
                self._updates.append((time, series, FIRM, *top))


def _top(book: dict[int, Quote]) -> Quote:
    best_bid = bid_total = best_ask = ask_total = 0
    for bid, bid_size, ask, ask_size in book.values():
        if bid_size and bid >= best_bid:
            bid_total = bid_size + (bid_total if bid == best_bid else 0)
            best_bid = bid
        if ask_size and (ask <= best_ask or not ask_total):
            ask_total = ask_size + (ask_total if ask == best_ask else 0)
            best_ask = ask
    return best_bid, bid_total, best_ask, ask_total


def _is_due(top: Quote, sent: Quote) -> bool:
    bid, bid_size, ask, ask_size = top
    sent_bid, sent_bid_size, sent_ask, sent_ask_size = sent
    return (
        bid != sent_bid
        or ask != sent_ask
        or _size_is_due(bid_size, sent_bid_size)
        or _size_is_due(ask_size, sent_ask_size)
    )


def _size_is_due(size: int, sent: int) -> bool:
    return size < sent or (size > sent and (size - sent) * 100 >= sent * _MITIGATION_PERCENT)
