"""Each member's time so far, and the time still ahead of it, without settling any account."""

from typing import NamedTuple

import numpy as np

from firmquote.codecs.events import SECOND
from firmquote.codecs.jit import Record, Rows, by_reference, inner, kernel
from ..book.accounts import is_unsure
from ..book.state import BIN, COUNTING, ELIGIBLE, UNQUOTED, BookState, Standing, Trading
from ..market.market import Market


class TimeLeft(NamedTuple):
    """These times are in nanoseconds, and are added up over series."""

    eligible: int
    quoted: int
    ahead: int  # the most that can still be eligible
    ahead_trading: int  # the part of that in series that are not halted
    ahead_quoted: int  # the part of that in series that are quoted now
    unquoted: int  # not a time: how many series are eligible and not quoted at this moment


_MEASURES = len(TimeLeft._fields)


def time_left_by_role(book: BookState, market: Market, now: int) -> dict[tuple[str, str], TimeLeft]:
    changes = book.ledger.intraday[:, :, :UNQUOTED]
    # Totals can pass 2**63, so the kernel keeps whole seconds apart from the rest.
    totals = np.zeros((*changes.shape[:2], _MEASURES, 2), np.int64)
    _add_up(book, now, np.zeros(_MEASURES, np.int64), totals)
    settled = (
        np.cumsum(changes["running"], axis=-1).sum(axis=-1),
        changes["adjustment"].sum(axis=-1),
    )
    found = {}
    for member, role in np.argwhere(
        totals.any(axis=(2, 3)) | changes["adjustment"].any(axis=(2, 3)) | settled[0].any(axis=2)
    ):
        values = [whole * SECOND + rest for whole, rest in totals[member, role].tolist()]
        for measure in (ELIGIBLE, COUNTING):
            bins, rest = (int(part[member, role, measure]) for part in settled)
            values[measure] += bins * BIN + rest
        if values[0] or values[2]:
            found[market.members.names[member], market.role_names[role]] = TimeLeft(*values)
    return dict(sorted(found.items()))


def time_left_by_account(book: BookState, numbers: Rows, role: int, now: int) -> TimeLeft:
    """Each field is an array, which leaves out the time that is already in the ledger."""
    rows = np.zeros((len(numbers), _MEASURES), np.int64)
    _look_at_each(book, numbers, role, now, rows)
    return TimeLeft(*rows.T)


@inner
def _look(book: BookState, account: Record, now: int, row: Rows) -> None:
    series = book.series[account.series]
    status, closes = series.status, book.classes[series.option_class].closes
    eligible = account.running and account.standing <= Standing.QUOTED
    quoted = eligible and account.standing == Standing.QUOTED
    is_over = status.trading == Trading.RETIRED or (
        status.has_opened and status.trading == Trading.SHUT
    )
    ahead = closes - (now if status.is_open else max(now, book.rules.opens))
    is_over |= is_unsure(account)
    ahead = 0 if is_over or account.exempt >> account.role & 1 else max(ahead, 0)
    trading = ahead if status.trading < Trading.HALTED else 0
    passed = max(now - account.since, 0)
    row[0], row[1], row[2], row[3] = passed * eligible, passed * quoted, ahead, trading
    row[4], row[5] = trading if account.counting else 0, eligible and not quoted


@kernel
def _add_up(state: BookState, now: int, row: Rows, totals: Rows) -> None:
    book = by_reference(state)
    for number in range(1, len(book.ledger.accounts)):
        account = book.ledger.accounts[number]
        _look(book, account, now, row)
        for measure in range(_MEASURES):
            totals[account.member, account.role, measure, 0] += row[measure] // SECOND
            totals[account.member, account.role, measure, 1] += row[measure] % SECOND


@kernel
def _look_at_each(state: BookState, numbers: Rows, role: int, now: int, rows: Rows) -> None:
    book = by_reference(state)
    for at in range(len(numbers)):
        if book.ledger.accounts[numbers[at]].role == role:
            _look(book, book.ledger.accounts[numbers[at]], now, rows[at])
