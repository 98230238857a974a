"""An event of a timeline, in words."""

from firmquote.codecs.events import (
    ASK,
    BID,
    EXCHANGES_PURGE,
    FIRMS_PURGE,
    NONE,
    OMITTED,
    REGULAR,
    Flag,
    Flaw,
    Kind,
)
from firmquote.codecs.jit import Record
from firmquote.codecs.multicast import ZEROED
from firmquote.replay.book.state import Action, Standing
from firmquote.replay.book.trace import CAPTURED
from firmquote.replay.market.calendar import clock_text
from firmquote.replay.text import dollars
from ...outputs.phrases import CAUSE_NAMES

_BY_THE_CLOCK = {
    Action.OPEN: "open (assumed)",
    Action.CLOSE: "close (scheduled)",
    Action.EXCLUDE: "an exclusion starts",
    Action.INCLUDE: "an exclusion ends",
    Action.DIRECT: "directed (carried over, or directed.csv)",
    Action.UNDIRECT: "no longer directed (directed.csv)",
    Action.DOUBT_BEGINS: "a message may be lost from here",
    Action.DOUBT_ENDS: "a message may be lost up to here",
}


def standing_name(standing: int) -> str:
    name = Standing(standing).name.lower()
    return CAUSE_NAMES.get(f"{name}_ns", name)


def traced_text(row: Record) -> str:
    """A row of the trace also has the quote that its event left in the book."""
    event, left = row["event"], row["quote_standing"]
    if row["action"] != CAPTURED:
        return _BY_THE_CLOCK[row["action"]]
    if event["kind"] == Kind.QUOTE and row["size"].any():
        flaw = "" if left == Standing.QUOTED else f", {standing_name(left)}"
        return f"quote {_sides(row)}{flaw}"
    if event["kind"] == Kind.FILL:
        return f"{event_text(event)}, leaving {_sides(row)}"
    if event["kind"] == Kind.PURGE and left == Standing.EXPIRED and not event["flags"]:
        return "the quote expires"
    if event["kind"] == Kind.PURGE and left == Standing.PURGED and not event["flags"] & FIRMS_PURGE:
        return f"cancel or purge{_scope(event)}"
    return event_text(event)


def event_text(event: Record) -> str:
    kind, side = Kind(event["kind"]), event["side"]
    price, size = dollars(event["price"][side]), event["size"][side]
    match kind:
        case Kind.QUOTE if is_cancel(event):
            return "cancel by the firm"
        case Kind.QUOTE:
            until = f", until {clock_text(int(event['other_time']))}" if event["other_time"] else ""
            return f"quote {_sides(event)}{until}"
        case Kind.REJECTED:
            return f"rejected quote {_sides(event)}"
        case Kind.DISSEMINATED if event["condition"] == ZEROED:
            return "feed shows OPRA's own zero quote"
        case Kind.DISSEMINATED:
            condition = "" if event["condition"] == REGULAR else f", type {chr(event['condition'])}"
            return f"feed shows {_sides(event)}{condition}"
        case Kind.FILL if not event["price"][side]:
            return f"fill: {size} of an order"
        case Kind.FILL:
            return f"fill: {'buys' if side == BID else 'sells'} {size} at {price}"
        case Kind.ORDER:
            order = f"order to {'buy' if side == BID else 'sell'} {size} at {price}"
            return order if size else "an order is removed"
        case Kind.PURGE:
            return _purge_text(event) + _scope(event)
        case Kind.DAMAGE:
            return f"damaged quote: {Flaw(event['condition']).name.lower().replace('_', ' ')}"
        case Kind.DISCONNECT | Kind.DIRECTED | Kind.UNDIRECTED:
            return kind.name.lower()
    return kind.name.lower() + _scope(event)


def is_cancel(quote: Record) -> bool:
    sizes = quote["size"].tolist()
    return sizes in ([0, 0], [OMITTED, OMITTED])


def _purge_text(purge: Record) -> str:
    if purge["flags"] & FIRMS_PURGE:
        return "cancel by the firm"
    return "purge by the exchange" if purge["flags"] & EXCHANGES_PURGE else "cancel or purge"


def _scope(event: Record) -> str:
    comma = "," * int(event["kind"] == Kind.PURGE)
    if event["kind"] == Kind.PURGE and event["flags"] & Flag.NAMED:
        return ", of one message's quotes"
    if event["series"] != NONE:
        return ""
    return f"{comma} of {'the class' if event['underlying'] else 'everything'}"


def _sides(quote: Record) -> str:
    sides = ((quote["price"][side], quote["size"][side]) for side in (BID, ASK))
    return " x ".join(
        "left out" if size == OMITTED else f"{dollars(price)} ({size})" for price, size in sides
    )
