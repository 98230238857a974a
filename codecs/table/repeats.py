"""A fast path through a large table's quotes, whose cells nearly all repeat earlier ones.

The first row with a new cell is read and checked like any other, and what the cell meant is kept
under its hash. Rows that hold nothing new are then put together in a kernel.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from operator import xor
from typing import NamedTuple

import numpy as np
import polars as pl

from ..events import ASK, BID, EVENT, Kind
from ..jit import Rows, by_reference, inline, joined, kernel, selected
from ..jit.arrays import opaque
from ..jit.hash_table import MISSING, Index, expect, find, room, store
from .cells import OFFSET, OTHER, Cells
from .columns import TWO_SIDED, among
from .decode import event_times
from .jsonl import UNREAD
from .standing import is_telling

LEAST_ROWS = 5_000  # Fewer are read as quickly in the ordinary way.
LABELS = ("kind", "badge", "underlying", "connection", "condition", "participant")
VALUES = ("series", "bid", "ask", "bid_size", "ask_size")
_LABEL = len(VALUES)  # in place of a value's column
_DONE, _ORDINARY, _WAITING = range(3)
_ASKED, _KNOWN = 1, 2  # The first stands for a cell that a row is about to show; add the second.
_MOST_KEPT, _LEAD = 1 << 22, 16


class Hashed(NamedTuple):
    hashes: list[Rows]  # by column of values, and then of all the labels together
    is_odd: Rows  # A value is blank, or the row has an expiry.
    times: Rows
    offsets: Rows
    cells_of: Callable[[Rows], Cells]  # some of the rows


class _Batch(NamedTuple):
    hashes: tuple[Rows, ...]
    times: Rows
    offsets: Rows
    fates: Rows
    events: Rows
    meanings: Index  # by hash and column
    models: Rows  # an event for each set of labels


class RepeatedCells:
    def __init__(self, decode: Callable[[Cells], Rows]) -> None:
        self._decode = decode
        self._forget()

    def _forget(self) -> None:
        self._meanings = Index.empty()
        self._models: Rows = np.zeros(0, EVENT)
        self._labels: Rows = np.zeros(0, np.int64)  # the hash of each model's

    def events(self, given: Cells | Hashed) -> Rows:
        if isinstance(given, Cells) and not _suits(given):
            return self._decode(given)
        if self._meanings.usage.count > _MOST_KEPT:
            self._forget()
        hashes, is_odd, times, offsets, cells_of = (
            _hashed(given) if isinstance(given, Cells) else given
        )
        fates = np.where(is_odd, np.uint8(_ORDINARY), np.uint8(_WAITING))
        events = np.empty(len(fates), EVENT)
        for is_last in (False, True):
            done = 0
            while done < len(events):
                self._meanings = self._meanings.with_room(4096)
                own = self._meanings, self._models
                batch = _Batch(
                    tuple(map(_fixed, hashes)), _fixed(times), _fixed(offsets), fates, events, *own
                )
                done = _assemble(batch, done, is_last)
            rows = np.flatnonzero(fates == _ORDINARY)
            if len(rows):
                some = cells_of(rows)
                opaque(events)[rows], fates[rows] = opaque(read := self._decode(some)), _DONE
                self._learn(some, read, [column[rows] for column in hashes])
            if not fates.any():
                break
        return events

    def _learn(self, cells: Cells, events: Rows, hashes: list[Rows]) -> None:
        is_quote = among(events["kind"], *TWO_SIDED) & (events["other_time"] == 0)
        is_model = is_quote | (events["kind"] == Kind.FEED_HEARTBEAT)
        labels, firsts = np.unique(hashes[_LABEL][is_model], return_index=True)
        is_new = ~np.isin(labels, self._labels)
        fresh = selected(events, np.flatnonzero(is_model)[firsts[is_new]])
        self._keep(labels[is_new], _LABEL, len(self._models) + np.arange(len(fresh)))
        self._labels = np.append(self._labels, labels[is_new])
        self._models = joined([self._models, fresh])
        values = events["series"], *events["price"].T, *events["size"].T
        for column, name in enumerate(VALUES if is_quote.any() else ()):
            shows = is_quote & ~cells.is_blank(name).to_numpy()
            self._keep(hashes[column][shows], column, values[column][shows])

    def _keep(self, hashes: Rows, column: int, values: Rows) -> None:
        entries = np.empty(len(hashes), self._meanings.slots.dtype)
        entries["first"], entries["second"], entries["value"] = hashes, column, values + _KNOWN
        self._meanings = self._meanings.with_rows(entries)


def _telling(cells: Cells) -> list[str]:
    return [
        name
        for name in cells.frame.columns
        if name.startswith(OTHER) and is_telling(name.removeprefix(OTHER))
    ]


def _suits(cells: Cells) -> bool:
    dtypes = (dtype for name, dtype in cells.frame.schema.items() if not name.startswith(OTHER))
    is_simple = not any(dtype.is_nested() or dtype == pl.Binary for dtype in dtypes)
    is_simple &= not (UNREAD in cells and any(map(is_telling, cells.ignored)))
    is_simple &= not any(cells.frame[name].dtype.is_nested() for name in _telling(cells))
    return len(cells) >= LEAST_ROWS and is_simple and all(name in cells for name in VALUES)


def _hashed(cells: Cells) -> Hashed:
    frame = cells.frame

    def of(name: str, seed: int) -> pl.Expr:
        is_coded = frame[name].dtype in (pl.Categorical, pl.Enum)
        return (pl.col(name).cast(pl.String) if is_coded else pl.col(name)).hash(seed)

    labels = [
        of(name, seed)
        for seed, name in enumerate((*LABELS, *_telling(cells)))
        if name == "kind" or (name in frame and frame[name].null_count() < len(frame))
    ]
    hashes = [*(of(name, 0) for name in VALUES), reduce(xor, labels)]
    is_odd = pl.any_horizontal(pl.col(VALUES).is_null())
    is_odd |= pl.col("until").is_not_null() if "until" in frame else False
    found = frame.select(
        *(each.reinterpret(signed=True).alias(str(at)) for at, each in enumerate(hashes)),
        is_odd=is_odd,
    )
    *columns, odd = (column.to_numpy() for column in found)
    return Hashed(
        columns,
        odd,
        event_times(cells),
        frame[OFFSET].to_numpy(),
        lambda rows: replace(cells, frame=frame[rows]),
    )


def _fixed(values: Rows) -> Rows:
    """Polars may hand over its own memory, and a kernel would be compiled for each kind."""
    view = values.astype(np.int64, copy=False).view()
    view.flags.writeable = False
    return view


@kernel
def _assemble(state: _Batch, at: int, is_last: bool) -> int:
    """Settle the fate of each waiting row from `at` on. Returns where it ran out of room."""
    batch = by_reference(state)
    while at < len(batch.events) and room(batch.meanings) > _LABEL:
        expect(batch.meanings, batch.hashes[0][min(at + _LEAD, len(batch.events) - 1)], 0)
        if batch.fates[at] == _WAITING:
            batch.fates[at] = _put_together(batch, at)
            if batch.fates[at] == _WAITING and (is_last or _asks(batch, at)):
                batch.fates[at] = _ORDINARY
        at += 1
    return at


@inline
def _meaning(batch: _Batch, column: int, hashes: Rows, at: int) -> int:
    return find(batch.meanings, hashes[at], column) - _KNOWN


@inline
def _put_together(batch: _Batch, at: int) -> int:
    series, bids, asks, bid_sizes, ask_sizes, labels = batch.hashes
    model = _meaning(batch, _LABEL, labels, at)
    if model < 0:
        return _WAITING
    batch.events[at] = batch.models[model]
    event = batch.events[at]
    event.time, event.offset = batch.times[at], batch.offsets[at]
    if event.kind == Kind.FEED_HEARTBEAT:
        return _DONE
    event.series = _meaning(batch, 0, series, at)
    event.price[BID], event.price[ASK] = _meaning(batch, 1, bids, at), _meaning(batch, 2, asks, at)
    event.size[BID] = _meaning(batch, 3, bid_sizes, at)
    event.size[ASK] = _meaning(batch, 4, ask_sizes, at)
    signs = event.series | event.price[BID] | event.price[ASK] | event.size[BID] | event.size[ASK]
    return _DONE if signs >= 0 else _WAITING


@inline
def _asks(batch: _Batch, at: int) -> bool:
    """Whether the row has a cell that no earlier row is going to show."""
    is_first = False
    for column in range(_LABEL + 1):
        if find(batch.meanings, batch.hashes[column][at], column) == MISSING:
            store(batch.meanings, batch.hashes[column][at], column, _ASKED)
            is_first = True
    return is_first
