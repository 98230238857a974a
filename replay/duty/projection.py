"""From each member's time so far and still ahead to its outlook."""

from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction

import numpy as np
from msgspec.structs import replace

from firmquote.configs.settings import Role
from ..book.state import BookState, Standing
from ..market.market import Market
from ..text import seconds
from .alerts import Projection, State
from .formulas import quoting_verdict, shown_percent
from .ledger import Accounts
from .remaining import TimeLeft, time_left_by_role, unsettled

# If nothing more is quoted; if quoting stays as it is; if everything is quoted.
Endings = tuple[bool, bool, bool]


def project(book: BookState, market: Market, accounts: Accounts, now: int) -> list[Projection]:
    found = time_left_by_role(book, market, now)
    projections = [_by_time(*key, time_left, market, now) for key, time_left in found.items()]
    return (
        list(_by_counting(projections, book, market, accounts))
        if market.settings.counting
        else projections
    )


def _by_time(member: str, role: Role, time: TimeLeft, market: Market, now: int) -> Projection:
    required: Decimal = getattr(market.settings.roles, role).required_percent
    most, needed = time.eligible + time.ahead, Fraction(required) / 100

    def percent(part: int, whole: int) -> Decimal | None:
        return shown_percent(Fraction(100 * part, whole), required) if whole else None

    projected = time.quoted + time.ahead_quoted, time.eligible + time.ahead_trading
    to_spare = time.quoted + time.ahead - needed * most
    endings = time.quoted >= needed * most, projected[0] >= needed * projected[1], to_spare >= 0
    state, left = _state(endings, has_begun=time.eligible > 0), None
    if state == "unreachable" or (state == "at_risk" and time.unquoted):
        left = seconds(max(int(to_spare), 0) // max(time.unquoted, 1))
    return Projection(
        member=member,
        role=role,
        time_ns=now,
        quoted_seconds=seconds(time.quoted),
        eligible_seconds=seconds(time.eligible),
        percent=percent(time.quoted, time.eligible),
        projected_percent=percent(*projected),
        best_percent=percent(time.quoted + time.ahead, most) or Decimal(0),
        required_percent=required,
        out_of_reach_seconds=left,
        state=state,
    )


def _state(endings: Endings, *, has_begun: bool) -> State:
    stopped, unchanged, perfect = endings
    if not has_begun:
        return "waiting"
    if stopped:
        return "secured"
    return "unreachable" if not perfect else "on_track" if unchanged else "at_risk"


def _by_counting(
    projections: list[Projection], book: BookState, market: Market, accounts: Accounts
) -> Iterator[Projection]:
    """The older duty does not add up, so each ending is judged as a whole ledger."""
    if not projections:
        return
    time = TimeLeft(*unsettled(book, projections[0].time_ns).T)
    roles, numbers = book.ledger.accounts["role"], np.arange(len(book.ledger.accounts))
    members, endings = sorted({projection.member for projection in projections}), []
    for quoted, eligible in (
        (0, 0),
        (0, time.ahead),
        (time.ahead_quoted, time.ahead_trading),
        (time.ahead, time.ahead),
    ):
        spent = book.ledger.spent.copy()
        spent[roles, Standing.QUOTED, numbers] += time.quoted + quoted
        spent[roles, Standing.NEVER_QUOTED, numbers] += (
            time.eligible + eligible - time.quoted - quoted
        )
        verdicts = (
            quoting_verdict(part, market.settings) for part in accounts.parts(members, spent)
        )
        endings.append({(verdict.member, verdict.role): verdict for verdict in verdicts if verdict})
    for projection in projections:
        so_far, stopped, unchanged, best = (
            ending.get((projection.member, projection.role)) for ending in endings
        )
        assert stopped and best
        on_track = unchanged is None or unchanged.verdict == "pass"
        passes = stopped.verdict == "pass", on_track, best.verdict == "pass"
        yield replace(
            projection,
            percent=so_far.percent if so_far else None,
            projected_percent=unchanged.percent if unchanged else None,
            best_percent=best.percent,
            required_percent=best.required_percent,
            out_of_reach_seconds=None if passes[2] else Decimal(0),
            state=_state(passes, has_begun=so_far is not None),
        )
