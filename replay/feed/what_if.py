"""The same book, disseminated at other mitigation percentages."""

from collections.abc import Iterator, Sequence
from decimal import Decimal

import numpy as np
import polars as pl

from firmquote.codecs.events import SECOND
from firmquote.codecs.jit import Rows, grown, kernel, layout
from ..book.state import Move
from ..market.calendar import TradeDay, clock_text
from ..text import seconds
from ..verdicts import WhatIf
from .rule import EMPTY, Reason, load, millionths, reason_due, save

_SERIES = layout(last=("i8", 4), understated_since="i8", understated="i8")


class Trials:
    def __init__(self, percents: Sequence[Decimal], day: TradeDay) -> None:
        self._percents, self._start = percents, day.start
        self._thresholds = np.array([millionths(percent) for percent in percents], np.int64)
        self._series: Rows = np.zeros((0, len(percents)), _SERIES)
        self._sent = np.zeros(((day.end - day.start) // SECOND + 1, len(percents)), np.int64)

    def push(self, changes: Rows, series_count: int) -> None:
        self._series = grown(self._series, series_count)
        _try_all(changes, self._thresholds, self._series, self._sent, self._start)

    def absorb(self, other: "Trials") -> None:
        """Add in the trials of another group's series on the same day."""
        self._series = grown(self._series, len(other._series))
        self._series["understated"][: len(other._series)] += other._series["understated"]
        self._sent += other._sent

    def results(self) -> Iterator[WhatIf]:
        for percent, sent, series in zip(self._percents, self._sent.T, self._series.T, strict=True):
            peak = int(sent.argmax())
            yield WhatIf(
                percent=percent,
                messages=int(sent.sum()),
                peak_messages=int(sent[peak]),
                peak_second=clock_text(self._start + peak * SECOND) if sent[peak] else None,
                understated_seconds=seconds(
                    int(pl.Series(series["understated"]).cast(pl.Int128).sum())
                ),
            )


@kernel
def _try_all(changes: Rows, thresholds: Rows, all_series: Rows, sent: Rows, start: int) -> None:
    for at in range(len(changes)):
        change = changes[at]
        top, second = load(change.top), (change.time - start) // SECOND
        for number in range(len(thresholds) if change.move != Move.REORDERED else 0):
            series = all_series[change.series, number]
            if series.understated_since:
                series.understated += change.time - series.understated_since
            if change.move == Move.OPEN or change.move == Move.SHUT:
                save(series.last, EMPTY)
            if reason_due(load(series.last), top, thresholds[number]) != Reason.NOT_DUE:
                save(series.last, top)
                sent[second, number] += 1
            series.understated_since = change.time if top != load(series.last) else 0
