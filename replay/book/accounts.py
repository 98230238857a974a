"""The accumulator. An account is settled only when its standing changes, not on every quote."""

from firmquote.codecs.events import NONE
from firmquote.codecs.jit import Record, inner
from firmquote.codecs.jit.hash_table import find
from .state import (
    BIN,
    COUNTING,
    DIRECTED_ROLE,
    DOUBTED_QUOTED,
    DOUBTED_UNQUOTED,
    ELIGIBLE,
    OWN_ROLE,
    SPECIALIST_ROLE,
    BookState,
    Ledger,
    Standing,
)


@inner
def restate(book: BookState, number: int, time: int) -> None:
    """Book the time since the account last changed, then work out where it stands now."""
    ledger = book.ledger
    account = ledger.accounts[number]
    if account.running and time != account.since:
        _spend(ledger, number, account.standing, time)
        if account.standing <= Standing.QUOTED:
            _add_by_the_clock(book, account, ELIGIBLE, time)
            if account.in_doubt:
                doubted = (
                    DOUBTED_QUOTED if account.standing == Standing.QUOTED else DOUBTED_UNQUOTED
                )
                _spend(ledger, number, doubted, time)
        if account.standing == Standing.QUOTED:
            _add_by_the_clock(book, account, COUNTING, time)
    can_be_directed = book.rules.has_directed_role and not account.is_specialist
    directed = can_be_directed and ledger.members[account.member].directed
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
def _spend(ledger: Ledger, number: int, standing: int, time: int) -> None:
    account = ledger.accounts[number]
    ledger.spent[account.role, standing, number] += time - account.since
    ledger.has_time[account.role, standing] = True


@inner
def _add_by_the_clock(book: BookState, account: Record, measure: int, time: int) -> None:
    role = SPECIALIST_ROLE if account.is_specialist else account.role
    bins = book.ledger.intraday[account.member, role, measure]
    start, end = account.since - book.rules.day_start, time - book.rules.day_start
    bins[start // BIN].running += 1
    bins[start // BIN].adjustment -= start % BIN
    bins[end // BIN].running -= 1
    bins[end // BIN].adjustment += end % BIN


@inner
def account_of(series: Record, place: int) -> int:
    return int(series.first_account + place // 2 - 1) if place and series.accounts else NONE


@inner
def accounts_in(assignment: Record) -> range:
    return range(assignment.first, assignment.end, assignment.step)


@inner
def account_behind(book: BookState, quote: Record) -> int:
    series = book.series[quote.series]
    place = find(book.ledger.places, book.names[quote.badge].member, series.option_class)
    return account_of(series, place)


@inner
def note_first_quote(book: BookState, option_class: int, place: int, time: int) -> None:
    """The older duty measures a directed member from its first quote in a class."""
    ledger = book.ledger
    at = book.classes[option_class].first_series if len(ledger.before_first_quote) else NONE
    while at != NONE:
        number = account_of(book.series[at], place)
        if number != NONE:
            restate(book, number, time)
            ledger.before_first_quote[number] = ledger.spent[
                DIRECTED_ROLE, Standing.NEVER_QUOTED, number
            ]
        at = book.series[at].next_in_class


@inner
def set_standing(book: BookState, quote: Record, standing: int, time: int) -> None:
    counted, counts = quote.standing == Standing.QUOTED, standing == Standing.QUOTED
    quote.standing = standing
    number = NONE if counted and counts else account_behind(book, quote)
    if number == NONE:
        return
    account = book.ledger.accounts[number]
    account.counting += int(counts) - int(counted)
    if not counts:
        account.cause = standing
    restate(book, number, time)


@inner
def restate_series(book: BookState, series: Record, time: int) -> None:
    for number in range(series.first_account, series.first_account + series.accounts):
        restate(book, number, time)


@inner
def exclude(book: BookState, series: Record, member: int, change: int, time: int) -> None:
    for number in range(series.first_account, series.first_account + series.accounts):
        account = book.ledger.accounts[number]
        if member == NONE or account.member == member:
            account.exclusions += change
            restate(book, number, time)


@inner
def set_directed(book: BookState, member: Record, directed: bool, time: int) -> None:
    if member.directed != directed:
        member.directed = directed
        for at in range(member.first_assignment, member.first_assignment + member.assignments):
            for number in accounts_in(book.ledger.assignments[at]):
                restate(book, number, time)
