"""Opening the day's accounts, and reading them off as the ledger."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from ..codecs.compiled import Rows
from ..codecs.index import Index
from ..configs.settings import Duty, Role
from .book import state
from .book.state import BIN, CAUSES, DIRECTED_ROLE, OWN_ROLE, Ledger, Standing
from .market import Market

CAUSE_COLUMNS = tuple(f"{cause.name.lower()}_ns" for cause in CAUSES)
_BESIDE = {
    "excluded_ns": Standing.EXCLUDED,
    "exempt_ns": Standing.EXEMPT,
    "doubtful_quoted_ns": state.DOUBTED_QUOTED,
    "doubtful_unquoted_ns": state.DOUBTED_UNQUOTED,
}
SINCE_FIRST_QUOTE = "eligible_since_first_quote_ns"


class Accounts:
    """One account for each listed series and each member assigned to its class, from number 1."""

    def __init__(self, market: Market, owned: Rows | None = None) -> None:
        """With `owned`, a mask by series number, the other series have no accounts."""
        self._market = market
        self._seats = pl.DataFrame(
            [
                (market.members.number(member), underlying, role == "specialist")
                for (member, underlying), role in market.roles.items()
            ],
            schema={"member": pl.Int32, "underlying": pl.String, "is_specialist": pl.Boolean},
            orient="row",
        ).sort("underlying", "member")
        seats = self._seats.with_row_index("seat").group_by("underlying")
        classes = seats.agg(first=pl.col("seat").min(), count=pl.len())
        series = market.listed.select("underlying").join(
            classes, "underlying", "left", maintain_order="left"
        )
        self._first_seat = series["first"].fill_null(0).to_numpy().astype(np.int32)
        self.counts = series["count"].fill_null(0).to_numpy().astype(np.int32)  # by listed series
        if owned is not None:
            self.counts *= owned[market.listed["number"].to_numpy()]
        self.firsts = np.cumsum(self.counts, dtype=np.int64) - self.counts + 1
        self.ledger = self._open()

    def _open(self) -> Ledger:
        market, settings = self._market, self._market.settings
        accounts = self._blank_accounts()
        members = np.zeros(len(market.members), state.MEMBER)
        members["accounts"] = np.bincount(accounts["member"], minlength=len(members))
        members["first_account"] = np.cumsum(members["accounts"]) - members["accounts"]
        members["is_assigned"][self._seats["member"].to_numpy()] = True
        placed = self._seats.with_columns(place=pl.int_range(pl.len()).over("underlying"))
        seats = {
            (member, market.classes.number(underlying)): 2 * (place + 1) + is_specialist
            for member, underlying, is_specialist, place in placed.iter_rows()
        }
        bins = (market.day.end - market.day.start) // BIN + 1
        return Ledger(
            accounts=accounts,
            # Laid out so that a standing that never occurs takes no memory.
            spent=np.zeros((2, state.DOUBTED_QUOTED + 1, len(accounts)), np.int64),
            before_first_quote=np.full(len(accounts) if settings.counting else 0, -1, np.int64),
            intraday=np.zeros((len(members), len(state.ROLES), 2, bins), state.INTRADAY),
            members=members,
            member_accounts=np.argsort(accounts["member"], kind="stable").astype(np.int32),
            seats=Index.empty().with_entries(seats),
        )

    def _blank_accounts(self) -> Rows:
        listed, roles = self._market.listed, self._market.settings.roles
        accounts = np.zeros(int(self.counts.sum()) + 1, state.ACCOUNT)
        rows = accounts[1:]

        def each(values: Rows) -> Rows:
            return np.repeat(values, self.counts)

        def exempt(duty: Duty | None) -> Rows:
            reasons = [listed[reason].to_numpy() for reason in (duty.exempt if duty else ())]
            return each(np.logical_or.reduce([np.zeros(len(listed), np.bool_), *reasons]))

        seat = each((self._first_seat - self.firsts).astype(np.int32))
        seat += np.arange(1, len(accounts), dtype=np.int32)
        rows["member"] = self._seats["member"].to_numpy()[seat]
        rows["is_specialist"] = specialist = self._seats["is_specialist"].to_numpy()[seat]
        rows["series"] = each(listed["number"].to_numpy().astype(np.int32))
        rows["exempt"][:, OWN_ROLE] = np.where(
            specialist, exempt(roles.specialist), exempt(roles.market_maker)
        )
        rows["exempt"][:, DIRECTED_ROLE] = exempt(roles.directed)
        return accounts

    def number(self, member: str, series: str) -> int:
        """0 if there is no such account."""
        row, wanted = (
            self._market.listed["series"].index_of(series),
            self._market.members.number(member),
        )
        numbers = (
            range(self.firsts[row], self.firsts[row] + self.counts[row]) if row is not None else ()
        )
        return next((at for at in numbers if self.ledger.accounts["member"][at] == wanted), 0)

    def parts(self, members: Sequence[str], spent: Rows | None = None) -> Iterator[pl.DataFrame]:
        """The ledger in order, a member and role at a time, since a market's is too big to hold.

        It has a row for each series that was open for any time in that role. `spent` stands in
        for the accounts' own times.
        """
        ledger = self.ledger
        spent = ledger.spent if spent is None else spent
        for member in members:
            row = ledger.members[self._market.members.number(member)]
            numbers = ledger.member_accounts[row["first_account"] :][: row["accounts"]]
            specialist = ledger.accounts["is_specialist"][numbers]
            for part in (
                self._part(member, "directed", numbers[~specialist], spent),
                self._part(member, "market_maker", numbers[~specialist], spent),
                self._part(member, "specialist", numbers[specialist], spent),
            ):
                if len(part):
                    yield part

    def no_rows(self) -> pl.DataFrame:
        return self._part("", "market_maker", np.zeros(0, np.int32), self.ledger.spent)

    def _part(self, member: str, role: Role, numbers: Rows, times: Rows) -> pl.DataFrame:
        spent = times[DIRECTED_ROLE if role == "directed" else OWN_ROLE][:, numbers]
        used = spent.any(axis=0)
        spent, numbers = spent[:, used], numbers[used]
        rows = np.searchsorted(self.firsts, numbers, "right") - 1
        eligible = spent[: Standing.QUOTED + 1].sum(axis=0)
        columns = dict(zip(CAUSE_COLUMNS, CAUSES, strict=True)) | _BESIDE
        part = pl.DataFrame(
            {
                "member": pl.repeat(member, len(rows), dtype=pl.String, eager=True),
                "role": pl.repeat(role, len(rows), dtype=pl.String, eager=True),
                "underlying": self._market.listed["underlying"].gather(rows),
                "series": self._market.listed["series"].gather(rows),
                "quoted_ns": spent[Standing.QUOTED],
                "eligible_ns": eligible,
                **{name: spent[standing] for name, standing in columns.items()},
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
