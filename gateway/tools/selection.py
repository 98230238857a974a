"""Which events `decode` prints."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import polars as pl

from firmquote.codecs.jit import Rows
from firmquote.codecs.symbols import padded_osi
from firmquote.codecs.table.columns import KINDS
from firmquote.configs.errors import UsageError, suggestion
from firmquote.replay.market.calendar import TradeDay, trade_date
from ..inputs.moments import Span


def series_named(text: str) -> str:
    """The padded symbol that `--series` gives."""
    symbol: str | None = pl.select(padded_osi(pl.lit(text.strip().upper()))).item()
    if symbol is None:
        raise UsageError(f"--series: {text!r} is no OSI symbol; write it as XYZ180720C00050000")
    return symbol


class Selection:
    """A row must meet every option that is given, and any one of an option's values."""

    def __init__(
        self, series: Sequence[str], members: Sequence[str], kinds: Sequence[str], span: Span
    ) -> None:
        self._wanted = {
            "series": [series_named(text) for text in _split(series)],
            "member": list(members),  # A name may hold a comma.
            "kind": [_kind(text) for text in _split(kinds)],
        }
        self._span = span
        self._met: dict[str, set[str]] = {"series": set(), "member": set()}
        self._kept = 0

    @property
    def is_narrowed(self) -> bool:
        return self._span.is_narrowed or any(self._wanted.values())

    def rows(self, frame: pl.DataFrame, members: Mapping[str, str]) -> pl.DataFrame:
        """Those of the table's rows that are wanted. `members` is by badge."""
        badge = frame["badge"]
        columns = {
            "series": frame["series"],
            "kind": frame["kind"],
            "member": badge.replace(members),
        }
        kept = self._in_span(frame["time"].to_numpy())
        for name, wanted in self._wanted.items():
            if wanted:
                found = columns[name].is_in(wanted)
                if name == "member":
                    found |= badge.is_in(wanted)
                    self._met[name].update(badge.unique().drop_nulls())
                if name in self._met:
                    self._met[name].update(columns[name].unique().drop_nulls())
                kept &= found.fill_null(False).to_numpy()
        self._kept += int(kept.sum())
        return frame.filter(kept)

    def remarks(self) -> Iterator[str]:
        """An empty table must not hide a misspelt name."""
        for name, met in self._met.items():
            for value in self._wanted[name]:
                if value not in met:
                    cure = f"; {suggestion(value, sorted(met))}" if met and name == "member" else ""
                    yield f"--{name}: no event names {value!r}{cure}"
        if self.is_narrowed and not self._kept:
            yield "no event meets the options that were given"

    def _in_span(self, times: Rows) -> Rows:
        kept, left = np.ones(len(times), np.bool_), np.ones(len(times), np.bool_)
        while self._span.is_narrowed and left.any():
            day = TradeDay(trade_date(int(times[left.argmax()])))
            start, end = self._span.on(day.date)
            today = (day.start <= times) & (times < day.end)
            kept &= ~today | ((start <= times) & (times < end))
            left &= ~today
        return kept


def _split(options: Sequence[str]) -> list[str]:
    return [part.strip() for option in options for part in option.split(",")]


def _kind(text: str) -> str:
    if text.lower() not in KINDS:
        raise UsageError(f"--kind: {text!r} is no kind of event; {suggestion(text, list(KINDS))}")
    return text.lower()
