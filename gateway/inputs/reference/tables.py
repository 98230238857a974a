"""What each reference file means."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import time
from decimal import Decimal
from functools import partial
from itertools import combinations
from typing import Any, get_args

import polars as pl

from firmquote.codecs.table import spellings
from firmquote.codecs.table.cells import Cells, column_named, nearest_column
from firmquote.codecs.table.times import dates, times
from firmquote.configs.settings import MAX_MITIGATION_PERCENT, ClassKind, ExclusionReason
from firmquote.replay.market.reference import (
    SERIES_SCHEMA,
    Assignment,
    ClassTerms,
    DirectedSpell,
    Exclusion,
    Relief,
)
from .file import agreed, contradiction, names, symbols, underlyings

_ROLES = {
    **dict.fromkeys(("specialist", "remote_specialist", "lmm", "pmm", "dpm"), "specialist"),
    **dict.fromkeys(("lead_market_maker", "remote_lead_market_maker", "rlmm"), "specialist"),
    **dict.fromkeys(("primary_market_maker", "designated_primary_market_maker"), "specialist"),
    **dict.fromkeys(("market_maker", "sqt", "rsqt", "mm", "cmm"), "market_maker"),
    **dict.fromkeys(("competitive_market_maker", "registered_market_maker"), "market_maker"),
    **dict.fromkeys(("streaming_quote_trader", "remote_streaming_quote_trader"), "market_maker"),
}
_FLAGS = {
    **dict.fromkeys(("yes", "y", "true", "t", "1", "1.0"), True),
    **dict.fromkeys(("no", "n", "false", "f", "0", "0.0"), False),
}
_QUARTERLY = _FLAGS | {"quarterly": True, "q": True}
_QUARTERLY |= dict.fromkeys(("standard", "regular", "monthly", "weekly", "daily", "leaps"), False)
_QUARTERLY |= dict.fromkeys(("leap", "eom", "end_of_month", "s", "r", "m", "w", "d", "l"), False)
_DECIMALS = 4
_MAX_MULTIPLIER = 1000
_OPENING = time(9, 30)


def series_list(cells: Cells) -> pl.DataFrame:
    adjusted = cells.choices("adjusted", _FLAGS, pl.Boolean())
    listed = pl.DataFrame(
        {
            "series": symbols(cells),
            "underlying": underlyings(cells),
            "quarterly": cells.choices("quarterly", _QUARTERLY, pl.Boolean()).fill_null(False),
            "adjusted": adjusted.fill_null(False) if "adjusted" in cells else adjusted,
            "added": dates(cells, "added"),
            "id": cells.text("id"),
        },
        schema=SERIES_SCHEMA,
    )
    if listed["series"].n_unique() == listed.height:
        return listed
    distinct = listed.with_row_index().unique(listed.columns, keep="first", maintain_order=True)
    repeated = distinct.filter(~pl.col("series").is_first_distinct())
    if repeated.height:
        earlier = (listed["series"] == repeated["series"][0]).arg_true()[0]
        contradiction(cells, repeated["index"][0], "series", earlier)
    return distinct.drop("index")


def assignments(cells: Cells, roles: Collection[str] = ()) -> tuple[Assignment, ...]:
    directed = cells.text("role").str.to_lowercase().str.starts_with("directed")
    directed &= ~cells.text("role").str.to_lowercase().is_in([role.lower() for role in roles])
    cure = "assign the member as market_maker, and list it in directed.csv"
    cells.refuse(directed, "role", f"is not an assignment; {cure}")
    # A column headed Assigned or Removed may say only whether, and not when.
    says = {"from": ["y", "yes", "true"], "to": ["n", "no", "false"]}
    dated = {name: ~cells.text(name).str.to_lowercase().is_in(says[name]) for name in says}
    first, last = _date_span(cells.where(dated))
    rows = _rows(
        member=names(cells, "member"),
        underlying=underlyings(cells),
        role=cells.each("role", cells.text("role"), partial(_role, roles), pl.String()),
        first=first,
        last=last,
    )
    return tuple(dict.fromkeys(Assignment(**row) for row in rows))


def _role(own: Collection[str], text: str) -> str:
    """An unknown role is never likened to a market maker's, whose duty may be lower."""
    meanings = _ROLES | {role: role for role in own}
    if known := column_named(text, meanings):
        return meanings[known]
    is_near = nearest_column(text, ["specialist"], 0.7)
    cure = "did you mean 'specialist'?" if is_near else "see which duty it has, and write that role"
    raise ValueError(f"is not a known role; {cure}")


def is_specialist(text: str) -> bool:
    return _ROLES.get(column_named(text, _ROLES) or "") == "specialist"


