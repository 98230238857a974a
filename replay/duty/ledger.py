"""Opening the day's accounts, and reading them off as the ledger."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from firmquote.codecs.jit import Rows, zeroed
from firmquote.codecs.jit.arrays import sparse
from firmquote.codecs.jit.hash_table import Index
from firmquote.configs.settings import Duty, Role
from ..book import state
from ..book.state import BIN, CAUSES, DIRECTED_ROLE, OWN_ROLE, Ledger, Standing
from ..market.market import Market
from .accounts import LISTING, open_accounts

CAUSE_COLUMNS = tuple(f"{cause.name.lower()}_ns" for cause in CAUSES)
_BESIDE = {
    "excluded_ns": Standing.EXCLUDED,
    "exempt_ns": Standing.EXEMPT,
    "doubtful_quoted_ns": state.DOUBTED_QUOTED,
    "doubtful_unquoted_ns": state.DOUBTED_UNQUOTED,
}
SINCE_FIRST_QUOTE = "eligible_since_first_quote_ns"
_Times = dict[int, Rows]  # by standing, where there is any


class Accounts:
    """One account for each listed series and each member assigned to its class, from number 1."""

    def __init__(self, market: Market, owned: Rows | None = None) -> None:
        """With `owned`, a mask by series number, the other series have no accounts."""
        self._market = market
        self._assigned = pl.DataFrame(
            [
                (market.members.number(member), underlying, role == "specialist")
                for (member, underlying), role in market.roles.items()
            ],
            schema={"member": pl.Int32, "underlying": pl.String, "is_specialist": pl.Boolean},
            orient="row",
        ).sort("underlying", "member")
        places = self._assigned.with_row_index("place").group_by("underlying")
        classes = places.agg(first=pl.col("place").min(), count=pl.len())
        series = market.listed.select("underlying").join(
            classes, "underlying", "left", maintain_order="left"
        )
        self._first_assigned = series["first"].fill_null(0).to_numpy().astype(np.int32)
        self.counts = series["count"].fill_null(0).to_numpy().astype(np.int32)  # by listed series
        if owned is not None:
            self.counts *= owned[market.listed["number"].to_numpy()]
        self.firsts = np.cumsum(self.counts, dtype=np.int64) - self.counts + 1
        self.ledger = self._open()

    def _open(self) -> Ledger:
        market, settings = self._market, self._market.settings
        accounts = zeroed(int(self.counts.sum()) + 1, state.ACCOUNT)
        members = np.zeros(len(market.members), state.MEMBER)
        members_assigned, specialists = (
            self._assigned[name].to_numpy(writable=True) for name in ("member", "is_specialist")
        )
        open_accounts(self._listings(), members_assigned, specialists, accounts)
        members["assignments"] = np.bincount(members_assigned, minlength=len(members))
        members["first_assignment"] = np.cumsum(members["assignments"]) - members["assignments"]
        members["is_assigned"][self._assigned["member"].to_numpy()] = True
        placed = self._assigned.with_columns(place=pl.int_range(pl.len()).over("underlying"))
        places = {
            (member, market.classes.number(underlying)): 2 * (place + 1) + is_specialist
            for member, underlying, is_specialist, place in placed.iter_rows()
        }
        bins = (market.day.end - market.day.start) // BIN + 1
        planes = 2, state.DOUBTED_QUOTED + 1
        return Ledger(
            accounts=accounts,
            # Laid out so that a standing that never occurs takes no memory.
            spent=sparse((*planes, len(accounts)), np.dtype(np.int64)),
            has_time=np.zeros(planes, np.bool_),
            before_first_quote=np.full(len(accounts) if settings.counting else 0, -1, np.int64),
            intraday=np.zeros((len(members), len(state.ROLES), 2, bins), state.INTRADAY),
            members=members,
            assignments=self._assignments(placed),
            places=Index.empty().with_entries(places),
        )

    def _assignments(self, places: pl.DataFrame) -> Rows:
        """Series are listed by class, so a class's accounts lie together."""
        series = self._market.listed.select("underlying", first=self.firsts, step=self.counts)
        classes = series.group_by("underlying").agg(
            pl.col("first").min(), pl.col("step").max(), length=pl.col("step").sum()
        )
        found = places.join(classes, "underlying", "left").fill_null(0).sort("member", "underlying")
        rows = np.zeros(len(found), state.ASSIGNMENT)
        rows["first"] = found["first"] + found["place"]
        rows["end"] = found["first"] + found["length"]
        rows["step"], rows["is_specialist"] = found["step"].clip(1), found["is_specialist"]
        return rows

    def _listings(self) -> Rows:
        listed = self._market.listed
        rows = np.zeros(len(listed), LISTING)
        rows["series"], rows["first_assigned"] = listed["number"].to_numpy(), self._first_assigned
        rows["accounts"] = self.counts
        for place, role in enumerate(state.ROLES):
            duty: Duty | None = getattr(self._market.settings.roles, role)
            for reason in duty.exempt if duty else ():
                rows["exempt"][:, place] |= listed[reason].to_numpy()
        return rows

    def number(self, member: str, series: str) -> int:
        """0 if there is no such account."""
        row = self._market.listed["series"].index_of(series)
        wanted = self._market.members.number(member)
        numbers = (
            range(self.firsts[row], self.firsts[row] + self.counts[row]) if row is not None else ()
        )
        return next((at for at in numbers if self.ledger.accounts["member"][at] == wanted), 0)

    def parts(
        self, members: Sequence[str], spent: Rows | None = None, *, eligible: bool = True
    ) -> Iterator[pl.DataFrame]:
        """The ledger in order, a member and role at a time, since a market's is too big to hold.

        It has a row for each series with eligible time in that role, or else for each that was
        open with none. `spent` stands in for the accounts' own times.
        """
        ledger = self.ledger
        has_time: Rows = ledger.has_time if spent is None else np.asarray(spent.any(axis=2))
        by_role = [
            {int(standing): times[standing] for standing in np.flatnonzero(standings)}
            for times, standings in zip(
                ledger.spent if spent is None else spent, has_time, strict=True
            )
        ]
        if not (eligible or has_time[:, [Standing.EXCLUDED, Standing.EXEMPT]].any()):
            return
        for member in members:
            row = ledger.members[self._market.members.number(member)]
            assigned = ledger.assignments[row["first_assignment"] :][: row["assignments"]].tolist()
            for role in sorted(state.ROLES):
                times = by_role[DIRECTED_ROLE if role == "directed" else OWN_ROLE]
                spans = [span for *span, leads in assigned if leads == (role == "specialist")]
                if times and spans:
                    numbers = np.concatenate([np.arange(*span) for span in spans])
                    numbers, gathered = _with_time(numbers, times, eligible=eligible)
                    if len(numbers):
                        yield self._part(member, role, numbers, gathered)

    def table(self, members: Sequence[str], *, eligible: bool) -> Iterator[pl.DataFrame]:
        """The `parts`, after one with no rows, so that even an empty table has its columns."""
        yield self._part("", "market_maker", np.zeros(0, np.int32), {})
        yield from self.parts(members, eligible=eligible)

    def _part(self, member: str, role: Role, numbers: Rows, spent: _Times) -> pl.DataFrame:
        rows = np.searchsorted(self.firsts, numbers, "right") - 1
        none = np.zeros(len(numbers), np.int64)
        eligible = _eligible(spent, len(numbers))
        columns = dict(zip(CAUSE_COLUMNS, CAUSES, strict=True)) | _BESIDE
        part = pl.DataFrame(
            {
                "member": pl.repeat(member, len(rows), dtype=pl.String, eager=True),
                "role": pl.repeat(role, len(rows), dtype=pl.String, eager=True),
                "underlying": self._market.listed["underlying"].gather(rows),
                "series": self._market.listed["series"].gather(rows),
                "quoted_ns": spent.get(Standing.QUOTED, none),
                "eligible_ns": eligible,
                **{name: spent.get(standing, none) for name, standing in columns.items()},
            }
        )
        if self._market.settings.counting:
            before = self.ledger.before_first_quote[numbers]
            unmeasured = np.flatnonzero((before < 0) | (role != "directed"))
            part.insert_column(
                part.width,
                pl.Series(SINCE_FIRST_QUOTE, eligible - before).scatter(unmeasured, None),
            )
        return part

    def intraday(self, members: Sequence[str]) -> pl.DataFrame:
        """Quoted and eligible time by the clock."""
        numbers = [self._market.members.number(member) for member in members]
        changes = self.ledger.intraday[numbers]
        totals = np.cumsum(changes["running"], axis=-1) * BIN + changes["adjustment"]
        eligible, quoted = totals[:, :, state.ELIGIBLE], totals[:, :, state.COUNTING]
        member, role, place = used = np.nonzero(eligible)
        return pl.DataFrame(
            {
                "member": pl.Series(members, dtype=pl.String).gather(member),
                "role": pl.Series(state.ROLES).gather(role),
                "start": pl.Series(self._market.day.start + place * BIN).cast(
                    pl.Datetime("ns", "UTC")
                ),
                "quoted_ns": quoted[used],
                "eligible_ns": eligible[used],
            }
        ).sort("member", "role", "start")


def _eligible(spent: _Times, count: int) -> Rows:
    counted = (times for standing, times in spent.items() if standing <= Standing.QUOTED)
    return sum(counted, np.zeros(count, np.int64))


def _with_time(numbers: Rows, times: _Times, *, eligible: bool) -> tuple[Rows, _Times]:
    spent = {standing: plane[numbers] for standing, plane in times.items()}
    wanted = _eligible(spent, len(numbers)) > 0
    if not eligible:
        wanted = ~wanted & np.any([*spent.values()], axis=0)
    return numbers[wanted], {standing: plane[wanted] for standing, plane in spent.items()}
