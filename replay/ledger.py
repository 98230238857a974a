"""Opening the day's accounts, and reading them off as the ledger."""

import numpy as np
import polars as pl

from ..codecs.compiled import Rows
from ..codecs.index import Index
from ..configs.settings import Duty
from .book.state import ACCOUNT, CAUSES, DIRECTED_ROLE, MEMBER, OWN_ROLE, Ledger, Standing
from .market import Market

CAUSE_COLUMNS = tuple(f"{cause.name.lower()}_ns" for cause in CAUSES)
_OTHER_COLUMNS = {"excluded_ns": Standing.EXCLUDED, "exempt_ns": Standing.EXEMPT}


class Accounts:
    """One account for each listed series and each member assigned to its class, from number 1."""

    def __init__(self, market: Market) -> None:
        self._market = market
        seats = pl.DataFrame(
            [(market.members.number(member), *rest) for (member, *rest) in _seats(market)],
            schema={"member": pl.Int32, "underlying": pl.String, "is_specialist": pl.Boolean},
            orient="row",
        ).with_columns(seat=pl.int_range(pl.len()).over("underlying"))
        self._seats = seats
        series = market.listed.with_row_index("row").with_columns(
            specialist_exempt=_exempt(market.settings.roles.specialist),
            maker_exempt=_exempt(market.settings.roles.market_maker),
            directed_exempt=_exempt(market.settings.roles.directed),
        )
        self._rows = series.join(seats, "underlying", maintain_order="left_right").select(
            "row",
            "member",
            "is_specialist",
            "directed_exempt",
            series=pl.col("number").cast(pl.Int32),
            exempt=pl.when("is_specialist").then("specialist_exempt").otherwise("maker_exempt"),
        )

    def __len__(self) -> int:
        return len(self._rows)

    def by_series(self) -> tuple[Rows, Rows, Rows]:
        """Each series that has accounts, its first account, and how many it has."""
        runs = self._rows["series"].rle().struct.unnest()
        counts = runs["len"].to_numpy().astype(np.int64)
        return runs["value"].to_numpy(), np.cumsum(counts) - counts + 1, counts

    def open(self) -> Ledger:
        market, rows = self._market, self._rows
        accounts = np.zeros(len(rows) + 1, ACCOUNT)
        accounts["member"][1:], accounts["series"][1:] = rows["member"], rows["series"]
        accounts["exempt"][1:, OWN_ROLE] = rows["exempt"]
        accounts["exempt"][1:, DIRECTED_ROLE] = rows["directed_exempt"]
        accounts["can_be_directed"][1:] = ~rows["is_specialist"] & bool(
            market.settings.roles.directed
        )
        members = np.zeros(len(market.members), MEMBER)
        members["accounts"] = np.bincount(accounts["member"], minlength=len(members))
        members["first_account"] = np.cumsum(members["accounts"]) - members["accounts"]
        members["is_assigned"][self._seats["member"].to_numpy()] = True
        seats = {
            (member, market.classes.number(underlying)): seat + 1
            for member, underlying, _, seat in self._seats.iter_rows()
        }
        return Ledger(
            accounts=accounts,
            # Laid out so that a standing that never occurs takes no memory.
            spent=np.zeros((2, len(Standing), len(accounts)), np.int64),
            members=members,
            member_accounts=np.argsort(accounts["member"], kind="stable").astype(np.int32),
            seats=Index.empty().with_entries(seats),
        )

    def read(self, ledger: Ledger) -> pl.DataFrame:
        """A row for each member, role and series that was open for any time."""
        parts = [
            self._read_role(ledger.spent[role, :, 1:], role) for role in (OWN_ROLE, DIRECTED_ROLE)
        ]
        return pl.concat(parts).sort("member", "role", "underlying", "series")

    def _read_role(self, spent: Rows, role: int) -> pl.DataFrame:
        used = np.flatnonzero(spent.any(axis=0))
        rows = self._rows[used]
        own_role = (
            pl.when("is_specialist").then(pl.lit("specialist")).otherwise(pl.lit("market_maker"))
        )
        causes = dict(zip(CAUSE_COLUMNS, CAUSES, strict=True))
        times = {
            name: spent[standing, used] for name, standing in (causes | _OTHER_COLUMNS).items()
        }
        quoted = spent[Standing.QUOTED, used]
        return pl.DataFrame(
            {
                "member": pl.Series(self._market.members.names).gather(rows["member"]),
                "role": rows.with_columns(
                    role=own_role if role == OWN_ROLE else pl.lit("directed")
                )["role"],
                "underlying": self._market.listed["underlying"].gather(rows["row"]),
                "series": self._market.listed["series"].gather(rows["row"]),
                "quoted_ns": quoted,
                "eligible_ns": quoted + sum(times[name] for name in CAUSE_COLUMNS),
                **times,
            }
        )


def _seats(market: Market) -> list[tuple[str, str, bool]]:
    return [(*where, role == "specialist") for where, role in market.roles.items()]


def _exempt(duty: Duty | None) -> pl.Expr:
    return pl.any_horizontal(False, *(duty.exempt if duty else ()))
