"""Cutting one date of a sequenced stream into lanes, before anyone knows the day's classes.

A series' lane follows from the letters of its root, which the roots of a class mostly share.
One more lane has what concerns every class, and another a summary for the `Coordinator`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from firmquote.codecs.catalog import Catalog, Tables
from firmquote.codecs.events import EVENT, NONE, STATUS_KINDS, Kind
from firmquote.codecs.jit import Bytes, Record, Rows, by_reference, grown, inner, kernel
from firmquote.codecs.jit.hash_table import mixed
from .summary import Summary

SUMMARY, COMMON, FIRST_OF_CLASSES = range(3)
MOST_BUFFERED, _LARGEST_BUFFER = 1 << 18, 1 << 14  # events: of all lanes, and of one
_DIRECTED = (Kind.DIRECTED, Kind.UNDIRECTED)
_OF_A_SERIES = (Kind.QUOTE, Kind.FILL, Kind.ORDER, Kind.DISSEMINATED)
_OF_WHAT_THEY_NAME = (*STATUS_KINDS, Kind.PURGE, Kind.DISCONNECT, Kind.UNDERLYING, Kind.MULTIPLIER)
_LETTERS = 3


class Routes(NamedTuple):
    of_series: Rows  # This and the next give a lane, by number in the catalog.
    of_name: Rows


def routes(catalog: Catalog, lanes: int, known: Routes | None = None) -> Routes:
    """`known` may have them as they were before the catalog grew."""
    known = known or Routes(np.zeros(1, np.int16), np.full(1, COMMON, np.int16))
    counts = catalog.series_count, catalog.name_count
    if counts == tuple(map(len, known)):
        return known
    found = Routes(*(grown(old, count)[:count] for old, count in zip(known, counts, strict=True)))
    _find_lanes(catalog.tables, found, len(known.of_series), len(known.of_name), lanes)
    return found


class Cutter:
    def __init__(self, catalog: Catalog, lanes: int) -> None:
        self._catalog, self._lanes, self._summary = catalog, lanes, Summary(catalog)
        self._routes = routes(catalog, lanes)
        length = min(max(1, MOST_BUFFERED // lanes), _LARGEST_BUFFER)
        self._buffers, self._counts = np.empty((lanes, length), EVENT), np.zeros(lanes, np.int64)
        self._place = 0

    def cut(self, events: Rows) -> Iterator[tuple[int, Rows]]:
        """Yield lanes with some of their events, which are good until the next yield."""
        self._routes, done = routes(self._catalog, self._lanes, self._routes), 0
        while done < len(events):
            done = _route(self._routes, events, done, self._place, self._buffers, self._counts)
            for lane in np.flatnonzero(self._counts == self._buffers.shape[1]).tolist():
                yield lane, self._buffers[lane]
                self._counts[lane] = 0
        self._place += len(events)
        yield SUMMARY, self._summary.of(events)

    def finish(self) -> Iterator[tuple[int, Rows]]:
        for lane in np.flatnonzero(self._counts).tolist():
            yield lane, self._buffers[lane, : self._counts[lane]]


@kernel
def _find_lanes(
    state: Tables, found: Routes, first_series: int, first_name: int, lanes: int
) -> None:
    catalog = by_reference(state)
    for number in range(first_series, len(found.of_series)):
        found.of_series[number] = _lane_of_text(catalog.symbols[number][:6], lanes)
    for number in range(first_name, len(found.of_name)):
        name = catalog.names[number]
        found.of_name[number] = _lane_of_text(catalog.text[name.start : name.end], lanes)


@inner
def _lane_of_text(text: Bytes, lanes: int) -> int:
    """Digits, marks, case and the W of a weekly root such as SPXW are passed over."""
    letters = count = 0
    for at in range(len(text)):
        letter = int(text[at]) | 32
        if ord("a") <= letter <= ord("z") and not (count >= _LETTERS and letter == ord("w")):
            letters, count = mixed(letters, letter), count + 1
    return FIRST_OF_CLASSES + (letters >> 32 & 0xFFFFFF) % (lanes - FIRST_OF_CLASSES)


@kernel
def _route(
    found: Routes, events: Rows, at: int, first_place: int, buffers: Rows, counts: Rows
) -> int:
    """Number the events, and copy them to their lanes' buffers until one is full."""
    while at < len(events):
        event, at = events[at], at + 1
        lane, event.entry = _lane_of(found.of_series, found.of_name, event), first_place + at
        if lane != SUMMARY:
            buffers[lane][counts[lane]] = event
            counts[lane] += 1
            if counts[lane] == buffers.shape[1]:
                break
    return at


@inner
def _lane_of(of_series: Rows, of_name: Rows, event: Record) -> int:
    if event.kind in _OF_A_SERIES or (event.kind == Kind.DAMAGE and event.series != NONE):
        return int(of_series[event.series])
    if event.kind in _OF_WHAT_THEY_NAME:
        return int(of_series[event.series] if event.series else of_name[event.underlying])
    return COMMON if event.kind in _DIRECTED else SUMMARY
