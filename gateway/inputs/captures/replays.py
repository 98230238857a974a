"""What a server sends again after a login goes back to its own time, if that is not too far.

It goes no further back than a logout, or than the start of the capture, so that only the events
after those need wait.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from firmquote.codecs.events import Flag, Kind
from firmquote.codecs.jit import Rows, joined, kernel, selected

REACH = 1 << 17  # events; what would have to go back further is out of order, and casts doubt


def with_replays_in_place(batches: Iterable[Rows]) -> Iterator[Rows]:
    """Batches must hold whole messages."""
    held: list[Rows] = []
    breaks, first, end = np.zeros(1, np.int64), 0, 0  # These are positions in the capture.
    for events in batches:
        logouts = np.empty(len(events), np.int64)
        count, has_replay = _survey(events, logouts)
        breaks = np.append(breaks[breaks >= end - REACH], end + logouts[:count])
        held.append(events)
        end += len(events)
        if has_replay:
            held = [_moved_back(joined(held), breaks - first)]
        needed = breaks[breaks >= end - REACH].min(initial=end)
        while held and first + len(held[0]) <= needed:
            first += len(held[0])
            yield held.pop(0)
    yield from held


def _moved_back(events: Rows, breaks: Rows) -> Rows:
    is_replayed = events["flags"] & Flag.REPLAYED != 0
    events["flags"] &= ~np.uint32(Flag.REPLAYED)
    own = np.flatnonzero(is_replayed)
    is_head = events["flags"] & Flag.CONTINUES == 0
    reached = np.maximum.accumulate(np.where(is_head & ~is_replayed, events["time"], 0))
    furthest = np.append(breaks, len(events))[np.searchsorted(breaks, own - REACH)]
    places = np.maximum(np.searchsorted(reached, events["time"][own], "right"), furthest)
    order = 2 * np.arange(len(events)) + 1
    order[own] = np.minimum(2 * places, order[own])
    return selected(events, np.argsort(order, kind="stable"))


@kernel
def _survey(events: Rows, logouts: Rows) -> tuple[int, bool]:
    """List the logouts of sessions that may replay, and say whether anything is replayed."""
    count = flags = 0
    for at in range(len(events)):
        flags |= events[at].flags
        if events[at].kind == Kind.LOGOUT and events[at].flags & Flag.REPLIED:
            logouts[count], count = at, count + 1
    return count, flags & Flag.REPLAYED != 0
