"""The few events of a stream from which `CaptureStatistics` learns as much as from them all.

Quotes and market data are nearly all of a day. One is kept only if it is the first to show
something, or the last of its kind on its connection.
"""

from typing import NamedTuple

import numpy as np

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.events import ASK, BID, NONE, Kind
from firmquote.codecs.jit import Record, Rows, by_reference, grown, inline, kernel, layout, selected
from firmquote.codecs.jit.hash_table import MISSING, Index, find, store
from firmquote.codecs.jit.scanning import short_text
from firmquote.codecs.symbols import ROOT_LENGTH

_SERIES = layout(root="i8", line="i4", has_underlying="?")
_BULK = (Kind.QUOTE, Kind.DISSEMINATED, Kind.UNDERLYING)


class _Shown(NamedTuple):
    series: Rows
    firsts: Index  # by connection and badge, and by root or else by kind
    lasts: Rows  # by connection and kind: a place in the batch, plus one
    symbols: Rows


class Summary:
    def __init__(self, catalog: Catalog) -> None:
        self._catalog, self._series, self._firsts = catalog, np.zeros(1, _SERIES), Index.empty()

    def of(self, events: Rows) -> Rows:
        catalog, kept = self._catalog, np.zeros(len(events) + 1, np.bool_)
        self._series = grown(self._series, catalog.series_count)
        self._firsts = self._firsts.with_room(len(events))
        lasts = np.zeros((catalog.name_count, len(_BULK)), np.int64)
        _choose(_Shown(self._series, self._firsts, lasts, catalog.tables.symbols), events, kept)
        kept[lasts] = True
        return selected(events, kept[1:])


@kernel
def _choose(state: _Shown, events: Rows, kept: Rows) -> None:
    shown, before = by_reference(state), (0, 0)
    for at in range(len(events)):
        event = events[at]
        if event.kind not in _BULK:
            kept[at + 1] = True
            for kind in range(len(_BULK) if event.kind == Kind.RESET else 0):
                kept[shown.lasts[event.connection, kind]] = True
            continue
        kind = int(event.kind == _BULK[1]) + 2 * int(event.kind == _BULK[2])
        shown.lasts[event.connection, kind] = at + 1
        series = shown.series[event.series]
        kept[at + 1] = event.series != NONE and _shows_more(shown, series, event)
        is_live = event.kind == Kind.QUOTE and max(event.size[BID], event.size[ASK]) > 0
        key = int(event.connection) << 32 | int(event.badge), int(series.root) if is_live else kind
        if key != before and find(shown.firsts, key[0], key[1]) == MISSING:
            store(shown.firsts, key[0], key[1], 1)
            kept[at + 1] = True
        before = key


@inline
def _shows_more(shown: _Shown, series: Record, event: Record) -> bool:
    line = event.connection if event.kind == Kind.DISSEMINATED else series.line
    is_new = not series.root or line != series.line
    if is_new or (event.underlying != NONE and not series.has_underlying):
        series.root = short_text(shown.symbols[event.series], 0, ROOT_LENGTH)
        series.line, series.has_underlying = line, series.has_underlying or event.underlying != NONE
        return True
    return False
