"""Rule 1082(a)(ii)(C): which steps of a series call for an update."""

from decimal import Decimal
from typing import NamedTuple


class Side(NamedTuple):
    price: Decimal
    size: int


EMPTY = Side(Decimal(0), 0)


class Step(NamedTuple):
    time: int
    bid: Side
    ask: Side
    is_open: bool
    opens: bool


def updates_due(steps, percent):
    """Each as (time, bid, bid size, offer, offer size)."""
    updates = []
    sent_bid = sent_ask = EMPTY
    for step in steps:
        if step.opens:
            sent_bid = sent_ask = EMPTY
        is_due = differs(step.bid, sent_bid, percent) or differs(step.ask, sent_ask, percent)
        if step.is_open and is_due:
            sent_bid, sent_ask = step.bid, step.ask
            updates.append((step.time, *step.bid, *step.ask))
    return updates


def differs(top, sent, percent):
    if top.price != sent.price or top.size < sent.size:
        return True
    return top.size > sent.size and (top.size - sent.size) * 100 >= percent * sent.size
