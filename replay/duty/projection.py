"""Where each member's day is heading, from its time so far and the time still ahead."""

from collections.abc import Callable, Collection, Iterator
from decimal import Decimal
from functools import cache, partial
from typing import Literal

import polars as pl
from msgspec import Struct

from ..book.state import BookState
from ..market.market import Market
from ..text import seconds
from ..verdicts import Verdict
from .formula import SINCE_FIRST_QUOTE, Formula
from .ledger import Accounts
from .remaining import TimeLeft, time_left_by_account, time_left_by_role

State = Literal["waiting", "on_track", "at_risk", "unreachable", "secured"]

# The fields of `TimeLeft` that give the quoted and the eligible time still to come in each ending.
_ENDINGS: dict[str, tuple[str | None, str | None]] = {
    "now": (None, None),
    "nothing_more": (None, "ahead"),
    "unchanged": ("ahead_quoted", "ahead_trading"),
    "perfect": ("ahead", "ahead"),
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
    quoted_classes: Callable[[str], Collection[str]],
) -> Iterator[Projection]:
    """`missing` says what the captures lack for a member and role. Then nothing is final."""
    by_month = market.settings.verdict_by == "month"
    for (member, role), left in time_left_by_role(book, market, now).items():
        formula = accounts.formulas[role]
        rows = cache(partial(_rows, book, market, accounts, member, role, now))
        may_improve = may_worsen = False
        if role in market.roles_if_quoted:
            begun = pl.col("underlying").is_in(list(quoted_classes(member)))
            may_improve, may_worsen = _if_more_are_quoted(formula, rows(), begun)
            rows = cache(partial(rows().filter, begun))
            left = _totals(rows())
        so_far, stopped, unchanged, best = _endings(formula, member, role, left, rows)
        if not (stopped and best):  # It has quoted no class yet, so it owes nothing.
            continue
        in_doubt = missing(member, role)
        is_final = not (in_doubt or by_month)
        state: State = "on_track" if not unchanged or unchanged.verdict == "pass" else "at_risk"
        if not so_far:
            state = "waiting"
        elif is_final and stopped.verdict == "pass" and not may_worsen:
            state = "secured"
        elif is_final and best.verdict == "fail" and not may_improve:
            state = "unreachable"
        reach = Decimal(0) if state == "unreachable" else None
        if state == "at_risk" and left.unquoted and best.score.unit is None and not by_month:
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


def _rows(
    book: BookState, market: Market, accounts: Accounts, member: str, role: str, now: int
) -> pl.DataFrame:
    """The member's ledger as of now, with the other fields of `TimeLeft` beside it."""
    numbers = accounts.numbers(member, role)
    left = time_left_by_account(book, numbers, market.role_number(role), now)
    rows = accounts.settled(member, role, numbers).with_columns(pl.DataFrame(left._asdict()))
    return _with_more(rows, "quoted", "eligible").drop("quoted", "eligible")


def _with_more(rows: pl.DataFrame, quoted: str | None, eligible: str | None) -> pl.DataFrame:
    return rows.with_columns(
        pl.col("quoted_ns") + (pl.col(quoted) if quoted else 0),
        pl.col(f"^(eligible_ns|{SINCE_FIRST_QUOTE})$") + (pl.col(eligible) if eligible else 0),
    )


def _totals(rows: pl.DataFrame) -> TimeLeft:
    columns = pl.col("eligible_ns", "quoted_ns", *TimeLeft._fields[2:])
    return TimeLeft(*rows.select(columns.cast(pl.Int128).sum()).row(0))


def _endings(
    formula: Formula, member: str, role: str, left: TimeLeft, rows: Callable[[], pl.DataFrame]
) -> Iterator[Verdict | None]:
    """Only this member's rows are ever copied, and only for a formula that needs them."""

    def ledger(ending: str) -> pl.DataFrame:
        return _with_more(rows(), *_ENDINGS[ending])

    for ending, fields in _ENDINGS.items():
        quoted, eligible = (getattr(left, field) if field else 0 for field in fields)
        totals = left.quoted + quoted, left.eligible + eligible
        yield formula.project(member, role, totals, partial(ledger, ending))


def _if_more_are_quoted(formula: Formula, rows: pl.DataFrame, begun: pl.Expr) -> tuple[bool, bool]:
    """Whether a first quote in further classes could still make the day pass, or make it fail."""
    is_left = ~begun & (pl.col("ahead").max().over("underlying") > 0)
    if not formula.adds_up:
        return (bool(len(rows.filter(is_left))),) * 2
    perfect, stopped = (_with_more(rows, *_ENDINGS[name]) for name in ("perfect", "nothing_more"))
    quoted, eligible = (
        pl.col(name).cast(pl.Int128).sum().over("underlying")
        for name in ("quoted_ns", "eligible_ns")
    )
    required, whole = (formula.duty.required_percent / 100).as_integer_ratio()
    helps = is_left & (quoted * whole > eligible * required)
    best = formula.judge(perfect.filter(begun | helps))
    worst = formula.judge(stopped.filter(begun | is_left))
    return bool(best and best.verdict == "pass"), bool(worst and worst.verdict == "fail")
