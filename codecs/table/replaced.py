"""A table has no message ids, so a fill of a quote that was replaced has to say so itself."""

from ..events import REPLACED, Flag, Kind
from ..jit import Rows, by_reference, joined, kernel
from ..jit.hash_table import Index, find, store


class ReplacedQuotes:
    def __init__(self) -> None:
        self._keys = Index.empty()  # by badge and series: the key of the latest quote

    def marked(self, events: Rows) -> Rows:
        """Give it a whole stream, in order."""
        if not (events["flags"] & Flag.REPLIED).any():
            return events
        self._keys, events = self._keys.with_room(len(events)), joined([events])
        _mark(self._keys, events)
        return events


@kernel
def _mark(state: Index, events: Rows) -> None:
    keys = by_reference(state)
    for at in range(len(events)):
        event = events[at]
        if event.kind == Kind.QUOTE:
            store(keys, event.badge, event.series, event.key or 1)
        elif event.kind == Kind.FILL and event.flags & Flag.NAMED:
            event.condition = REPLACED * (find(keys, event.badge, event.series) != event.key)
