"""Where each member's day is heading, from its time so far and the time still ahead."""

from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import cache, partial
from typing import Literal

import polars as pl
from msgspec import Struct

from ..book.state import BookState
from ..market.market import Market
from ..text import seconds
from ..verdicts import Verdict
from .formula import SINCE_FIRST_QUOTE
from .ledger import Accounts
from .remaining import TimeLeft, time_left_by_account, time_left_by_role

State = Literal["waiting", "on_track", "at_risk", "unreachable", "secured"]

# The quoted and the eligible time that are still to come in each ending.
_ENDINGS: dict[str, Callable[[TimeLeft], tuple[int, int]]] = {
    "now": lambda left: (0, 0),
    "nothing_more": lambda left: (0, left.ahead),
    "unchanged": lambda left: (left.ahead_quoted, left.ahead_trading),
    "perfect": lambda left: (left.ahead, left.ahead),
}


class Projection(Struct, frozen=True, kw_only=True):
    member: str
    role: str
    time_ns: int
    quoted_seconds: Decimal
    eligible_seconds: Decimal
    percent: Decimal | None  # so far; None before any eligible time
    projected_percent: Decimal | None  # at the close, if quoting stays as it is now
    best_percent: Decimal  # at the close, if everything is quoted from now on
    required_percent: Decimal
    out_of_reach_seconds: Decimal | None  # from now, as things stand; None for never
    state: State
    in_doubt: str | None = None  # what the captures lack, if the figures rest on it


def project(
    book: BookState,
    market: Market,
    accounts: Accounts,
    now: int,
    missing: Callable[[str, str], str | None],
) -> Iterator[Projection]:
    """`missing` says what the captures lack for a member and role. Then nothing is final."""
    for (member, role), left in time_left_by_role(book, market, now).items():
        so_far, stopped, unchanged, best = _endings(book, market, accounts, member, role, left, now)
        assert stopped and best
        in_doubt = missing(member, role)
        state: State = "on_track" if not unchanged or unchanged.verdict == "pass" else "at_risk"
        if not so_far:
            state = "waiting"
        elif not in_doubt and (stopped.verdict == "pass" or best.verdict == "fail"):
            state = "secured" if stopped.verdict == "pass" else "unreachable"
        reach = Decimal(0) if state == "unreachable" else None
        if state == "at_risk" and left.unquoted and best.score.unit is None:
            reach = seconds(max(int(best.score.earned - best.score.owed), 0) // left.unquoted)
        yield Projection(
            member=member,
            role=role,
            time_ns=now,
            quoted_seconds=seconds(left.quoted),
            eligible_seconds=seconds(left.eligible),
            percent=so_far.percent if so_far else None,
            projected_percent=unchanged.percent if unchanged else None,
            best_percent=best.percent,
            required_percent=best.required_percent,
            out_of_reach_seconds=reach,
            state=state,
            in_doubt=in_doubt,
        )


def _endings(
    book: BookState,
    market: Market,
    accounts: Accounts,
    member: str,
    role: str,
    left: TimeLeft,
    now: int,
) -> Iterator[Verdict | None]:
    """Only this member's rows are ever copied, and only for a formula that needs them."""

    @cache
    def rows() -> tuple[pl.DataFrame, TimeLeft]:
        numbers = accounts.numbers(member, role)
        unsettled = time_left_by_account(book, numbers, market.role_number(role), now)
        return accounts.settled(member, role, numbers), unsettled

    def ledger(ending: str) -> pl.DataFrame:
        settled, own = rows()
        quoted, eligible = _ENDINGS[ending](own)
        return settled.with_columns(
            pl.col("quoted_ns") + pl.lit(own.quoted + quoted),
            pl.col(f"^(eligible_ns|{SINCE_FIRST_QUOTE})$") + pl.lit(own.eligible + eligible),
        )

    for ending, to_come in _ENDINGS.items():
        quoted, eligible = to_come(left)
        totals = left.quoted + quoted, left.eligible + eligible
        yield accounts.formulas[role].project(member, role, totals, partial(ledger, ending))
