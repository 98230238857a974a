"""The columns of the event table, and which kinds of event use each."""

import numpy as np

from ..events import ADDED, ASK, BID, PURGES, REPLACED, Closing, Flag, Flaw, Kind, Tick
from ..jit import Rows

READ_COLUMNS = (
    *("time", "kind", "series", "underlying", "badge", "bid", "bid_size", "ask", "ask_size"),
    *("side", "price", "size", "order_id", "condition", "connection", "since", "until"),
    "participant",
)
COLUMNS = (*READ_COLUMNS, "source", "offset")
KEY_COLUMNS = ("time", "kind")
NAME_COLUMNS = ("underlying", "badge", "order_id", "connection", "source")
SIDE_COLUMNS = ((BID, "bid", "bid_size"), (ASK, "ask", "ask_size"))

KINDS = {kind.name.lower(): int(kind) for kind in Kind if kind not in (Kind.VOID, Kind.REJECTION)}
FLAWS = {flaw.name.lower(): int(flaw) for flaw in Flaw}
SIDES = {"buy": BID, "sell": ASK}
# A code that would not survive in a cell is written as its number.
CODES = {chr(code) if 32 < code < 127 else f"0x{code:02x}": code for code in range(256)}
PARTICIPANTS = {chr(code) if 64 < code < 91 else f"0x{code:02x}": code for code in range(1, 256)}
PURGERS = {"firm": int(Flag.BY_FIRM), "exchange": int(Flag.BY_EXCHANGE)}  # a purge's participant
# A disseminated quote's condition may be followed by these words.
FEED_WORDS = {"refresh": int(Flag.REFRESH), "partial": int(Flag.MAY_OMIT)}

QUOTES = (Kind.QUOTE, Kind.REJECTED)
TWO_SIDED = (*QUOTES, Kind.DISSEMINATED)
TRADING = (Kind.FILL, Kind.ORDER)
_OF_A_SERIES = (*TWO_SIDED, *TRADING, Kind.LISTING, Kind.DELISTING)
_OF_A_BADGE = (
    *QUOTES,
    Kind.PURGE,
    Kind.DIRECTED,
    Kind.UNDIRECTED,
    Kind.DISCONNECT,
    Kind.ACK,
    Kind.PERMISSION,
)
_SCOPED = (*_OF_A_SERIES, Kind.PURGE, Kind.OPEN, Kind.HALT, Kind.CLOSE, Kind.REOPEN, Kind.DIRECTED)
_OF_A_CLASS = (Kind.UNDERLYING, Kind.PERMISSION, Kind.MULTIPLIER)
SIZED = (*TRADING, Kind.GAP, Kind.LOGON, Kind.PERMISSION, Kind.MULTIPLIER)
MARKS = {Kind.HALT: PURGES, Kind.FILL: REPLACED}  # the one condition that each may have
# A listing's condition is some of these words, each of which sets a field.
LISTING_WORDS = {
    chr(ADDED): ("condition", ADDED),
    **{tick.name.lower(): ("tick", int(tick)) for tick in Tick if tick},
    **{closing.name.lower(): ("closing", int(closing)) for closing in Closing if closing},
}

USED_BY: dict[str, tuple[Kind, ...]] = {
    "series": (*_SCOPED, Kind.DAMAGE),
    "underlying": (*_SCOPED, *_OF_A_CLASS),
    "badge": (*_OF_A_BADGE, *TRADING, Kind.DAMAGE),
    "bid": (*TWO_SIDED, Kind.UNDERLYING),
    "bid_size": TWO_SIDED,
    "ask": (*TWO_SIDED, Kind.UNDERLYING),
    "ask_size": TWO_SIDED,
    "side": TRADING,
    "price": TRADING,
    "size": SIZED,
    "order_id": TRADING,
    "condition": (Kind.DISSEMINATED, Kind.DAMAGE, Kind.LISTING, *MARKS),
    "since": (Kind.GAP, Kind.RESET, Kind.DAMAGE, Kind.DISCONNECT, Kind.LOGON),
    "until": (Kind.DISSEMINATED, Kind.QUOTE),
    "participant": (Kind.DISSEMINATED, Kind.PURGE),
}
NEEDED_BY: dict[str, tuple[Kind, ...]] = {
    "series": _OF_A_SERIES,
    "underlying": _OF_A_CLASS,
    "badge": _OF_A_BADGE,
    "size": TRADING,
    "order_id": (Kind.ORDER,),
    "since": (Kind.GAP, Kind.RESET),
}


def listing_fields(events: Rows) -> dict[str, Rows]:
    sizes = events["size"]
    return {"condition": events["condition"], "tick": sizes[:, 0], "closing": sizes[:, 1]}


def among(kinds: Rows, *wanted: Kind) -> Rows:
    table = np.zeros(256, np.bool_)
    table[list(wanted)] = True
    return table.take(kinds)
