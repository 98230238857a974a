"""Doubt in the book: a loss casts it, and a later message about the same thing ends it."""

from firmquote.codecs.events import ASK, BID, NONE, OMITTED, SECOND, Flag, Kind
from firmquote.codecs.jit import Record, inner
from ..book import state
from ..book.accounts import (
    account_of,
    accounts_in,
    assignment_of,
    assignments_in,
    restate,
    restate_series,
)
from ..book.state import SHARED_BIT, BookState, LastWord, Standing, Subject, Trading


@inner
def begin_doubt(book: BookState, entry: Record) -> None:
    subject, member = entry.subject, book.ledger.members[entry.member]
    book.cursor.losses[subject] += 1
    if subject == Subject.BADGE:
        member.lossy |= entry.bit
        _settle_all(book, member, entry.bit, entry.bit, entry.time)
    elif subject == Subject.CANCELS:
        member.lost_cancels |= entry.bit
    elif subject == Subject.ACKS:
        member.lost_acks |= entry.bit
        member.has_doubt = True
    elif subject == Subject.UNDERLYING:
        for number in range(book.cursor.classes):
            book.classes[number].underlying_in_doubt = True
    elif subject == Subject.DIRECTED:
        _take_checkpoint(book, entry)
    elif subject == Subject.HALT_PURGES or subject == Subject.SOME_HALT_PURGES:
        for number in range(1, len(book.ledger.accounts)):
            _may_be_purged(book, number, 1 << (subject - Subject.HALT_PURGES), entry.time)
    elif subject <= Subject.SOME_STATUS or subject == Subject.UNOPENED_CLASS:
        _cast_on_status(book, entry)


@inner
def end_doubt(book: BookState, entry: Record) -> None:
    """Once a loss is over, what it may have changed stays in doubt until a message settles it."""
    subject, member = entry.subject, book.ledger.members[entry.member]
    book.cursor.losses[subject] -= 1
    if subject == Subject.BADGE:
        member.lossy &= ~entry.bit
    elif subject == Subject.CANCELS:
        member.lost_cancels &= ~entry.bit
    elif subject == Subject.ACKS:
        member.lost_acks &= ~entry.bit
    elif subject == Subject.DIRECTED:
        _take_checkpoint(book, entry)
    elif subject >= Subject.OVERTIME:
        for number in range(1, book.cursor.series):
            series = book.series[number]
            if subject == Subject.DAY or series.status.trading == Trading.RETIRED:
                kept = 0 if subject == Subject.DAY else _overtime(book, entry.time)
                _set_status_doubt(book, series, series.status.doubt & kept, entry.time)


@inner
def _cast_on_status(book: BookState, entry: Record) -> None:
    is_loss = entry.subject != Subject.UNOPENED_CLASS
    for number in range(1, book.cursor.series):
        series, status = book.series[number], book.series[number].status
        is_over = status.trading == Trading.RETIRED or status.last_word == LastWord.CLOSE
        unheard = series.option_class == entry.option_class and not status.was_named
        if not is_over and (is_loss or unheard):
            bit = 1 << entry.subject if is_loss else 1
            _set_status_doubt(book, series, status.doubt | bit, entry.time)


@inner
def _set_status_doubt(book: BookState, series: Record, doubt: int, time: int) -> None:
    if series.status.doubt != doubt:
        series.status.doubt = doubt
        restate_series(book, series, time)


@inner
def _overtime(book: BookState, time: int) -> int:
    return int(time < book.rules.overtime[0]) | int(time < book.rules.overtime[1]) << 1


