"""The ledger's time by the clock, in periods of five minutes."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from firmquote.codecs.jit import Rows
from ..book.state import BIN, CAUSES, COUNTING, ELIGIBLE, UNQUOTED, Ledger
from ..market.market import Market


def intraday(ledger: Ledger, market: Market, members: Sequence[str]) -> pl.DataFrame:
    """Quoted and eligible time, for each period that has any."""
    changes = ledger.intraday[[market.members.number(name) for name in members], :, :UNQUOTED]
    totals = np.cumsum(changes["running"], axis=-1) * BIN + changes["adjustment"]
    eligible, quoted = totals[:, :, ELIGIBLE], totals[:, :, COUNTING]
    member, role, place = used = np.nonzero(eligible)
    return pl.DataFrame(
        {
            **_owners(market, members, member, role),
            "start": _times(market, place * BIN),
            "quoted_ns": quoted[used],
            "eligible_ns": eligible[used],
        }
    ).sort("member", "role", "start")


def unquoted(ledger: Ledger, market: Market, members: Sequence[str]) -> pl.DataFrame:
    """The time that each cause cost in each period, and the first and last moment of it."""
    changes = ledger.intraday[[market.members.number(name) for name in members], :, UNQUOTED:]
    runs_on = np.cumsum(changes["running"], axis=-1)
    totals = runs_on * BIN + changes["adjustment"]
    member, role, cause, place = used = np.nonzero(totals)
    rows, runs_on = changes[used], runs_on[used]
    first = np.where(runs_on > rows["running"], 0, BIN - rows["before_end"])
    last = np.where(runs_on > 0, BIN, rows["after_start"])
    return pl.DataFrame(
        {
            **_owners(market, members, member, role),
            "cause": pl.Series([one.name.lower() for one in CAUSES]).gather(cause),
            "from": _times(market, place * BIN + first),
            "to": _times(market, place * BIN + last),
            "unquoted_ns": totals[used],
        }
    ).sort("member", "role", "from", "cause")


def _owners(
    market: Market, members: Sequence[str], member: Rows, role: Rows
) -> dict[str, pl.Series]:
    return {
        "member": pl.Series(members, dtype=pl.String).gather(member),
        "role": pl.Series(market.role_names).gather(role),
    }


def _times(market: Market, since_midnight: Rows) -> pl.Series:
    return pl.Series(market.day.start + since_midnight).cast(pl.Datetime("ns", "UTC"))
