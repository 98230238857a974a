"""Opening the day's accounts, and reading them off as the ledger."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
import polars as pl

from firmquote.codecs.jit import Rows, kernel, layout, zeroed
from firmquote.codecs.jit.arrays import sparse
from firmquote.codecs.jit.hash_table import Index
from ..book import state
from ..book.accounts import accounts_in
from ..book.state import BIN, CAUSES, DIRECTED, OWN, PURGE_CAUSES, Ledger, Standing
from ..market.market import Market
from .formula import SINCE_FIRST_QUOTE
from .formulas import formula_of

_CAUSES = {f"{cause.name.lower()}_ns": cause for cause in CAUSES if cause not in PURGE_CAUSES}
_PURGES = {f"{cause.name.lower()}_ns": cause for cause in PURGE_CAUSES}
CAUSE_COLUMNS = tuple(_CAUSES)
PURGE_COLUMNS = tuple(_PURGES)  # These are parts of `purged_ns`. Release 0.1 stored none.
_BESIDE = {
    "excluded_ns": Standing.EXCLUDED,
    "exempt_ns": Standing.EXEMPT,
}
DOUBT_COLUMNS = (
    *("doubtful_quoted_ns", "doubtful_unquoted_ns"),
    *("eligible_low_change_ns", "eligible_high_change_ns"),
)
SOME_CLASSES_COLUMNS = tuple(f"some_{name}" for name in DOUBT_COLUMNS)  # These are never stored.
_LISTING = layout(series="i4", exempt="u2", unsure="u1")
_Times = dict[int, Rows]  # by standing, where there is any


class Accounts:
    """One account for each listed series and each member assigned to its class, from number 1."""

    def __init__(self, market: Market, owned: Rows | None = None) -> None:
        """With `owned`, a mask by series number, the other series have no accounts."""
        self._market = market
        self.formulas = {role: formula_of(role, market.settings) for role in market.role_names}
        assigned = pl.DataFrame(
            [
                (
                    market.members.number(member),
                    name,
                    market.classes.number(name),
                    market.role_number(role),
                )
                for (member, name), role in market.roles.items()
            ],
            {"member": pl.Int32, "underlying": pl.String, "class": pl.Int32, "role": pl.UInt8},
            orient="row",
        ).with_columns(place=pl.int_range(pl.len()).over("underlying"))
        sizes = dict(assigned.group_by("underlying").len().iter_rows())
        counts = market.accounted["underlying"].replace_strict(
            sizes, default=0, return_dtype=pl.Int32
        )
        self.counts = counts.cast(pl.Int32).to_numpy(writable=True)  # by listed series
        if owned is not None:
            self.counts *= owned[market.accounted["number"].to_numpy()]
        self.firsts = np.cumsum(self.counts, dtype=np.int64) - self.counts + 1
        self.ledger = self._open(assigned)
        self._set_aside_unquoted()

    def _open(self, assigned: pl.DataFrame) -> Ledger:
        market, assignments = self._market, self._assignments(assigned)
        accounts = zeroed(int(self.counts.sum()) + 1, state.ACCOUNT)
        _open_accounts(self._listings(), assignments, self.firsts, accounts)
        members = np.zeros(len(market.members), state.MEMBER)
        members["assignments"] = np.bincount(assignments["member"][1:], minlength=len(members))
        members["first_assignment"] = np.cumsum(members["assignments"]) - members["assignments"] + 1
        # A specialist keeps its own duty in its own classes, even while it is directed.
        roles = np.zeros(len(market.role_names), state.ROLE)
        roles["leads_opening"] = [role == "specialist" for role in market.role_names]
        roles["when_directed"] = np.arange(len(roles))
        if directed := market.role_number("directed"):
            roles["when_directed"][~roles["leads_opening"]] = directed
        index = {key: at for at, key in enumerate(assigned["member", "class"].iter_rows(), 1)}
        bins = (market.day.end - market.day.start) // BIN + 1
        layers = market.assumed.layers
        planes = 2, state.DOUBT_PLANES + state.CHANGES * layers
        measured = any(formula.needs_first_quote for formula in self.formulas.values())
        return Ledger(
            accounts=accounts,
            # Laid out so that a standing that never occurs takes no memory.
            spent=sparse((*planes, len(accounts)), np.dtype(np.int64)),
            has_time=np.zeros(planes, np.bool_),
            before_first_quote=np.full(len(accounts) if measured else 0, -1, np.int64),
            intraday=np.zeros(
                (len(members), len(roles), state.UNQUOTED + len(CAUSES), bins), state.INTRADAY
            ),
            members=members,
            assignments=assignments,
            assignment_index=Index.empty().with_entries(index),
            roles=roles,
            doubts=zeroed(len(accounts) if layers else 1, state.ACCOUNT_DOUBT),
            checkpoints=np.zeros(0, state.CHECKPOINT),
        )

    def _set_aside_unquoted(self) -> None:
        """A class that is owed only if quoted, and was not, is exempt. In doubt, it may be owed."""
        market, ledger = self._market, self.ledger
        if not market.assumed.unquoted:
            return
        for key, row in zip(market.roles, ledger.assignments[1:], strict=True):
            if (in_doubt := market.assumed.unquoted.get(key)) is None:
                continue
            accounts = ledger.accounts[row["first"] : row["end"] : row["step"]]
            roles = int(row["role"]), int(ledger.roles["when_directed"][row["role"]])
            for plane, role in zip((OWN, DIRECTED), roles, strict=True):
                if market.role_names[role] in market.roles_if_quoted:
                    field, bit = ("unsure", plane) if in_doubt else ("exempt", role)
                    accounts[field] |= 1 << bit

    def _assignments(self, assigned: pl.DataFrame) -> Rows:
        """Series are listed by class, so a class's accounts lie together."""
        series = self._market.accounted.select("underlying", first=self.firsts, step=self.counts)
        classes = series.group_by("underlying").agg(
            pl.col("first").min(), pl.col("step").max(), length=pl.col("step").sum()
        )
        found = assigned.join(classes, "underlying", "left", maintain_order="left").fill_null(0)
        rows = np.zeros(len(found) + 1, state.ASSIGNMENT)
        rows["first"][1:] = found["first"] + found["place"]
        rows["end"][1:], rows["step"][1:] = found["first"] + found["length"], found["step"].clip(1)
        for name in ("place", "member", "role"):
            rows[name][1:] = found[name]
        return rows

    def _listings(self) -> Rows:
        listed = self._market.accounted
        rows = np.zeros(len(listed), _LISTING)
        rows["series"] = listed["number"].to_numpy()
        rows["unsure"][listed["unlisted"].to_numpy()] = 1 << OWN | 1 << DIRECTED
        for number, formula in enumerate(self.formulas.values()):
            for reason in formula.duty.exempt:
                rows["exempt"][listed[reason].to_numpy()] |= 1 << number
        return rows

    def number(self, member: str, series: str) -> int:
        """Return the number of the member's account in the series, or 0 if it has none."""
        row = self._market.accounted["series"].index_of(series)
        wanted = self._market.members.number(member)
        numbers = (
            range(self.firsts[row], self.firsts[row] + self.counts[row]) if row is not None else ()
        )
        return next((at for at in numbers if self.ledger.accounts["member"][at] == wanted), 0)

    def numbers(self, member: str, role: str) -> Rows:
        """The member's accounts that can have time in this role."""
        ledger, wanted = self.ledger, self._market.role_number(role)
        row = ledger.members[self._market.members.number(member)]
        own = ledger.assignments[row["first_assignment"] :][: row["assignments"]]
        own = own[(own["role"] == wanted) | (ledger.roles["when_directed"][own["role"]] == wanted)]
        spans = own[["first", "end", "step"]].tolist()
        return np.concatenate([np.zeros(0, np.int64), *(np.arange(*span) for span in spans)])

    def parts(self, members: Sequence[str], *, eligible: bool = True) -> Iterator[pl.DataFrame]:
        """The ledger in order, a member and role at a time, since a market's is too big to hold.

        It has a row for each series that has, or may have, eligible time in that role; or else
        for each that was open with none.
        """
        if not (eligible or self.ledger.has_time[:, [Standing.EXCLUDED, Standing.EXEMPT]].any()):
            return
        for member, role in product(members, sorted(self.formulas)):
            if times := self._times(role):
                numbers, spent = _with_time(self.numbers(member, role), times, eligible=eligible)
                if len(numbers):
                    yield self._part(member, role, numbers, spent)

    def table(self, members: Sequence[str], *, eligible: bool) -> Iterator[pl.DataFrame]:
        """The `parts`, after one with no rows, so that even an empty table has its columns."""
        yield self._part("", "market_maker", np.zeros(0, np.int32), {})
        yield from self.parts(members, eligible=eligible)

    def settled(self, member: str, role: str, numbers: Rows) -> pl.DataFrame:
        """The rows of these accounts as they stand, even those with no time yet."""
        spent = {standing: times[numbers] for standing, times in self._times(role).items()}
        return self._part(member, role, numbers, spent)

    def _times(self, role: str) -> _Times:
        plane = DIRECTED if role == "directed" else OWN
        standings = np.flatnonzero(self.ledger.has_time[plane]).tolist()
        return {standing: self.ledger.spent[plane, standing] for standing in standings}

    def _part(self, member: str, role: str, numbers: Rows, spent: _Times) -> pl.DataFrame:
        rows = np.searchsorted(self.firsts, numbers, "right") - 1
        none = np.zeros(len(numbers), np.int64)
        eligible = _eligible(spent, len(numbers))
        columns: dict[str, int] = {**_CAUSES, **_BESIDE}
        doubts = DOUBT_COLUMNS + (SOME_CLASSES_COLUMNS if self._market.assumed.layers > 1 else ())
        columns |= {name: at for at, name in enumerate(doubts, state.DOUBT_PLANES)} | _PURGES
        purges = (spent[cause] for cause in (Standing.PURGED, *PURGE_CAUSES) if cause in spent)
        spent = {**spent, Standing.PURGED.value: sum(purges, none)}
        part = pl.DataFrame(
            {
                "member": pl.repeat(member, len(rows), dtype=pl.String, eager=True),
                "role": pl.repeat(role, len(rows), dtype=pl.String, eager=True),
                "underlying": self._market.accounted["underlying"].gather(rows),
                "series": self._market.accounted["series"].gather(rows),
                "quoted_ns": spent.get(Standing.QUOTED, none),
                "eligible_ns": eligible,
                **{name: spent.get(standing, none) for name, standing in columns.items()},
            }
        )
        if not len(self.ledger.before_first_quote):
            return part
        before = self.ledger.before_first_quote[numbers]
        unmeasured = np.flatnonzero((before < 0) | (role != "directed"))
        since = pl.Series(SINCE_FIRST_QUOTE, eligible - before).scatter(unmeasured, None)
        return part.with_columns(since)


