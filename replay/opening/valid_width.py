"""Rule 1017: what stood in the book when each series first opened."""

from firmquote.codecs.events import BID, NONE
from firmquote.codecs.jit import Record, inner
from ..book.accounts import assignment_of
from ..book.legality import judge
from ..book.state import MULTIPLIER_UNIT, BookState, Standing


@inner
def note_opening(book: BookState, number: int, event: Record) -> None:
    series, opening = book.series[number], book.log.openings[number]
    opening.time, opening.source, opening.offset = event.time, event.source, event.offset
    opening.underlying_opened = book.classes[series.option_class].underlying_opened
    opening.by_name = event.series != NONE
    opening.in_doubt = book.classes[series.option_class].underlying_in_doubt
    for account in range(series.first_account, series.first_account + series.accounts):
        if book.rules.layers and book.ledger.doubts[account].doubted[0]:
            opening.in_doubt = True
    at = series.first_quote
    while at != NONE:
        quote = book.quotes[at]
        assignment = assignment_of(book, quote.badge, series.option_class)
        name = book.names[quote.badge]
        opening.in_doubt |= book.ledger.members[name.member].unconfirmed & name.bit != 0
        if assignment != NONE and is_valid_width(book, series, quote, opening.multiplier):
            leads = book.ledger.roles[book.ledger.assignments[assignment].role].leads_opening
            opening.specialists += 1 if leads else 0
            opening.others += 0 if leads else 1
        at = quote.next_in_series


@inner
def is_valid_width(book: BookState, series: Record, quote: Record, multiplier: int) -> bool:
    row = 0
    while quote.price[BID] >= book.valid_widths[row].bid_below:
        row += 1
    multiplier = multiplier or book.classes[series.option_class].multiplier or MULTIPLIER_UNIT
    width = book.valid_widths[row].width // MULTIPLIER_UNIT * multiplier
    return judge(book, series, quote, width) == Standing.QUOTED
