"""What one of the feed's messages shows, and when it was sent."""

from firmquote.codecs.jit import Record, inner
from firmquote.codecs.multicast import ZEROED
from .rule import Top, shown_by

_NOT_FIRM = (*b"FRTI", ZEROED)
OFFER_NOT_FIRM, BID_NOT_FIRM = b"XY"


@inner
def sent_from(message: Record) -> int:
    """The earliest time at which the message may have been sent."""
    return int(message.other_time or message.time)


@inner
def is_firm(condition: int) -> bool:
    return condition not in _NOT_FIRM


@inner
def firm_part(top: Top, condition: int) -> Top:
    if condition == OFFER_NOT_FIRM:
        return top[0], top[1], 0, 0
    return (0, 0, top[2], top[3]) if condition == BID_NOT_FIRM else top


@inner
def shows(message: Record, top: Top) -> bool:
    return firm_part(shown_by(message), message.condition) == firm_part(top, message.condition)


@inner
def note_message(series: Record, message: Record) -> None:
    series.heard_at, series.condition = message.time, message.condition
    series.source, series.offset = message.source, message.offset
    series.observed += 1
