"""The matching engine's numbers order a badge's quotes and purges, whatever the clocks say."""

from firmquote.codecs.events import NONE, Flag, Kind, message_end
from firmquote.codecs.jit import Record, inner
from .directory import underlying_of
from .window import Window, event_at


@inner
def keep_engine_order(window: Window, position: int) -> None:
    """Call as a request or a purge leaves the window, while what follows it can still move."""
    head, cursor = event_at(window, position), window.cursor
    if head.sequence <= 0:
        return
    if head.kind != Kind.PURGE:
        for back in range(1, min(cursor.purges, len(window.purges)) + 1):
            later = window.purges[(cursor.purges - back) % len(window.purges)]
            if later <= position:
                break
            _order(window, position, event_at(window, later))
        return
    for later in range(position + 1, cursor.end):
        block = event_at(window, later)
        if block.time > head.time + cursor.out_of_order_ns:
            break
        if (
            block.flags & (Flag.REQUEST | Flag.REPLIED | Flag.CONTINUES)
            == Flag.REQUEST | Flag.REPLIED
        ):
            _order(window, later, head)


@inner
def _order(window: Window, position: int, purge: Record) -> None:
    """Whichever the engine took second waits for the other."""
    head, cursor = event_at(window, position), window.cursor
    if (
        purge.kind != Kind.PURGE
        or head.badge != purge.badge
        or min(head.sequence, purge.sequence) <= 0
    ):
        return
    number, start = head.sequence, position - cursor.first
    is_second = number > purge.sequence
    if head.time > purge.time if is_second else head.time < purge.time:
        return
    for at in range(start, message_end(window.events, start, cursor.end - cursor.first)):
        quote = window.events[at]
        if quote.kind != Kind.QUOTE or not _is_purged(window, quote, purge):
            continue
        second = quote if is_second else purge
        second.time, second.sequence = max(quote.time, purge.time), max(number, purge.sequence)
        second.flags |= Flag.HELD


@inner
def _is_purged(window: Window, quote: Record, purge: Record) -> bool:
    if purge.series != NONE:
        return bool(quote.series == purge.series)
    return bool(purge.underlying != NONE and underlying_of(window, quote) == purge.underlying)
