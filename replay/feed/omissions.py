"""Messages whose empty side may only have been left out. No fault can rest on such a side."""

from firmquote.codecs.events import ASK, BID, Flag
from firmquote.codecs.jit import Record, inner


@inner
def hear_omission(series: Record, message: Record, max_delay: int) -> None:
    """Call before a message is judged, if it or the one before it may omit a side."""
    shown = (1 << BID) * (message.size[BID] > 0) | (1 << ASK) * (message.size[ASK] > 0)
    # A side that the book gained after the last message is not omitted if this one has it.
    if series.lacked or series.lacks & ~shown:
        series.lacked_until = message.time + max_delay
    series.omits = (1 << BID | 1 << ASK) & ~shown if message.flags & Flag.MAY_OMIT else 0
    series.lacks = 0
    follow_omission(series)
    series.lacked = series.lacks != 0


@inner
def follow_omission(series: Record) -> None:
    """Call after the top changes."""
    for side in range(2):
        if series.latest_top[2 * side + 1] > 0:
            series.lacks |= series.omits & 1 << side