@inner
def note_status(book: BookState, series: Record, settles: bool, halts: bool, time: int) -> None:
    """Call after a signal, which `settles` the status if it is the same whatever came before."""
    status, losses = series.status, book.cursor.losses
    if halts and book.rules.halt_purges and status.doubt:  # It purges only a series that was open.
        for number in range(series.first_account, series.first_account + series.accounts):
            _may_be_purged(book, number, status.doubt, time)
    doubt = status.doubt
    if status.trading == Trading.RETIRED:
        doubt = (3 if status.close_assumed else doubt) & _overtime(book, time)
    elif status.last_word == LastWord.CLOSE:
        doubt = 0
    elif settles:
        doubt &= int(losses[Subject.STATUS] > 0) | int(losses[Subject.SOME_STATUS] > 0) << 1
    status.doubt = doubt
    restate_series(book, series, time)


@inner
def note_halt_purge(book: BookState, series: Record, status_doubt: int, time: int) -> None:
    """A halt that is sure to have purged a series settles every badge's quote in it."""
    for number in range(series.first_account, series.first_account + series.accounts):
        doubted = book.ledger.doubts[number].doubted
        lossy = book.ledger.members[book.ledger.accounts[number].member].lossy
        first = doubted[0] if status_doubt & 1 else lossy
        _set_doubt(book, number, first, doubted[0] | doubted[1] if status_doubt else 0, time)


@inner
def _may_be_purged(book: BookState, number: int, layers: int, time: int) -> None:
    doubt = book.ledger.doubts[number]
    # Where a quote can leave a side standing, even one that does not count bears on the next.
    bits = -1 if book.rules.omitted_side_stays else doubt.counting
    bits &= book.ledger.members[book.ledger.accounts[number].member].quoters
    first, second = bits if layers & 1 else 0, bits if layers & 2 else 0
    _set_doubt(book, number, doubt.doubted[0] | first, doubt.doubted[1] | second, time)


@inner
def note_quote(book: BookState, quote: Record, event: Record, counted: bool) -> None:
    """Call after entering a quote. `counted` is whether the one that it replaced counted."""
    series, bit = book.series[event.series], book.names[event.badge].bit
    member, losses = book.ledger.members[book.names[event.badge].member], book.cursor.losses
    terms = book.classes[series.option_class]
    is_sure = not (member.has_doubt or member.lossy or member.lost_acks or member.unconfirmed)
    is_sure &= not (losses[Subject.HALT_PURGES] or losses[Subject.SOME_HALT_PURGES])
    if is_sure and member.quoters & bit and not terms.underlying_in_doubt:
        return  # Most members have lost nothing, and their accounts need not be fetched.
    number = account_of(book, series, assignment_of(book, event.badge, series.option_class))
    if number == NONE:
        return
    doubted, counts = book.ledger.doubts[number].doubted, quote.standing == Standing.QUOTED
    is_partial = book.rules.omitted_side_stays and min(event.size[BID], event.size[ASK]) == OMITTED
    kept = -1 if is_partial else ~bit | SHARED_BIT
    purgeable = bit if counts or book.rules.omitted_side_stays else 0
    first = (
        doubted[0] & kept
        | (member.lossy | member.lost_acks) & bit
        | (purgeable if losses[Subject.HALT_PURGES] else 0)
    )
    second = doubted[1] & kept | (purgeable if losses[Subject.SOME_HALT_PURGES] else 0)
    member.quoters |= bit
    is_illegal = Standing.TOO_WIDE <= quote.standing <= Standing.CROSSED
    if is_illegal and (counted or doubted[0] & bit):  # If it was rejected, the one before stands.
        first |= member.unconfirmed & bit
    is_wide = quote.price[ASK] - quote.price[BID] > series.width
    if is_wide and terms.underlying_in_doubt and terms.is_equity:
        first |= bit if counts or quote.standing == Standing.TOO_WIDE else 0
    _set_doubt(book, number, first, second, event.time)


@inner
def doubt_quote(book: BookState, badge: int, series: int, time: int) -> None:
    """One quote is in doubt, until the badge's next quote or purge in its series."""
    row, bit = book.series[series], book.names[badge].bit
    number = account_of(book, row, assignment_of(book, badge, row.option_class))
    if number != NONE and book.rules.layers:
        doubted = book.ledger.doubts[number].doubted
        _set_doubt(book, number, doubted[0] | bit, doubted[1], time)


