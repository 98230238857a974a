"""Rule 1082(a)(ii)(C): which steps of a series call for an update."""

from collections import Counter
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
    traded: Counter | None  # by side, if the step is of fills alone


def updates_due(steps, percent, decrements):
    """Each as (time, bid, bid size, offer, offer size)."""
    updates = []
    sent_bid = sent_ask = EMPTY
    for step in steps:
        if step.opens:
            sent_bid = sent_ask = EMPTY
        if not step.is_open:
            continue
        if decrements and step.traded:
            sent_bid, sent_ask = decremented(step, sent_bid, sent_ask)
        elif differs(step.bid, sent_bid, percent) or differs(step.ask, sent_ask, percent):
            sent_bid, sent_ask = step.bid, step.ask
        else:
            continue
        updates.append((step.time, *sent_bid, *sent_ask))
    return updates


def decremented(step, sent_bid, sent_ask):
    """The older rule, (C)(4)."""
    sent = {"buy": sent_bid, "sell": sent_ask}
    same_prices = (step.bid.price, step.ask.price) == (sent_bid.price, sent_ask.price)
    if same_prices and all(sent[side].size > size for side, size in step.traded.items()):
        return [Side(price, size - step.traded[side]) for side, (price, size) in sent.items()]
    return step.bid, step.ask


def differs(top, sent, percent):
    if top.price != sent.price or top.size < sent.size:
        return True
    return top.size > sent.size and (top.size - sent.size) * 100 >= percent * sent.size
