"""Whether the lists and the captures show every series that a member owes."""

import numpy as np
import polars as pl

from firmquote.codecs.events import NEVER, SECOND, Kind
from firmquote.codecs.jit import Rows
from firmquote.codecs.symbols import expiry_of
from ..book.state import BookState
from ..market.market import Market
from ..text import some_of
from .lacks import Lack
from .statistics import CaptureStatistics

_FRIDAY = 5
_STATE_IT = "or state all_series_quoted"
NO_ASSIGNMENTS = Lack(
    "there is no assignments.csv, so classes that were never quoted cannot be seen",
    f"add assignments.csv, {_STATE_IT}",
)
_OPENING = 900 * SECOND  # Series that open later than this after the first are rare.


def or_review(file: str, market: Market, lack: Lack) -> Lack:
    """The lack of a file, worded for one that is there as a draft."""
    if file not in market.reference.drafts:
        return lack
    missing = f"{file} is an unreviewed draft, so what was never quoted cannot be seen"
    return Lack(missing, f"check {file}, and delete its column 'unreviewed'")


def classes_of(market: Market, series: Rows) -> set[str]:
    return set(market.describe(series)["underlying"].unique())


def unlisted_series(market: Market, captured: CaptureStatistics) -> frozenset[int]:
    """The series of assigned classes that the captures show to exist, and series.csv lacks."""
    if market.reference.series is None:
        return _may_be_quarterly(market, captured)
    beyond = captured.series_beyond(market.setup.given_series["number"], "exists")
    found = market.describe(beyond[~captured.series["listed"][beyond]])
    assigned = pl.col("underlying").is_in(list({name for _, name in market.roles}))
    return frozenset(found.filter(assigned)["number"])


def _may_be_quarterly(market: Market, captured: CaptureStatistics) -> frozenset[int]:
    """No directory marks a quarterly series, which expires on a quarter's last business day."""
    duties = market.settings.roles
    exempting = {
        name
        for (_, name), role in market.roles.items()
        if (duty := duties[role]) and "quarterly" in duty.exempt
    }
    found, expiry = (
        market.describe(np.flatnonzero(captured.series["tick"])),
        expiry_of(pl.col("series")),
    )
    # Good Friday can make it a Thursday.
    days_left = (expiry.dt.month_end() - expiry).dt.total_days()
    is_last = (days_left == 0) | ((expiry.dt.weekday() == _FRIDAY) & (days_left <= 2))
    is_last |= (expiry.dt.weekday() == _FRIDAY - 1) & (expiry.dt.month() == 3) & (days_left <= 3)
    is_in_question = (
        is_last & (expiry.dt.month() % 3 == 0) & pl.col("underlying").is_in(list(exempting))
    )
    return frozenset(found.filter(is_in_question)["number"])


def unseen_classes(
    market: Market, captured: CaptureStatistics, lost_from: int, whole: list[int]
) -> dict[str, Lack]:
    """The assigned classes that may have series which nothing names.

    `lost_from` is when a status message, such as a listing or an open, may first have been lost.
    `whole` has the connections that have lost nothing.
    """
    assigned = {name for _, name in market.roles}
    if market.settings.stated.all_series_quoted or not assigned:
        return {}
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
    unknown -= classes_of(
        market,
        np.flatnonzero(captured.series["listed"] & np.isin(captured.series["listed_on"], whole)),
    )
    names = some_of(sorted(unknown))
    missing = f"no list gives the series of {names}, so those never quoted cannot be seen"
    lack = Lack(missing, f"list them in series.csv, {_STATE_IT}")
    return dict.fromkeys(unknown, or_review("series.csv", market, lack))


def unopened_classes(market: Market, book: BookState, captured: CaptureStatistics) -> list[str]:
    """The assigned classes of which no series opened, while others did.

    Where a captured channel gives a class's status, its silence says that the class stayed shut.
    """
    if not book.cursor.saw_opening:
        return []
    status = book.series["status"][market.accounted["number"].to_numpy()]
    opened = market.accounted["underlying"].filter(status["has_opened"] | status["is_open"])
    listed = set(market.accounted["underlying"].unique()) - set(opened.unique())
    listed -= classes_of(market, np.flatnonzero(captured.series["channel"]))
    return sorted(listed & {name for _, name in market.roles})
