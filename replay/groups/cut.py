"""Which events each group of classes needs."""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...codecs.compiled import Record, Rows, by_reference, inline, inner, kernel
from ...codecs.events import EVENT, NONE, Kind, blank_events
from ...codecs.rows import joined
from ..book.state import Book

_EVERY_GROUP, _NO_GROUP = -1, -2
_STATUS = (Kind.OPEN, Kind.HALT, Kind.CLOSE, Kind.RESUME)
_DIRECTED = (Kind.DIRECTED, Kind.UNDIRECTED)
_OF_A_SERIES = (Kind.QUOTE, Kind.FILL, Kind.ORDER, Kind.DISSEMINATED)
_OF_WHAT_THEY_NAME = (*_STATUS, Kind.PURGE, Kind.DISCONNECT, Kind.UNDERLYING)
_OF_THE_OUTLINE = (*_STATUS, *_DIRECTED)
MOST_IN_HAND, _LARGEST_HAND = 1 << 20, 1 << 15  # events: of all groups, and of one


class _Deal(NamedTuple):
    of_series: Rows  # this and the next give a group
    of_name: Rows
    hands: Rows  # each group's events that are not yet sent
    counts: Rows


class Cut:
    """Groups hold about as many series each. The book's catalog must be complete."""

    def __init__(self, book: Book, most_groups: int) -> None:
        classes = book.series["option_class"][: book.cursor.series]
        sizes = np.bincount(classes[1:], minlength=book.cursor.classes)
        self.groups = max(1, min(most_groups, int(np.count_nonzero(sizes))))
        of_class = _dealt(sizes, self.groups)
        hand = min(max(1, MOST_IN_HAND // self.groups), _LARGEST_HAND)
        self._deal = _Deal(
            of_series=of_class[classes],
            of_name=of_class[book.names["option_class"]],
            hands=np.empty((self.groups, hand), EVENT),
            counts=np.zeros(self.groups, np.int64),
        )
        self._deal.of_name[NONE] = _EVERY_GROUP
        self._events = self._time = 0

    def owned(self, group: int) -> Rows:
        """A mask by series number."""
        mask: Rows = self._deal.of_series == group
        return mask

    def split(self, events: Rows) -> Iterator[tuple[int, Rows]]:
        """Each group whose hand fills, with those events, which are good until the next is taken.

        All but the feed's have their place in the day as `sequence`.
        """
        deal, done = self._deal, 0
        while done < len(events):
            done = _deal_out(deal, events, done, self._events)
            for group in np.flatnonzero(deal.counts == deal.hands.shape[1]).tolist():
                yield group, deal.hands[group]
                deal.counts[group] = 0
        self._events, self._time = self._events + len(events), int(events["time"][-1])

    def finish(self) -> Iterator[tuple[int, Rows]]:
        deal = self._deal
        self._deal = deal._replace(hands=deal.hands[:, :0].copy())
        for group, count in enumerate(deal.counts.tolist()):
            yield group, _until(deal.hands[group, :count], self._time)


def outline_of(events: Rows) -> Rows:
    """Those that settle the facts of the whole day, and the directed state that it ends with."""
    outline = np.empty(len(events), EVENT)
    return _until(outline[: _pick_outline(events, outline)], int(events["time"][-1]))


def _until(part: Rows, time: int) -> Rows:
    """A heartbeat at the end runs the timetable as far as all the events would have."""
    beat = blank_events(1)
    beat["kind"], beat["time"] = Kind.HEARTBEAT, time
    return joined([part, beat])


@kernel
def _pick_outline(events: Rows, outline: Rows) -> int:
    count = 0
    for at in range(len(events)):
        if events[at].kind != Kind.QUOTE and events[at].kind in _OF_THE_OUTLINE:
            outline[count] = events[at]
            count += 1
    return count


@kernel
def _deal_out(state: _Deal, events: Rows, at: int, first_place: int) -> int:
    """Stops when a hand is full."""
    deal, full = by_reference(state), False
    while at < len(events) and not full:
        group = _group_of(deal, events[at])
        if group >= 0:
            full = _give(deal, group, events[at], first_place + at)
        elif group == _EVERY_GROUP:
            for each in range(len(deal.counts)):
                full |= _give(deal, each, events[at], first_place + at)
        at += 1
    return at


@inner
def _group_of(deal: _Deal, event: Record) -> int:
    if event.kind in _OF_A_SERIES:
        return int(deal.of_series[event.series])
    if event.kind in _OF_WHAT_THEY_NAME:
        return int(deal.of_series[event.series] if event.series else deal.of_name[event.underlying])
    return _EVERY_GROUP if event.kind in _DIRECTED else _NO_GROUP


@inline
def _give(deal: _Deal, group: int, event: Record, place: int) -> bool:
    hand, count = deal.hands[group], deal.counts[group]
    hand[count], deal.counts[group] = event, count + 1
    if event.kind != Kind.DISSEMINATED:
        hand[count].sequence = place
    return bool(count + 1 == len(hand))


def _dealt(sizes: Rows, groups: int) -> Rows:
    """The largest class first, each to the group that has least."""
    dealt, loads = np.zeros(len(sizes), np.int16), [(0, group) for group in range(groups)]
    for number in np.argsort(-sizes, kind="stable"):
        load, group = loads[0]
        dealt[number] = group
        heapq.heapreplace(loads, (load + int(sizes[number]), group))
    return dealt
