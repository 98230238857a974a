"""OPRA's lines for one day: blocks, sequence numbers and control messages."""

import numpy as np
import polars as pl

from firmquote.codecs.opra import encode
from .actions import MINUTE, SECOND, SIDES, Array
from .faults import in_slot
from .market import Market
from .plan import Plan
from .script import Hours
from .streams import BATCH, RESENT_WITHIN

_OPRA = ord("O")
_START_OF_DAY, _LINE_INTEGRITY, _RESET, _END_OF_DAY = b"CNKJ"
_INTEGRITY_INTERVAL = {5: MINUTE, 6: 10 * SECOND}  # by version
# Just after a line-integrity message, without which a loss before the reset would leave no gap.
_RESET_LINE, _RESET_AFTER_OPEN = 0, 180 * MINUTE + SECOND


class Lines:
    def __init__(self, market: Market, plan: Plan, hours: Hours, faults: Array) -> None:
        self._market, self._plan, self._faults = market, plan, faults
        self._roots = np.array([root.ljust(5) for root in market.roots], "S5")
        self._line_of = market.underlying % plan.lines
        self._numbered = np.zeros(plan.lines, np.int64)
        self._reset_at = hours.open + _RESET_AFTER_OPEN
        self._controls = _controls(hours, plan, self._reset_at)

    def blocks(self, quotes: pl.DataFrame, until: int) -> pl.DataFrame:
        """Returns the blocks for these quotes and for the control messages before `until`."""
        controls = self._controls.filter(pl.col("time") < until)
        self._controls = self._controls.slice(len(controls))
        quotes = quotes.with_columns(line=self._line_of[quotes["series"].to_numpy()])
        sent = pl.concat([controls, quotes], how="diagonal_relaxed").fill_null(0)
        if sent.is_empty():
            return pl.DataFrame()
        sent = sent.sort("line", "time", maintain_order=True)
        messages, line, time = (
            self._messages(sent),
            sent["line"].to_numpy(),
            sent["time"].to_numpy(),
        )
        starts = _block_starts(line, time, messages["control"])
        finished = np.maximum.reduceat(time, starts)
        line, control = line[starts], np.where(messages["control"], sent["type"], 0)[starts]
        numbered = ~np.isin(control, (_START_OF_DAY, _LINE_INTEGRITY))
        version = self._plan.opra_version
        spans = np.diff(starts, append=len(sent)) if version == 6 else 1
        numbers = self._numbers(line, spans * numbered, control == _RESET)
        payloads = encode.blocks(messages, starts, numbers, finished, version)
        return pl.DataFrame(
            {
                "payload": pl.Series(payloads, dtype=pl.Binary),
                "line": line + 1,
                "time": finished,
                "numbered": numbered,
                "spared": self._spared(line, finished),
            }
        )

    def _messages(self, sent: pl.DataFrame) -> Array:
        market, series = self._market, sent["series"].to_numpy()
        messages = np.zeros(len(sent), encode.MESSAGE)
        for name in ("participant", "type"):
            messages[name] = sent[name].cast(pl.UInt8).to_numpy().view("S1")
        for name in SIDES:
            messages[name] = sent[name].to_numpy()
        messages["control"] = sent["participant"].to_numpy() == _OPRA
        messages["root"] = self._roots[market.underlying[series]]
        messages["expiry"], messages["call"] = market.expiry[series], market.call[series]
        messages["strike"] = market.strike[series]
        return messages

    def _numbers(self, line: Array, spans: Array, resets: Array) -> Array:
        """A block that takes no number repeats its line's last. A reset is number 1."""
        last = np.zeros(len(line), np.int64)
        for each in np.unique(line):
            own = np.flatnonzero(line == each)
            counted = self._numbered[each] + np.cumsum(spans[own])
            last[own] = counted - np.maximum.accumulate((counted - 1) * resets[own])
            self._numbered[each] = last[own[-1]]
        numbers: Array = last - np.maximum(spans - 1, 0)
        return numbers

    def _spared(self, line: Array, time: Array) -> Array:
        """Marks the blocks that at least one of the two streams must deliver."""
        # Nothing from before a reset can be asked for after it.
        to_reset = self._reset_at - time
        spared: Array = (line == _RESET_LINE) & (to_reset >= 0) & (to_reset <= RESENT_WITHIN)
        if not self._plan.retransmit:  # a gap would rightly make a planted fault unverifiable
            spared |= in_slot(self._faults, time, line, self._line_of[self._faults["series"]])
        return spared


def _controls(hours: Hours, plan: Plan, reset_at: int) -> pl.DataFrame:
    end, interval = hours.close + 50 * SECOND, _INTEGRITY_INTERVAL[plan.opra_version]
    time = np.append(np.arange(hours.open - 5 * MINUTE, end, interval), end)
    types = np.full(len(time), _LINE_INTEGRITY)
    types[0], types[-1] = _START_OF_DAY, _END_OF_DAY
    columns = {
        "time": np.append(np.repeat(time, plan.lines), reset_at),
        "type": np.append(np.repeat(types, plan.lines), _RESET),
        "line": np.append(np.tile(np.arange(plan.lines), len(time)), _RESET_LINE),
    }
    controls = pl.DataFrame(columns).sort("time", maintain_order=True)
    return controls.with_columns(participant=pl.lit(_OPRA, pl.UInt8))


def _block_starts(line: Array, time: Array, control: Array) -> Array:
    """Returns the index of each block's first message. A control message gets its own block."""
    fresh = (np.diff(line, prepend=-1) != 0) | (np.diff(time // BATCH, prepend=-1) != 0)
    fresh |= control | np.roll(control, 1)
    at = np.arange(len(line))
    return np.flatnonzero((at - np.maximum.accumulate(at * fresh)) % encode.MOST_IN_A_BLOCK == 0)