@inner
def may_lack_ack(book: BookState, badge: int) -> bool:
    return bool(book.ledger.members[book.names[badge].member].lost_acks & book.names[badge].bit)


@inner
def note_purge(book: BookState, event: Record) -> None:
    """A purge settles every series that it names, quoted or not."""
    name = book.names[event.badge]
    member = book.ledger.members[name.member]
    if not member.has_doubt:
        return
    unsure = member.lost_cancels if event.flags & Flag.ACK else member.lost_acks
    stays = name.bit & (member.lossy | (unsure if event.kind == Kind.PURGE else 0))
    if event.series == NONE and event.underlying == NONE:
        _settle_all(book, member, name.bit, stays, event.time)
        return
    option_class = book.names[event.underlying].option_class
    if event.series != NONE:
        option_class = book.series[event.series].option_class
    assignment = assignment_of(book, event.badge, option_class)
    at = event.series or book.classes[option_class].first_series
    while at != NONE:
        _settle(book, account_of(book, book.series[at], assignment), name.bit, stays, event.time)
        at = NONE if event.series else book.series[at].next_in_class


@inner
def _settle_all(book: BookState, member: Record, bit: int, stays: int, time: int) -> None:
    for at in range(member.first_assignment, member.first_assignment + member.assignments):
        for number in accounts_in(book.ledger.assignments[at]):
            _settle(book, number, bit, stays, time)


@inner
def _settle(book: BookState, number: int, bit: int, stays: int, time: int) -> None:
    """End the doubt about one badge in one account, or cast it if the bit `stays`."""
    if number != NONE:
        doubted, kept = book.ledger.doubts[number].doubted, ~bit | SHARED_BIT
        _set_doubt(book, number, doubted[0] & kept | stays, doubted[1] & kept, time)


@inner
def _set_doubt(book: BookState, number: int, first: int, second: int, time: int) -> None:
    account, doubted = book.ledger.accounts[number], book.ledger.doubts[number].doubted
    if doubted[0] != first or doubted[1] != second:
        if (doubted[0] != 0) != (first != 0):
            mark_spell(book, account.series, 1 if first else -1, time, time)
        doubted[0], doubted[1] = first, second
        book.ledger.members[account.member].has_doubt = True
        restate(book, number, time)


@inner
def mark_spell(book: BookState, series: int, change: int, since: int, until: int) -> None:
    """Note, for the check of the feed, when some of a series' accounts are in doubt."""
    spell = book.log.doubt_spells[series]
    follows = spell.count > 0 and spell.until[spell.count - 1] >= since
    if spell.accounts == 0 and spell.count < state.SPELLS and not follows:
        spell.since[spell.count] = since
        spell.count += 1
    spell.until[spell.count - 1] = until
    spell.accounts += change


@inner
def _take_checkpoint(book: BookState, entry: Record) -> None:
    """Add up the member's time so far as a market maker, in case it became directed just now."""
    ledger, point = book.ledger, book.ledger.checkpoints[book.cursor.entry]
    doubt = state.DOUBT_PLANES + state.CHANGES * (book.rules.layers - 1)
    for at in assignments_in(book, entry.member, entry.option_class):
        point.is_taken = not ledger.assignments[at].directed
        if ledger.assignments[at].role != 0:
            continue
        for number in accounts_in(ledger.assignments[at]):
            restate(book, number, entry.time)
            spent = ledger.spent[state.OWN, :, number]
            _add(point, 0, spent[Standing.QUOTED])
            for standing in range(Standing.QUOTED + 1):
                _add(point, 1, spent[standing])
            for which in range(state.CHANGES):
                _add(point, 2 + which, spent[doubt + which])


@inner
def _add(point: Record, which: int, time: int) -> None:
    """A total can pass 2**63 nanoseconds, so whole seconds are kept apart from the rest."""
    point.seconds[which] += time // SECOND
    point.rest[which] += time % SECOND
