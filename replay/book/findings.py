"""The book's findings in words."""

from firmquote.codecs.events import ASK, BID
from firmquote.codecs.jit import Record
from ..findings import Finding, Findings
from ..market.market import Market
from ..text import dollars, quote_text
from .breaches import Breach
from .state import BookState


def report_breaches(book: BookState, market: Market, findings: Findings) -> None:
    for breach in Breach:
        kind = breach.name.lower()
        rows = book.log.findings[breach, : findings.tally(kind, int(book.log.counts[breach]))]
        for row, series in zip(rows, market.catalog.symbols(rows["series"]), strict=True):
            badge = market.catalog.name(row["badge"])
            underlying = market.classes.names[book.series["option_class"][row["series"]]]
            place = findings.place(row["source"], row["offset"])
            detail = _detail(breach, row, badge, underlying)
            findings.keep(
                Finding(
                    int(row["time"]), kind, series, market.member_of(badge) or None, *place, detail
                )
            )


def _detail(breach: Breach, row: Record, badge: str, underlying: str) -> str:
    price, size, limit = row["price"], row["size"], int(row["limit"])
    quoted = f"badge {badge} quoted {quote_text((price[BID], size[BID], price[ASK], size[ASK]))}"
    match breach:
        case Breach.TOO_WIDE:
            return (
                f"{quoted}, {dollars(price[ASK] - price[BID])} wide; the limit is {dollars(limit)}"
            )
        case Breach.UNDERSIZED:
            return f"{quoted}; the least size is {limit}"
        case Breach.ONE_SIDED:
            return f"{quoted}, which lacks a side"
        case Breach.CROSSED:
            return f"{quoted}, with the bid not below the offer"
        case Breach.OVERFILL:
            side = BID if size[BID] else ASK
            return f"a fill of {size[side]} at {dollars(price[side])}, with only {limit} left"
        case Breach.UNASSIGNED:
            return f"badge {badge} quoted in {underlying}, where its member is not assigned"
