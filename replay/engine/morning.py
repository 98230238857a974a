"""A first guess from the events up to the open, which usually spares a day its second pass."""

from collections.abc import Iterable
from dataclasses import replace

from firmquote.codecs.events import SECOND, Kind
from firmquote.codecs.jit import Rows
from ..evidence.statistics import CaptureStatistics
from ..market.market import Market
from ..market.setup import Setup
from .pipeline import Start
from .revision import with_listings

MOST_EVENTS, MOST_LISTINGS = 500_000, 8_000_000  # The first leaves the listings out.
_OPENING = 300 * SECOND


def after_morning(setup: Setup, start: Start, batches: Iterable[Rows]) -> Start:
    """It stops taking batches once the morning is over."""
    market = Market(setup, start.day, start.assumed)
    captured = CaptureStatistics(market)
    for events in batches:
        captured.push(events)
        listings = captured.count(Kind.LISTING)
        is_long = captured.count(*Kind) - listings > MOST_EVENTS or listings > MOST_LISTINGS
        if is_long or captured.last > market.day.opens + _OPENING:
            break
    assumed = with_listings(start.assumed, market, captured)
    if captured.series["channel"].any() and captured.count(Kind.OPEN):
        assumed = replace(
            assumed, has_feed=assumed.has_feed and captured.count(Kind.DISSEMINATED) > 0
        )
    return replace(start, assumed=assumed)
