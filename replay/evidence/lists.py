"""Whether the lists and the captures show every series that a member owes."""

import numpy as np
import polars as pl

from firmquote.codecs.events import NEVER, SECOND, Kind
from firmquote.codecs.jit import Rows
from ..book.state import BookState
from ..market.market import Market
from ..text import some_of
from .lacks import Lack
from .statistics import CaptureStatistics

_STATE_IT = "or state all_series_quoted"
_OPENING = 900 * SECOND  # Series that open later than this after the first are rare.


def classes_of(market: Market, series: Rows) -> set[str]:
    return set(market.describe(series)["underlying"].unique())


def unlisted_series(market: Market, captured: CaptureStatistics) -> frozenset[int]:
    """The series of assigned classes that the captures show to exist, and series.csv lacks."""
    if market.reference.series is None:
        return frozenset()
    beyond = captured.series_beyond(market.setup.given_series["number"], "exists")
    found = market.describe(beyond[~captured.series["listed"][beyond]])
    assigned = pl.col("underlying").is_in(list({name for _, name in market.roles}))
    return frozenset(found.filter(assigned)["number"])


def unseen_classes(market: Market, captured: CaptureStatistics, lost_from: int) -> dict[str, Lack]:
    """The assigned classes that may have series which nothing names.

    `lost_from` is when a status message, such as a listing or an open, may first have been lost.
    """
    assigned = {name for _, name in market.roles}
    if market.settings.stated.all_series_quoted or not assigned:
        return {}
    if market.reference.assignments is None:
        missing = "there is no assignments.csv, so classes that were never quoted cannot be seen"
        return dict.fromkeys(assigned, Lack(missing, f"add assignments.csv, {_STATE_IT}"))
    given = market.setup.given_series["number"].to_numpy()
    unknown = assigned - classes_of(market, given)
    if market.reference.series is not None:
        unknown &= classes_of(market, np.flatnonzero(captured.series["exists"]))
    if (
        lost_from
        > max(
            market.day.opens, captured.last_of(Kind.LISTING), captured.first_of(Kind.OPEN) % NEVER
        )
        + _OPENING
    ):
        unknown -= classes_of(
            market, np.flatnonzero(captured.series["listed"] | captured.series["opened"])
        )
    names = some_of(sorted(unknown))
    missing = f"no list gives the series of {names}, so those never quoted cannot be seen"
    return dict.fromkeys(unknown, Lack(missing, f"list them in series.csv, {_STATE_IT}"))


def unopened_classes(market: Market, book: BookState) -> list[str]:
    """The assigned classes of which no series opened, while others did."""
    if not book.cursor.saw_opening:
        return []
    status = book.series["status"][market.accounted["number"].to_numpy()]
    opened = market.accounted["underlying"].filter(status["has_opened"] | status["is_open"])
    listed = set(market.accounted["underlying"].unique()) - set(opened.unique())
    return sorted(listed & {name for _, name in market.roles})
