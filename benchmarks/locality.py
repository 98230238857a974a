"""What a class's purge and an underlying's tick cost the book, as the rest of the market grows."""

import time
from datetime import date
from statistics import median

import numpy as np
import polars as pl
from timing import hardware

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.events import DOLLAR, Kind, blank_events
from firmquote.codecs.jit import Rows, joined
from firmquote.configs.load import load_settings
from firmquote.replay.engine.assumptions import Assumptions
from firmquote.replay.engine.live import LiveDay
from firmquote.replay.engine.pipeline import Start
from firmquote.replay.market.calendar import TradeDay
from firmquote.replay.market.reference import Assignment, Reference
from firmquote.replay.market.setup import Setup

DAY = TradeDay(date(2018, 6, 14))
PER_CLASS, ROUNDS, TICKS, REPEATS = 300, 2_000, 600_000, 9


def events_of(kind: Kind, count: int, **fields: object) -> Rows:
    events = blank_events(count)
    events["kind"], events["time"] = kind, DAY.opens
    events["price"], events["size"] = (DOLLAR, 2 * DOLLAR), 10
    for name, value in fields.items():
        events[name] = value
    return events


def nanoseconds_each(day: LiveDay, events: Rows, count: int) -> float:
    def once() -> float:
        events["time"] += 1
        start = time.perf_counter_ns()
        for _ in day.book.push(events):
            pass
        return (time.perf_counter_ns() - start) / count

    return median(once() for _ in range(REPEATS))


def costs(classes: int) -> tuple[float, float]:
    """One badge quotes every series. The first class alone is purged, quoted again, and ticks."""
    names = [f"Z{number}A" for number in range(classes)]
    symbols = [f"{name:6}180720C{1000 * (1 + at):08}" for name in names for at in range(PER_CLASS)]
    listed = pl.DataFrame({"series": symbols, "underlying": np.repeat(names, PER_CLASS)})
    reference = Reference(
        series=listed.with_columns(
            quarterly=False, adjusted=False, added=pl.lit(None, pl.Date), id=pl.lit(None, pl.String)
        ),
        assignments=tuple(
            Assignment(member="MM", underlying=name, role="market_maker") for name in names
        ),
    )
    catalog = Catalog()
    setup = Setup(load_settings(), reference, catalog, [])
    badge, underlying = catalog.name_numbers(pl.Series(["MM", names[0]]))
    quotes = events_of(
        Kind.QUOTE, len(symbols), badge=badge, series=catalog.series_numbers(listed["series"])
    )
    day = LiveDay(setup, Start(DAY, Assumptions(has_book=True, has_feed=False), {}))
    day.push(joined([events_of(Kind.OPEN, 1), quotes]))
    purge = events_of(Kind.PURGE, 1, badge=badge, underlying=underlying)
    return (
        nanoseconds_each(day, joined([purge, quotes[:PER_CLASS]] * ROUNDS), ROUNDS),
        nanoseconds_each(day, events_of(Kind.UNDERLYING, TICKS, underlying=underlying), TICKS),
    )


def main() -> None:
    print(f"{hardware()}.\n")
    print(
        f"| Series quoted | Purge and requote {PER_CLASS} series, µs | An underlying's tick, ns |"
    )
    print("|--:|--:|--:|")
    for classes in (1, 100, 5_000):
        purge, tick = costs(classes)
        print(f"| {classes * PER_CLASS:,} | {purge / 1000:.1f} | {tick:.0f} |")


if __name__ == "__main__":
    main()
