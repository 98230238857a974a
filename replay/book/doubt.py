"""Time in doubt: from a loss on a member's connection until it next quotes or purges the series."""

from firmquote.codecs.events import NONE
from firmquote.codecs.jit import Record, inner
from firmquote.codecs.jit.hash_table import find
from .accounts import account_of, accounts_in, restate
from .state import BookState


@inner
def cast_doubt(book: BookState, member: Record, time: int) -> None:
    """Nothing clears it while `open_losses` is above 0: the lost message may be yet to come."""
    member.open_losses += 1
    for at in range(member.first_assignment, member.first_assignment + member.assignments):
        for number in accounts_in(book.ledger.assignments[at]):
            if not book.ledger.accounts[number].in_doubt:
                _set_doubt(book, number, True, time)


@inner
def clear_account(book: BookState, number: int, time: int) -> None:
    account = book.ledger.accounts[number]
    if account.in_doubt and book.ledger.members[account.member].open_losses == 0:
        _set_doubt(book, number, False, time)


@inner
def clear_purged(book: BookState, event: Record) -> None:
    """A purge settles every series that it names, quoted or not."""
    ledger, number = book.ledger, book.names[event.badge].member
    member = ledger.members[number]
    if member.accounts_in_doubt == 0:
        return
    if event.series == NONE and event.underlying == NONE:
        for at in range(member.first_assignment, member.first_assignment + member.assignments):
            for account in accounts_in(ledger.assignments[at]):
                clear_account(book, account, event.time)
        return
    option_class = book.names[event.underlying].option_class
    if event.series != NONE:
        option_class = book.series[event.series].option_class
    assignment, at = (
        find(ledger.assignment_index, number, option_class),
        event.series or book.classes[option_class].first_series,
    )
    while at != NONE:
        clear_account(book, account_of(book, book.series[at], assignment), event.time)
        at = NONE if event.series else book.series[at].next_in_class


@inner
def _set_doubt(book: BookState, number: int, in_doubt: bool, time: int) -> None:
    restate(book, number, time)
    account, change = book.ledger.accounts[number], 1 if in_doubt else -1
    account.in_doubt = in_doubt
    book.ledger.members[account.member].accounts_in_doubt += change
    spell = book.log.doubt_spells[account.series]
    spell.since, spell.until = spell.since or time, time
    spell.accounts += change
