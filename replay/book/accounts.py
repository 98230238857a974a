"""The accumulator. An account is settled only when its standing changes, not on every quote."""

from firmquote.codecs.events import NONE
from firmquote.codecs.jit import Record, inline, inner
from firmquote.codecs.jit.hash_table import find
from ..evidence.possible import spend_doubt, weigh_doubt
from . import state
from .state import BIN, DIRECTED, OWN, BookState, Ledger, Standing


@inner
def restate(book: BookState, number: int, time: int) -> None:
    """Book the time since the account last changed, then work out where it stands now."""
    ledger = book.ledger
    account = ledger.accounts[number]
    if account.running and time != account.since:
        _spend(ledger, number, account.standing, time)
        if account.standing <= Standing.QUOTED:
            _add_by_the_clock(book, account, state.ELIGIBLE, time)
            is_quoted = account.standing == Standing.QUOTED
            measure = state.COUNTING if is_quoted else state.UNQUOTED + account.standing
            _add_by_the_clock(book, account, measure, time)
    if book.rules.layers:
        spend_doubt(book, number, plane_of(account), time)
    account.since = time
    account.running = book.series[account.series].status.is_open and not is_unsure(account)
    if account.exempt >> account.role & 1:
        account.standing = Standing.EXEMPT
    elif account.exclusions:
        account.standing = Standing.EXCLUDED
    elif account.counting:
        account.standing = Standing.QUOTED
    else:
        account.standing = account.cause
    if book.rules.layers:
        weigh_doubt(book, number, time)


@inner
def _spend(ledger: Ledger, number: int, standing: int, time: int) -> None:
    account = ledger.accounts[number]
    ledger.spent[plane_of(account), standing, number] += time - account.since
    ledger.has_time[plane_of(account), standing] = True


@inner
def _add_by_the_clock(book: BookState, account: Record, measure: int, time: int) -> None:
    bins = book.ledger.intraday[account.member, account.role, measure]
    start, end = account.since - book.rules.day_start, time - book.rules.day_start
    first, last, into_last = bins[start // BIN], bins[(end - 1) // BIN], (end - 1) % BIN + 1
    first.running += 1
    first.adjustment -= start % BIN
    first.before_end = max(first.before_end, BIN - start % BIN)
    last.running -= 1
    last.adjustment += into_last
    last.after_start = max(last.after_start, into_last)


@inner
def assignment_of(book: BookState, badge: int, option_class: int) -> int:
    return find(book.ledger.assignment_index, book.names[badge].member, option_class)


@inner
def account_of(book: BookState, series: Record, assignment: int) -> int:
    place = book.ledger.assignments[assignment].place
    return int(series.first_account + place) if assignment and series.accounts else NONE


@inline
def plane_of(account: Record) -> int:
    return OWN if account.role == account.assigned_role else DIRECTED


@inline
def is_unsure(account: Record) -> bool:
    return bool(account.unsure >> plane_of(account) & 1)


@inner
def assignments_in(book: BookState, member: int, option_class: int) -> range:
    """The member's assignment in one class, or with NONE all its assignments."""
    row = book.ledger.members[member]
    first, count = row.first_assignment, row.assignments
    if option_class != NONE:
        first = find(book.ledger.assignment_index, member, option_class)
        count = int(first != NONE)
    return range(first, first + count)


@inner
def accounts_in(assignment: Record) -> range:
    return range(assignment.first, assignment.end, assignment.step)


@inner
def account_behind(book: BookState, quote: Record) -> int:
    series = book.series[quote.series]
    return account_of(book, series, assignment_of(book, quote.badge, series.option_class))


@inner
def note_first_quote(book: BookState, option_class: int, assignment: int, time: int) -> None:
    """The older duty measures a directed member from its first quote in a class."""
    ledger = book.ledger
    at = book.classes[option_class].first_series if len(ledger.before_first_quote) else NONE
    while at != NONE:
        number = account_of(book, book.series[at], assignment)
        if number != NONE:
            restate(book, number, time)
            ledger.before_first_quote[number] = ledger.spent[
                DIRECTED, Standing.NEVER_QUOTED, number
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
    if book.rules.layers:
        doubt, bit = book.ledger.doubts[number], book.names[quote.badge].bit
        doubt.counting = (
            doubt.counting | bit if counts else doubt.counting & (~bit | state.SHARED_BIT)
        )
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
def set_directed(
    book: BookState, member: int, option_class: int, directed: bool, time: int
) -> None:
    ledger = book.ledger
    for at in assignments_in(book, member, option_class):
        assignment = ledger.assignments[at]
        if assignment.directed == directed:
            continue
        assignment.directed = directed
        role = ledger.roles[assignment.role].when_directed if directed else assignment.role
        for number in accounts_in(assignment):
            restate(book, number, time)  # The time so far belongs to the role that ends.
            ledger.accounts[number].role = role
            restate(book, number, time)
