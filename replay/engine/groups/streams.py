"""Which captures must be sequenced together: those in which one may copy or answer another."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.events import NONE, UNSEQUENCED, Flag, Kind
from firmquote.codecs.jit import Rows, joined
from firmquote.codecs.multicast import is_address_name
from .partition import linked

# These stand among the names for what the sequencer follows across connections.
_MARKET_DATA, _TRADES, _RESERVES, _UNOWNED, _LINES, _ADDRESS = (f"\0{at}" for at in range(6))
_JOINED_BY = {
    _TRADES: _RESERVES,
    _LINES: _ADDRESS,
}  # Each joins only if some capture has the other.


def footprint(events: Rows, catalog: Catalog) -> set[str]:
    """The connections and badges that the events name, and the marks above."""
    links, kinds, is_multicast = (
        catalog.tables.names,
        events["kind"],
        events["flags"] & Flag.MULTICAST != 0,
    )
    own = np.unique(events["connection"])
    own = np.append(own, links["plain"][own])
    numbers = np.unique(np.concatenate([own, links["peer"][own], events["badge"]]))
    lines = map(catalog.name, np.unique(events["connection"][is_multicast]))
    is_order = kinds == Kind.ORDER
    is_trade = is_order | (kinds == Kind.FILL)
    is_data = (kinds == Kind.DISSEMINATED) | (kinds == Kind.UNDERLYING)
    marks = {
        _MARKET_DATA: (is_data & ~is_multicast & (events["span"] != UNSEQUENCED)).any(),
        _TRADES: is_trade.any(),
        _RESERVES: (events["size"][is_order].min(axis=1) > 0).any(),
        _UNOWNED: (is_trade & (events["badge"] == NONE)).any(),
        _LINES: is_multicast.any(),
        _ADDRESS: any(map(is_address_name, lines)),
    }
    return {*map(catalog.name, numbers[numbers != NONE]), *(mark for mark in marks if marks[mark])}


def streams_of(footprints: Mapping[tuple[int, ...], set[str]]) -> list[tuple[int, ...]]:
    """Join the sets of captures whose footprints meet."""
    sources, every = list(footprints), set().union(*footprints.values())
    idle = {mark for mark, other in _JOINED_BY.items() if other not in every}
    sets = linked({at: footprints[own] - idle for at, own in enumerate(sources)})
    return sorted(tuple(sorted(source for at in each for source in sources[at])) for each in sets)


def disagree(directories: Iterable[Rows]) -> bool:
    """Whether two of these give one instrument id to different things on the same day."""
    parts: Sequence[Rows] = [directory for directory in directories if len(directory)]
    if len(parts) < 2:
        return False
    rows = joined(list(parts))
    rows = rows[np.lexsort((rows["first"], rows["second"]))]
    is_again = (np.diff(rows["first"]) == 0) & (np.diff(rows["second"]) == 0)
    return bool((is_again & (np.diff(rows["value"]) != 0)).any())