def members(cells: Cells) -> dict[str, str]:
    return agreed(cells, "badge", zip(names(cells, "badge"), names(cells, "member"), strict=True))


def classes(cells: Cells) -> dict[str, ClassTerms]:
    min_size = cells.sizes("min_size")
    cells.refuse(min_size == 0, "min_size", "is no size; write 1 or more")
    rows = _rows(
        min_size=min_size,
        mitigation_percent=_decimals(cells, "mitigation_percent", MAX_MITIGATION_PERCENT, "%"),
        tick=_words(cells, "tick", ("nickel", "penny", "all_penny")),
        closes=cells.each("closes", cells.text("closes"), _closing_time, pl.Time()),
        kind=_words(cells, "kind", get_args(ClassKind)),
    )
    terms = (ClassTerms(**row, stated=frozenset(row)) for row in rows)
    return agreed(cells, "underlying", zip(underlyings(cells), terms, strict=True))


def exclusions(cells: Cells) -> tuple[Exclusion, ...]:
    start, end = _time_span(cells)
    rows = _rows(
        reason=_words(cells, "reason", get_args(ExclusionReason)),
        start=start,
        end=end,
        member=names(cells, "member"),
        underlying=underlyings(cells),
        series=symbols(cells),
    )
    return tuple(dict.fromkeys(Exclusion(**row) for row in rows))


def directed(cells: Cells) -> tuple[DirectedSpell, ...]:
    start, end = _time_span(cells)
    rows = _rows(member=names(cells, "member"), start=start, end=end, underlying=underlyings(cells))
    return tuple(dict.fromkeys(DirectedSpell(**row) for row in rows))


def relief(cells: Cells) -> tuple[Relief, ...]:
    first, last = _date_span(cells)
    width = cells.prices("intraday_width")
    multiplier = _decimals(cells, "opening_multiplier", _MAX_MULTIPLIER, "x")
    for column, values in (("intraday_width", width), ("opening_multiplier", multiplier)):
        cells.refuse(values == 0, column, "would allow no quote; leave it blank for no relief")
    rows = _rows(
        underlying=underlyings(cells),
        first=first,
        last=last,
        series=symbols(cells),
        intraday_width=width,
        opening_multiplier=multiplier,
    )
    grants = [Relief(**row) for row in rows]
    _refuse_conflicting_relief(cells, grants)
    return tuple(dict.fromkeys(grants))


def _refuse_conflicting_relief(cells: Cells, grants: list[Relief]) -> None:
    by_scope: dict[tuple[str, str | None], dict[Relief, int]] = defaultdict(dict)
    for row, grant in enumerate(grants):
        by_scope[grant.underlying, grant.series].setdefault(grant, row)
    for rows in by_scope.values():
        for one, other in combinations(rows, 2):
            if conflict(one, other):
                contradiction(cells, rows[other], "underlying", rows[one])


def conflict(one: Relief, other: Relief) -> bool:
    widths = {one.intraday_width, other.intraday_width} - {None}
    multipliers = {one.opening_multiplier, other.opening_multiplier} - {None}
    same_scope = (one.underlying, one.series) == (other.underlying, other.series)
    overlap = one.first <= other.last and other.first <= one.last
    return same_scope and overlap and (len(widths) > 1 or len(multipliers) > 1)


def _rows(**columns: pl.Series) -> Iterator[dict[str, Any]]:
    """Blank cells are left out, so that they take the defaults."""
    for row in pl.DataFrame(columns).iter_rows(named=True):
        yield {name: value for name, value in row.items() if value is not None}


def _words(cells: Cells, column: str, words: tuple[str, ...]) -> pl.Series:
    return cells.choices(column, {word: word for word in words}, pl.String())


def _decimals(cells: Cells, column: str, most: int, unit: str) -> pl.Series:
    numbers = cells.numbers(column, _DECIMALS, most * 10**_DECIMALS, unit)
    exact = [None if number is None else Decimal(number).scaleb(-_DECIMALS) for number in numbers]
    return pl.Series(exact, dtype=pl.Decimal(18, _DECIMALS))


def _closing_time(text: str) -> time:
    closes = spellings.clock(text)
    if closes <= _OPENING:
        raise ValueError("is not after the 09:30 opening; use the 24-hour clock, as 16:15")
    return closes


def _date_span(cells: Cells) -> tuple[pl.Series, pl.Series]:
    first, last = dates(cells, "from"), dates(cells, "to")
    cells.refuse(last < first, "to", "is before the date in from; swap or correct the two")
    return first, last


def _time_span(cells: Cells) -> tuple[pl.Series, pl.Series]:
    start, end = times(cells, "start", bare_dates=True), times(cells, "end", bare_dates=True)
    cells.refuse(end < start, "end", "is before the start; swap or correct the two")
    return start, end
