"""Whether a quote is legal at the moment it is entered."""

from firmquote.codecs.events import ASK, BID, DOLLAR
from firmquote.codecs.jit import Record, inner
from .state import BookState, Standing


@inner
def judge(book: BookState, series: Record, quote: Record, width: int) -> int:
    """Return QUOTED for a legal quote, or else the first thing that is wrong with it."""
    bid, ask = quote.price[BID], quote.price[ASK]
    smaller = min(quote.size[BID], quote.size[ASK])
    if smaller == 0 or (bid == 0 and not book.rules.zero_bid_is_a_side):
        return Standing.ONE_SIDED.value
    if bid >= ask:
        return Standing.CROSSED.value
    if smaller < book.classes[series.option_class].min_size:
        return Standing.UNDERSIZED.value
    if ask - bid > width and ask - bid > in_the_money_width(book, series, bid):
        return Standing.TOO_WIDE.value
    return Standing.QUOTED.value


@inner
def in_the_money_width(book: BookState, series: Record, bid: int) -> int:
    """The underlying's spread, rounded down to the option's increment, or 0 for no relief."""
    terms = book.classes[series.option_class]
    stock_bid, stock_ask = terms.underlying[BID], terms.underlying[ASK]
    in_the_money = series.strike <= stock_ask if series.is_call else series.strike >= stock_bid
    if not (terms.is_equity and in_the_money and 0 < stock_bid < stock_ask):
        return 0
    tick = terms.tick_below_3 if bid < 3 * DOLLAR else terms.tick_from_3
    return int((stock_ask - stock_bid) // tick * tick)
