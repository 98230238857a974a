"""What a server sends again after a login goes back to its own time, if that is not too far."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from firmquote.codecs.events import Flag
from firmquote.codecs.jit import Rows, joined, kernel, selected

REACH = 1 << 17  # events; what would have to go back further is out of order, and casts doubt
_MAY_REPLAY, _REPLAYED = int(Flag.REPLIED), int(Flag.REPLAYED)


def with_replays_in_place(batches: Iterable[Rows]) -> Iterator[Rows]:
    """Batches must hold whole messages. Nothing waits until a session that may replay is met."""
    held: deque[Rows] = deque()
    reach = 0
    for events in batches:
        flags = _all_flags(events)
        reach = REACH if flags & (_MAY_REPLAY | _REPLAYED) else reach
        held.append(events)
        if flags & _REPLAYED:
            held = deque([_moved_back(joined(list(held)))])
        while held and sum(map(len, held)) - len(held[0]) >= reach:
            yield held.popleft()
        if len(held) == 1 and len(held[0]) > 2 * REACH:
            heads = np.flatnonzero(held[0]["flags"][:-REACH] & Flag.CONTINUES == 0)
            yield held[0][: heads[-1]]
            held[0] = held[0][heads[-1] :]
    yield from held


def _moved_back(events: Rows) -> Rows:
    is_replayed = events["flags"] & _REPLAYED != 0
    events["flags"] &= ~np.uint32(_REPLAYED)
    own = np.flatnonzero(is_replayed)
    is_head = events["flags"] & Flag.CONTINUES == 0
    reached = np.maximum.accumulate(np.where(is_head & ~is_replayed, events["time"], 0))
    places = np.searchsorted(reached, events["time"][own], "right")
    order = 2 * np.arange(len(events)) + 1
    order[own] = np.where((own - REACH <= places) & (places <= own), 2 * places, order[own])
    return selected(events, np.argsort(order, kind="stable"))


@kernel
def _all_flags(events: Rows) -> int:
    flags = 0
    for at in range(len(events)):
        flags |= events[at].flags
    return flags
