"""Cutting a stream into trade dates, and repeating a pass until its assumptions hold."""

from bisect import bisect_left
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from typing import TypeVar

from firmquote.codecs.events import NONE
from firmquote.codecs.jit import Rows
from ..market.calendar import TradeDay, trade_date
from ..market.directed import Directed

Guess = TypeVar("Guess")
Result = TypeVar("Result")

# A guess, then one each for the classes, the other assumptions, the doubts that follow from those,
# a series that missed its open, the feed's gaps, and other orders of the steps.
_MOST_PASSES = 8


@dataclass(frozen=True, kw_only=True)
class Scope:
    # The state after the latest day stored between two dates.
    stored_directed: Callable[[date, date], Directed | None] = lambda _after, _before: None
    dates: Collection[date] | None = None  # None for all
    traced: tuple[str, str] | None = None  # the member and series whose history is wanted
    followed: int = NONE  # the series whose events are wanted


def until_settled(
    attempt: Callable[[Guess], tuple[Result, Guess | None]], guess: Guess, most: int = _MOST_PASSES
) -> Result:
    """Each attempt gives its result, and a better guess if it has disproved its own."""
    for _ in range(most - 1):
        result, revised = attempt(guess)
        if revised is None:
            return result
        guess = revised
        del result  # Otherwise two passes would be in memory at once.
    return attempt(guess)[0]


def by_date(stream: Iterable[Rows]) -> Iterator[tuple[date, Rows]]:
    for events in stream:
        while len(events):
            day = trade_date(int(events["time"][0]))
            count = bisect_left(events["time"], TradeDay(day).end)
            yield day, events[:count]
            events = events[count:]
