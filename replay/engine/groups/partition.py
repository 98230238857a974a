"""Which events each group of classes needs."""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from firmquote.codecs.events import EVENT, NONE, STATUS_KINDS, Kind, blank_events
from firmquote.codecs.jit import Record, Rows, by_reference, inline, inner, joined, kernel, selected
from firmquote.codecs.table.columns import among
from ...book.state import BookState

_EVERY_GROUP, _NO_GROUP = -1, -2
_DIRECTED = (Kind.DIRECTED, Kind.UNDIRECTED)
_OF_A_SERIES = (Kind.QUOTE, Kind.FILL, Kind.ORDER, Kind.DISSEMINATED)
_OF_WHAT_THEY_NAME = (*STATUS_KINDS, Kind.PURGE, Kind.DISCONNECT, Kind.UNDERLYING, Kind.MULTIPLIER)
MOST_BUFFERED, _LARGEST_BUFFER = 1 << 20, 1 << 15  # events: of all groups, and of one


class _Routes(NamedTuple):
    of_series: Rows  # this and the next give a group
    of_name: Rows
    buffers: Rows  # each group's events that are not yet sent
    counts: Rows


class Partition:
    """Groups hold about as many series each. The book's catalog must be complete."""

    def __init__(self, book: BookState, most_groups: int) -> None:
        classes = book.series["option_class"][: book.cursor.series]
        sizes = np.bincount(classes[1:], minlength=book.cursor.classes)
        self.groups = max(1, min(most_groups, int(np.count_nonzero(sizes))))
        of_class = _balanced(sizes, self.groups)
        buffer = min(max(1, MOST_BUFFERED // self.groups), _LARGEST_BUFFER)
        self._routes = _Routes(
            of_series=of_class[classes],
            of_name=of_class[book.names["option_class"]],
            buffers=np.empty((self.groups, buffer), EVENT),
            counts=np.zeros(self.groups, np.int64),
        )
        self._routes.of_name[NONE] = _EVERY_GROUP
        self._events = self._time = 0

    def owned(self, group: int) -> Rows:
        """Return a mask, by series number, of the series in this group."""
        mask: Rows = self._routes.of_series == group
        return mask

    def split(self, events: Rows) -> Iterator[tuple[int, Rows]]:
        """Yield each group whose buffer fills, with its events. They are good until the next yield.

        Each event, unless it is from the feed, gets its place in the day as its `sequence`.
        """
        routes, done = self._routes, 0
        while done < len(events):
            done = _route(routes, events, done, self._events)
            for group in np.flatnonzero(routes.counts == routes.buffers.shape[1]).tolist():
                yield group, routes.buffers[group]
                routes.counts[group] = 0
        self._events, self._time = self._events + len(events), int(events["time"][-1])

    def finish(self) -> Iterator[tuple[int, Rows]]:
        routes = self._routes
        self._routes = routes._replace(buffers=routes.buffers[:, :0].copy())
        for group, count in enumerate(routes.counts.tolist()):
            yield group, _until(routes.buffers[group, :count], self._time)


def whole_day_events(events: Rows) -> Rows:
    """Pick the status and directed events, which the day's assumptions are checked against."""
    picked = selected(events, among(events["kind"], *STATUS_KINDS, *_DIRECTED))
    return _until(picked, int(events["time"][-1]))


def _until(part: Rows, time: int) -> Rows:
    """A heartbeat at the end runs the schedule as far as all the events would have."""
    beat = blank_events(1)
    beat["kind"], beat["time"] = Kind.HEARTBEAT, time
    return joined([part, beat])


@kernel
def _route(state: _Routes, events: Rows, at: int, first_place: int) -> int:
    """Copy events to their groups' buffers, and stop as soon as one buffer is full."""
    routes, full = by_reference(state), False
    while at < len(events) and not full:
        group = _group_of(routes, events[at])
        if group >= 0:
            full = _give(routes, group, events[at], first_place + at)
        elif group == _EVERY_GROUP:
            for each in range(len(routes.counts)):
                full |= _give(routes, each, events[at], first_place + at)
        at += 1
    return at


@inner
def _group_of(routes: _Routes, event: Record) -> int:
    if event.kind in _OF_A_SERIES or (event.kind == Kind.DAMAGE and event.series != NONE):
        return int(routes.of_series[event.series])
    if event.kind in _OF_WHAT_THEY_NAME:
        return int(
            routes.of_series[event.series] if event.series else routes.of_name[event.underlying]
        )
    return _EVERY_GROUP if event.kind in _DIRECTED else _NO_GROUP


@inline
def _give(routes: _Routes, group: int, event: Record, place: int) -> bool:
    buffer, count = routes.buffers[group], routes.counts[group]
    buffer[count], routes.counts[group] = event, count + 1
    if event.kind != Kind.DISSEMINATED:
        buffer[count].sequence = place
    return bool(count + 1 == len(buffer))


def _balanced(sizes: Rows, groups: int) -> Rows:
    """Give each class, the largest first, to the group that has the fewest series so far."""
    groups_of, loads = np.zeros(len(sizes), np.int16), [(0, group) for group in range(groups)]
    for number in np.argsort(-sizes, kind="stable"):
        load, group = loads[0]
        groups_of[number] = group
        heapq.heapreplace(loads, (load + int(sizes[number]), group))
    return groups_of
