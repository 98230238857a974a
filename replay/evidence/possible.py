"""The worst and the best that each moment of an account can have been.

A moment is quoted, unquoted, or not eligible. The low bound takes it as unquoted if it can have
been, or else as not eligible if it can have been. The high bound prefers quoted, then not eligible.
"""

from firmquote.codecs.jit import inner
from ..book.state import CHANGES, DOUBT_PLANES, SHARED_BIT, BookState, Standing


@inner
def weigh_doubt(book: BookState, number: int, time: int) -> None:
    """Work out how each bound differs from the replay, while the account stays as it is."""
    account, doubt = book.ledger.accounts[number], book.ledger.doubts[number]
    status, counts = book.series[account.series].status, account.counting > 0
    owes, quoted = account.standing <= Standing.QUOTED, account.running and counts
    unconfirmed, doubted, status_doubt = book.ledger.members[account.member].unconfirmed, 0, 0
    for layer in range(book.rules.layers):
        doubted, status_doubt = (
            doubted | doubt.doubted[layer],
            status_doubt | status.doubt >> layer & 1,
        )
        may_be_open = owes and (status.is_open or (status_doubt != 0 and time >= book.rules.opens))
        is_open = owes and account.running and status_doubt == 0
        unsure = doubted | unconfirmed
        surely_counts = counts and (unsure == 0 or doubt.counting & ~(unsure | SHARED_BIT) != 0)
        best = may_be_open and (counts or doubted != 0)
        changes, eligible = doubt.changes[CHANGES * layer :], int(owes and account.running)
        changes[0] = int(owes and quoted and not (is_open and surely_counts))
        changes[1] = int(best and not quoted)
        changes[2] = int(is_open or (may_be_open and not surely_counts)) - eligible
        changes[3] = int(is_open or best) - eligible


@inner
def spend_doubt(book: BookState, number: int, plane: int, time: int) -> None:
    ledger = book.ledger
    changes, passed = ledger.doubts[number].changes, time - ledger.accounts[number].since
    for which in range(CHANGES * book.rules.layers if passed else 0):
        if changes[which]:
            ledger.spent[plane, DOUBT_PLANES + which, number] += changes[which] * passed
            ledger.has_time[plane, DOUBT_PLANES + which] = True
