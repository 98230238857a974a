"""The same book, disseminated at other mitigation percentages."""

from collections.abc import Iterator, Sequence
from decimal import Decimal

import numpy as np
import polars as pl

from ...codecs.compiled import Rows, kernel
from ...codecs.events import SECOND
from ...codecs.rows import grown, layout
from ..book.state import Move
from ..calendar import clock_text
from ..text import seconds
from ..verdicts import WhatIf
from .rule import EMPTY, Reason, load, millionths, reason_due, save

_TRIAL = layout(threshold="i8", messages="i8", second="i8", in_second="i8", peak="i8", peak_at="i8")
_SERIES = layout(last=("i8", 4), understated_since="i8", understated="i8")


class Trials:
    def __init__(self, percents: Sequence[Decimal]) -> None:
        self._percents = percents
        self._trials = np.zeros(len(percents), _TRIAL)
        self._trials["threshold"] = [millionths(percent) for percent in percents]
        self._series: Rows = np.zeros((0, len(percents)), _SERIES)

    def push(self, changes: Rows, series_count: int) -> None:
        self._series = grown(self._series, series_count)
        _try_all(changes, self._trials, self._series)

    def results(self) -> Iterator[WhatIf]:
        for percent, trial, series in zip(
            self._percents, self._trials, self._series.T, strict=True
        ):
            yield WhatIf(
                percent=percent,
                messages=int(trial["messages"]),
                peak_messages=int(trial["peak"]),
                peak_second=clock_text(int(trial["peak_at"]) * SECOND) if trial["peak"] else None,
                understated_seconds=seconds(
                    int(pl.Series(series["understated"]).cast(pl.Int128).sum())
                ),
            )


@kernel
def _try_all(changes: Rows, trials: Rows, all_series: Rows) -> None:
    for at in range(len(changes)):
        change = changes[at]
        top, second = load(change.top), change.time // SECOND
        for number in range(len(trials)):
            trial, series = trials[number], all_series[change.series, number]
            if series.understated_since:
                series.understated += change.time - series.understated_since
            if change.move == Move.OPEN or change.move == Move.SHUT:
                save(series.last, EMPTY)
            if reason_due(load(series.last), top, trial.threshold) != Reason.NOT_DUE:
                save(series.last, top)
                trial.messages += 1
                trial.in_second = trial.in_second + 1 if trial.second == second else 1
                trial.second = second
                if trial.in_second > trial.peak:
                    trial.peak, trial.peak_at = trial.in_second, second
            series.understated_since = change.time if top != load(series.last) else 0
