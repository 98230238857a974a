"""OPRA's lines for one day: blocks, sequence numbers, control messages and lossy streams."""

import numpy as np
import polars as pl

from ...codecs.opra import encode
from .actions import MILLISECOND, MINUTE, SECOND, SIDES, Array
from .faults import in_slot
from .market import Market
from .plan import Plan
from .script import Hours

_OPRA = ord("O")
_START_OF_DAY, _LINE_INTEGRITY, _END_OF_DAY = b"CNJ"
_INTEGRITY_INTERVAL = 10 * SECOND
_BATCH = MILLISECOND  # a line's quotes within one of these share a block
_A_TRANSIT, _B_TRANSIT = 200_000, 350_000  # nanoseconds from the batch's end to the capture


class Lines:
    def __init__(
        self, market: Market, plan: Plan, hours: Hours, faults: Array, random: np.random.Generator
    ) -> None:
        self.lost_blocks = 0  # on both streams
        self._market, self._loss, self._faults, self._random = market, plan.loss, faults, random
        self._roots = np.array([root.ljust(5) for root in market.roots], "S5")
        self._line_of = market.underlying % plan.lines
        self._numbered = np.zeros(plan.lines, np.int64)
        self._controls = _controls(hours, plan.lines)

    def packets(self, quotes: pl.DataFrame, until: int) -> bytes:
        """The pcap records of these quotes, and of the control messages before `until`."""
        controls = self._controls.filter(pl.col("time") < until)
        self._controls = self._controls.slice(len(controls))
        quotes = quotes.with_columns(line=self._line_of[quotes["series"].to_numpy()])
        sent = pl.concat([controls, quotes], how="diagonal_relaxed").fill_null(0)
        if sent.is_empty():
            return b""
        sent = sent.sort("line", "time", maintain_order=True)
        messages, line, time = (
            self._messages(sent),
            sent["line"].to_numpy(),
            sent["time"].to_numpy(),
        )
        starts = _block_starts(line, time, messages["control"])
        finished = np.maximum.reduceat(time, starts)
        blocks = encode.blocks(messages, starts, self._numbers(sent)[starts], finished)
        return self._captured(blocks, line[starts], finished)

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

    def _numbers(self, sent: pl.DataFrame) -> Array:
        """Start of day and line integrity repeat the line's last number."""
        repeats = pl.col("type").is_in([_START_OF_DAY, _LINE_INTEGRITY])
        takes_one = (pl.col("participant") != _OPRA) | ~repeats
        line = sent["line"].to_numpy()
        counted = sent.select(takes_one.cum_sum().over("line")).to_series().to_numpy()
        numbers: Array = self._numbered[line] + counted
        np.maximum.at(self._numbered, line, numbers)
        return numbers

    def _captured(self, blocks: list[bytes], line: Array, time: Array) -> bytes:
        on_a, on_b = self._survivors(line, time)
        block = np.concatenate([on_a, on_b])
        stream_b = np.arange(len(block)) >= len(on_a)
        arrival = (time[block] // _BATCH + 1) * _BATCH + np.where(stream_b, _B_TRANSIT, _A_TRANSIT)
        order = np.argsort(arrival, kind="stable")
        payloads = [blocks[at] for at in block[order].tolist()]
        return encode.packets(payloads, arrival[order], line[block[order]] + 1, stream_b[order])

    def _survivors(self, line: Array, time: Array) -> tuple[Array, Array]:
        if not self._loss:
            return np.arange(len(line)), np.arange(0)
        on_a, on_b = self._random.random((2, len(line))) >= self._loss
        # A gap beside a planted fault would rightly make it unverifiable.
        on_b |= ~on_a & in_slot(self._faults, time, line, self._line_of[self._faults["series"]])
        self.lost_blocks += int(np.count_nonzero(~on_a & ~on_b))
        return np.flatnonzero(on_a), np.flatnonzero(on_b)


def _controls(hours: Hours, lines: int) -> pl.DataFrame:
    time = np.arange(hours.open - 5 * MINUTE, hours.close + MINUTE, _INTEGRITY_INTERVAL)
    types = np.full(len(time), _LINE_INTEGRITY)
    types[0], types[-1] = _START_OF_DAY, _END_OF_DAY
    columns = {
        "time": np.repeat(time, lines),
        "type": np.repeat(types, lines),
        "line": np.tile(np.arange(lines), len(time)),
    }
    return pl.DataFrame(columns).with_columns(participant=pl.lit(_OPRA, pl.UInt8))


def _block_starts(line: Array, time: Array, control: Array) -> Array:
    """A control message travels alone."""
    fresh = (np.diff(line, prepend=-1) != 0) | (np.diff(time // _BATCH, prepend=-1) != 0)
    fresh |= control | np.roll(control, 1)
    at = np.arange(len(line))
    return np.flatnonzero((at - np.maximum.accumulate(at * fresh)) % encode.MOST_IN_A_BLOCK == 0)
