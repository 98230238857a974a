"""What a day's captures hold, whatever the rules make of it."""

import numpy as np

from ..codecs.catalog import Catalog
from ..codecs.compiled import Rows, kernel
from ..codecs.events import NEVER, NONE, Kind
from ..codecs.rows import grown, layout

_SERIES = layout(underlying="i4", line="i4", seen="?", listed="?")
_NAME = layout(first="i8", last="i8", is_badge="?", is_feed="?")


class Survey:
    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self.series: Rows = np.zeros(1, _SERIES)
        self.names: Rows = np.zeros(1, _NAME)  # `first` and `last`: when a connection was heard
        self.kinds: Rows = np.zeros(len(Kind), np.int64)
        self.first = NEVER
        self.last = 0

    def push(self, events: Rows) -> None:
        self.series = grown(self.series, self._catalog.series_count)
        self.names = grown(self.names, self._catalog.name_count)
        _survey(events, self.series, self.names, self.kinds)
        self.first, self.last = min(self.first, int(events["time"][0])), int(events["time"][-1])

    def count(self, *kinds: Kind) -> int:
        return int(self.kinds[list(kinds)].sum())

    def connections(self) -> dict[int, str]:
        heard = np.flatnonzero(self.names["last"])
        return {int(number): self._catalog.name(number) for number in heard if number != NONE}

    def parties(self) -> set[str]:
        """Every badge that an event names, and both ends of every connection."""
        badges = {self._catalog.name(number) for number in np.flatnonzero(self.names["is_badge"])}
        return badges | {
            end for name in self.connections().values() if ">" in name for end in name.split(">")
        }


@kernel
def _survey(events: Rows, series: Rows, names: Rows, kinds: Rows) -> None:
    for at in range(len(events)):
        event = events[at]
        kinds[event.kind] += 1
        if event.kind == Kind.DAMAGE:
            continue
        connection = names[event.connection]
        connection.first, connection.last = connection.first or event.time, event.time
        connection.is_feed |= event.kind in (Kind.DISSEMINATED, Kind.FEED_HEARTBEAT)
        names[event.badge].is_badge = True
        if event.series != NONE and event.kind != Kind.REJECTED:
            named = series[event.series]
            named.seen, named.underlying = True, named.underlying or event.underlying
            named.listed |= event.kind == Kind.LISTING
            if event.kind == Kind.DISSEMINATED:
                named.line = event.connection
