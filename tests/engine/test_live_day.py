"""The engine's live face."""

from datetime import date

import polars as pl
from support.writing import CALL, PUT, ns

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.events import DOLLAR, Kind, blank_events
from firmquote.configs.load import load_settings
from firmquote.replay.duty.remaining import time_left_by_role
from firmquote.replay.engine.assumptions import Assumptions
from firmquote.replay.engine.live import LiveDay
from firmquote.replay.engine.pipeline import Start
from firmquote.replay.market.calendar import TradeDay
from firmquote.replay.market.reference import SERIES_SCHEMA, Assignment, Reference
from firmquote.replay.market.setup import Setup


def times(live, now):
    found = time_left_by_role(live.book.state, live.market, now)
    return {key: (row.quoted, row.eligible) for key, row in found.items()}


def test_a_live_day_shows_its_quotes_and_its_time_so_far():
    series = pl.DataFrame(
        [(name, "XYZ", False, False, None, None) for name in (CALL, PUT)],
        SERIES_SCHEMA,
        orient="row",
    )
    assignment = Assignment(member="MM", underlying="XYZ", role="specialist")
    catalog = Catalog()
    session = Setup(
        load_settings(), Reference(series=series, assignments=(assignment,)), catalog, []
    )
    assumed = Assumptions(has_book=True, has_feed=False)
    live = LiveDay(session, Start(TradeDay(date(2018, 6, 14)), assumed, {}))
    events = blank_events(3)
    events["time"], events["kind"] = [ns(0), ns(10), ns(400)], [Kind.OPEN, Kind.QUOTE, Kind.PURGE]
    events["badge"][1:] = catalog.name_numbers(pl.Series(["MM"]))
    events["series"][1], events["size"][1] = catalog.series_numbers(pl.Series([CALL]))[0], 5
    events["price"][1] = DOLLAR, 2 * DOLLAR
    assert live.judge(events[1]) == "quoted"
    live.push(events[:2])
    assert live.quotes().select("series", "standing", "valid_width").rows() == [
        (CALL, "quoted", False)
    ]
    assert times(live, ns(30)) == {("MM", "specialist"): (20 * 10**9, 60 * 10**9)}
    live.push(events[2:])
    assert times(live, ns(500)) == {("MM", "specialist"): (390 * 10**9, 1000 * 10**9)}
