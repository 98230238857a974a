"""Which events each group of classes needs."""

import heapq
from collections.abc import Iterator

import numpy as np

from ...codecs.compiled import Rows
from ...codecs.events import Kind, blank_events
from ...codecs.rows import joined, selected
from ..book.state import Book

_EVERY_GROUP, _NO_GROUP = -1, -2
_STATUS = (Kind.OPEN, Kind.HALT, Kind.CLOSE, Kind.RESUME)
_DIRECTED = (Kind.DIRECTED, Kind.UNDIRECTED)
_OF_A_SERIES = (Kind.QUOTE, Kind.FILL, Kind.ORDER, Kind.DISSEMINATED)
_OF_WHAT_THEY_NAME = (*_STATUS, Kind.PURGE, Kind.DISCONNECT, Kind.UNDERLYING)


class Cut:
    """Groups hold about as many series each. The book's catalog must be complete."""

    def __init__(self, book: Book, most_groups: int) -> None:
        classes = book.series["option_class"][: book.cursor.series]
        sizes = np.bincount(classes[1:], minlength=book.cursor.classes)
        self.groups = max(1, min(most_groups, int(np.count_nonzero(sizes))))
        of_class = _dealt(sizes, self.groups)
        self._of_series, self._of_name = of_class[classes], of_class[book.names["option_class"]]
        self._of_name[0] = _EVERY_GROUP
        self._events = 0

    def owned(self, group: int) -> Rows:
        """A mask by series number."""
        mask: Rows = self._of_series == group
        return mask

    def split(self, events: Rows) -> Iterator[Rows]:
        """Each group's events. All but the feed's have their place in the day as `sequence`."""
        groups = self._groups_of(events)
        order = np.argsort(groups, kind="stable")
        _, shared, *own = np.split(order, np.searchsorted(groups[order], range(-1, self.groups)))
        for places in own:
            places = np.union1d(places, shared) if len(shared) else places
            part = selected(events, places)
            of_feed = part["kind"] == Kind.DISSEMINATED
            part["sequence"] = np.where(of_feed, part["sequence"], self._events + places)
            yield _until(part, events)
        self._events += len(events)

    def _groups_of(self, events: Rows) -> Rows:
        groups: Rows = self._of_series[events["series"]]
        others = np.flatnonzero(~_among(events["kind"], _OF_A_SERIES))
        rare = selected(events, others)
        named = np.where(rare["series"], groups[others], self._of_name[rare["underlying"]])
        groups[others] = np.select(
            [_among(rare["kind"], _OF_WHAT_THEY_NAME), _among(rare["kind"], _DIRECTED)],
            [named, _EVERY_GROUP],
            _NO_GROUP,
        )
        return groups


def outline_of(events: Rows) -> Rows:
    """Those that settle the facts of the whole day, and the directed state that it ends with."""
    return _until(selected(events, _among(events["kind"], (*_STATUS, *_DIRECTED))), events)


def _until(part: Rows, whole: Rows) -> Rows:
    """A heartbeat at the end runs the timetable as far as the whole batch would have."""
    beat = blank_events(1)
    beat["kind"], beat["time"] = Kind.HEARTBEAT, whole["time"][-1]
    return joined([part, beat])


def _among(kinds: Rows, wanted: tuple[Kind, ...]) -> Rows:
    found: Rows = np.isin(np.arange(len(Kind)), wanted)[kinds]
    return found


def _dealt(sizes: Rows, groups: int) -> Rows:
    """The largest class first, each to the group that has least."""
    dealt, loads = np.zeros(len(sizes), np.int16), [(0, group) for group in range(groups)]
    for number in np.argsort(-sizes, kind="stable"):
        load, group = loads[0]
        dealt[number] = group
        heapq.heapreplace(loads, (load + int(sizes[number]), group))
    return dealt
