"""Reference files filled in from the captures.

They can hold only what was captured, so each row is marked, and a marked file is not used.
"""

from collections import Counter
from collections.abc import Mapping

import polars as pl

from firmquote.codecs.table import spreadsheet_text
from firmquote.replay.engine.day_pass import DayResult
from firmquote.replay.market.reference import Reference
from ...drivers.batch.replayer import Replayer
from ...inputs.reference import UNREVIEWED

TO_CHECK = {
    "series.csv": "add the series that were never quoted, and mark the quarterly ones",
    "assignments.csv": "add the classes that were never quoted, and correct each role",
    "badges.csv": "give each badge its member, and add any badge that did not quote",
}


class Drafts:
    """Show it each day's result, and then ask for the files."""

    def __init__(self) -> None:
        self.reference = Reference()
        self._series: list[pl.DataFrame] = []
        self._classes: set[tuple[str, str]] = set()  # with the member of each

    def take(self, replay: Replayer, result: DayResult) -> None:
        market, self.reference = result.market, replay.setup.reference
        added = pl.when("intraday_add").then(pl.lit(market.day.date, pl.Date)).alias("added")
        self._series.append(market.listed.select("series", "underlying", "adjusted", added))
        self._classes |= set(market.roles)

    def members(self, senders: Mapping[str, set[str]]) -> dict[str, str]:
        """A badge that no list places is laid to its sender, if that has others too."""
        listed = self.reference.members
        named = {*listed.values(), *(row.member for row in self.reference.assignments or ())}
        guessed = {
            badge: min(firms) if len(firms) == 1 and badge not in named else badge
            for badge, firms in senders.items()
        }
        badges = Counter(guessed.values())
        return {
            badge: listed.get(badge, firm if badges[firm] > 1 or firm in named else badge)
            for badge, firm in guessed.items()
        }

    def files(self, senders: Mapping[str, set[str]]) -> dict[str, pl.DataFrame]:
        """Those that the session lacks, and that have a row."""
        members, found = self.members(senders), {}
        if self._series and self.reference.series is None:
            series = pl.concat(self._series).unique("series", keep="first", maintain_order=True)
            found["series.csv"] = series.sort("underlying", "series").select(
                "series",
                "underlying",
                quarterly=pl.lit(None, pl.String),
                adjusted=pl.when("adjusted").then(pl.lit("yes")).otherwise(pl.lit("no")),
                added="added",
            )
        if self.reference.assignments is None:
            firms = {} if self.reference.members else members
            rows = sorted({(firms.get(member, member), name) for member, name in self._classes})
            found["assignments.csv"] = _frame(rows, "member", "underlying").with_columns(
                role=pl.lit("market_maker"),
                **{name: pl.lit(None, pl.Date) for name in ("from", "to")},
            )
        if not self.reference.members:
            found["badges.csv"] = _frame(sorted(members.items()), "badge", "member")
        return {name: frame for name, frame in found.items() if frame.height}


def draft_text(frame: pl.DataFrame) -> str:
    marked = frame.with_columns(
        spreadsheet_text(pl.col(name)).alias(name) for name in _texts(frame)
    )
    return marked.with_columns(pl.lit("yes").alias(UNREVIEWED)).write_csv()


def _texts(frame: pl.DataFrame) -> list[str]:
    return frame.select(pl.col(pl.String)).columns


def _frame(rows: list[tuple[str, str]], *columns: str) -> pl.DataFrame:
    return pl.DataFrame(rows, dict.fromkeys(columns, pl.String), orient="row")