def _eligible(spent: _Times, count: int) -> Rows:
    counted = (times for standing, times in spent.items() if standing <= Standing.QUOTED)
    return sum(counted, np.zeros(count, np.int64))


def _with_time(numbers: Rows, times: _Times, *, eligible: bool) -> tuple[Rows, _Times]:
    spent = {standing: plane[numbers] for standing, plane in times.items()}
    wanted = _eligible(spent, len(numbers)) > 0
    for standing, plane in spent.items():
        wanted |= (standing >= state.DOUBT_PLANES) & (plane != 0)
    if not eligible:
        wanted = ~wanted & np.any([*spent.values()], axis=0)
    return numbers[wanted], {standing: plane[wanted] for standing, plane in spent.items()}


@kernel
def _open_accounts(listings: Rows, assignments: Rows, firsts: Rows, accounts: Rows) -> None:
    """A market has tens of millions of accounts, so a kernel fills them in."""
    row = 0
    for number in range(1, len(accounts)):
        while row + 1 < len(firsts) and firsts[row + 1] <= number:
            row += 1
        account, listing = accounts[number], listings[row]
        account.series, account.exempt = listing.series, listing.exempt
        account.unsure = listing.unsure
    for at in range(1, len(assignments)):
        assignment = assignments[at]
        for number in accounts_in(assignment):
            account = accounts[number]
            account.member = assignment.member
            account.role = account.assigned_role = assignment.role
