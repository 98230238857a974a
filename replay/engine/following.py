"""The events that bear on one series, for `explain`."""

from firmquote.codecs.events import NONE, STATUS_KINDS, Kind
from firmquote.codecs.jit import Rows, selected
from firmquote.codecs.table.columns import among
from ..book.state import BookState

_OF_MANY_SERIES = (*STATUS_KINDS, Kind.PURGE, Kind.DISCONNECT)
_SILENT = (Kind.VOID, Kind.HEARTBEAT, Kind.FEED_HEARTBEAT, Kind.ACK)


def bearing_on(series: int, events: Rows, book: BookState) -> Rows:
    """Call once the book has had the events, so that it knows their names."""
    named = book.names["option_class"][events["underlying"]]
    in_scope = (events["underlying"] == NONE) | (named == book.series["option_class"][series])
    wide = (events["series"] == NONE) & in_scope & among(events["kind"], *_OF_MANY_SERIES)
    own = (events["series"] == series) & ~among(events["kind"], *_SILENT)
    return selected(events, own | wide)
