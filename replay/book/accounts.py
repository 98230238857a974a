"""The accumulator. An account is settled only when its standing changes, not on every quote."""

from ...codecs.compiled import Record, inner
from ...codecs.events import NONE
from .state import DIRECTED_ROLE, OWN_ROLE, Book, Standing


@inner
def restate(book: Book, number: int, time: int) -> None:
    """Book the time since the account last changed, then work out where it stands now."""
    ledger = book.ledger
    account = ledger.accounts[number]
    if account.running:
        ledger.spent[account.role, account.standing, number] += time - account.since
    directed = account.can_be_directed and ledger.members[account.member].directed
    account.since, account.role = time, DIRECTED_ROLE if directed else OWN_ROLE
    account.running = book.series[account.series].status.is_open
    if account.exempt[account.role]:
        account.standing = Standing.EXEMPT
    elif account.exclusions:
        account.standing = Standing.EXCLUDED
    elif account.counting:
        account.standing = Standing.QUOTED
    else:
        account.standing = account.cause


@inner
def set_standing(book: Book, quote: Record, standing: int, time: int) -> None:
    counted, counts = quote.standing == Standing.QUOTED, standing == Standing.QUOTED
    quote.standing = standing
    if quote.account == NONE or (counted and counts):
        return
    account = book.ledger.accounts[quote.account]
    account.counting += int(counts) - int(counted)
    if not counts:
        account.cause = standing
    restate(book, quote.account, time)


@inner
def restate_series(book: Book, series: Record, time: int) -> None:
    for number in range(series.first_account, series.first_account + series.accounts):
        restate(book, number, time)


@inner
def exclude(book: Book, series: Record, member: int, change: int, time: int) -> None:
    for number in range(series.first_account, series.first_account + series.accounts):
        account = book.ledger.accounts[number]
        if member == NONE or account.member == member:
            account.exclusions += change
            restate(book, number, time)


@inner
def set_directed(book: Book, member: Record, directed: bool, time: int) -> None:
    if member.directed != directed:
        member.directed = directed
        for at in range(member.first_account, member.first_account + member.accounts):
            restate(book, book.ledger.member_accounts[at], time)
