"""The Top feed's channels for one day: TOPO's messages, in numbered MoldUDP64 packets."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from firmquote.codecs.nasdaq import encode
from .actions import MINUTE, SECOND, SIDES, Act, Array
from .directory import Directory
from .exchange import FIRM
from .faults import in_slot
from .feed import PHLX
from .market import Market
from .plan import Plan
from .script import Hours
from .streams import BATCH

_MESSAGE = np.dtype([("time", "i8"), ("channel", "i8"), ("text", "O")])
_HEARTBEAT_INTERVAL = 10 * SECOND


class Channels:
    def __init__(
        self, market: Market, plan: Plan, directory: Directory, hours: Hours, faults: Array
    ) -> None:
        self._market, self._directory, self._hours, self._faults = market, directory, hours, faults
        self._count = min(plan.lines, plan.classes)
        self._channel_of = market.underlying % self._count
        self._start, self._end = hours.open - 6 * MINUTE, hours.close + 50 * SECOND
        self._waiting = np.concatenate(list(self._scheduled()))
        self._beats = np.arange(self._end + SECOND, self._start, -_HEARTBEAT_INTERVAL)[::-1]
        self._shown = np.full((len(market.underlying), len(SIDES)), -1)
        self._next = np.ones(self._count, np.int64)
        self._second = np.zeros(self._count, np.int64)

    def announce(self, batch: Array) -> None:
        """Takes the opens, halts and closes among these actions, for the next packets."""
        told = batch[np.isin(batch["act"], (Act.OPEN, Act.HALT, Act.CLOSE))]
        sizes = self._market.class_size[told["underlying"]]
        first = self._market.class_start[told["underlying"]] - (np.cumsum(sizes) - sizes)
        series = np.repeat(first, sizes) + np.arange(sizes.sum())
        act, time = np.repeat(told["act"], sizes), np.repeat(told["time"], sizes)
        # The open flag stays set through a halt, so a trading action alone ends one.
        cases = [act == Act.HALT, act == Act.CLOSE, time >= self._hours.open + SECOND]
        kind = np.select(cases, [b"H", b"O", b"H"], b"O")
        state = np.select(cases, [b"H", b"N", b"T"], b"Y")
        texts = encode.topo_status(self._clock(time), self._directory.ids[series], kind, state)
        self._wait(_messages(time, self._channel_of[series], texts))

    def blocks(self, quotes: pl.DataFrame, until: int) -> pl.DataFrame:
        """Returns the packets for these quotes, and for all else that is due before `until`."""
        self._wait(self._quotes(quotes.filter(participant=PHLX, type=FIRM)))
        is_due = self._waiting["time"] < until
        due, self._waiting = self._waiting[is_due], self._waiting[~is_due]
        due = due[np.argsort(due["time"], kind="stable")]
        beats, self._beats = np.split(self._beats, [np.searchsorted(self._beats, until)])
        return pl.concat(
            self._packets(channel, due[due["channel"] == channel], beats)
            for channel in range(self._count)
        )

    def _scheduled(self) -> Iterator[Array]:
        every, hours = np.arange(self._count), self._hours
        events = {b"O": self._start, b"Q": hours.open, b"N": hours.close, b"C": self._end}
        for event, at in events.items():
            time = np.full(self._count, at)
            yield _messages(time, every, encode.topo_events(self._clock(time), event))
        time = np.full(len(self._channel_of), self._start + SECOND)
        entries = encode.topo_directory(self._clock(time), self._directory.listings)
        yield _messages(time, self._channel_of, entries)

    def _quotes(self, quotes: pl.DataFrame) -> Array:
        """A side that is as the series' last message showed it is left out."""
        time, series = quotes["time"].to_numpy(), quotes["series"].to_numpy()
        sides = quotes.select(SIDES).to_numpy()
        before = self._shown[series]
        order = np.argsort(series, kind="stable")
        follows = np.flatnonzero(np.diff(series[order]) == 0)
        before[order[follows + 1]] = sides[order[follows]]
        latest = np.delete(order, follows)
        self._shown[series[latest]] = sides[latest]
        differs = sides != before
        changed = differs[:, ::2] | differs[:, 1::2]
        texts = encode.topo_quotes(self._clock(time), self._directory.ids[series], sides, changed)
        return _messages(time, self._channel_of[series], texts)

    def _packets(self, channel: int, due: Array, beats: Array) -> pl.DataFrame:
        time, texts = self._with_seconds(channel, due)
        rows = np.arange(len(time))
        fresh = np.diff(time // BATCH, prepend=-1) != 0
        starts = rows[(rows - np.maximum.accumulate(rows * fresh)) % encode.MOST_IN_A_PACKET == 0]
        counts = np.diff(starts, append=len(time))
        spans = zip(starts.tolist(), (starts + counts).tolist(), strict=True)
        bodies = [b"".join(texts[start:end]) for start, end in spans] + [b""] * len(beats)
        # A heartbeat follows the packets of its millisecond, and has the next number to come.
        places = np.append(starts, np.searchsorted(time // BATCH, beats // BATCH, "right"))
        counts = np.append(counts, np.where(beats > self._end, encode.END_OF_SESSION, 0))
        session = self._directory.session
        payloads = encode.mold_packets(session, self._next[channel] + places, counts, bodies)
        self._next[channel] += len(time)
        sent = np.append(time[starts], beats)
        faulty = self._channel_of[self._faults["series"]]
        return pl.DataFrame(
            {
                "payload": pl.Series(payloads, dtype=pl.Binary),
                "line": np.full(len(sent), channel + 1),
                "time": sent,
                "spared": in_slot(self._faults, sent, np.full(len(sent), channel), faulty),
            }
        )

    def _with_seconds(self, channel: int, due: Array) -> tuple[Array, list[bytes]]:
        """Puts a clock message before the first message of each second."""
        time = due["time"]
        seconds = np.append(self._second[channel], time // SECOND)
        self._second[channel] = seconds[-1]
        at = np.flatnonzero(np.diff(seconds))
        clocks = encode.objects(encode.topo_seconds(self._clock(time[at])))
        return np.insert(time, at, time[at]), np.insert(due["text"], at, clocks).tolist()

    def _wait(self, messages: Array) -> None:
        self._waiting = np.concatenate([self._waiting, messages])

    def _clock(self, time: Array) -> Array:
        return time - self._directory.midnight


def _messages(time: Array, channel: ArrayLike, texts: list[bytes]) -> Array:
    messages = np.empty(len(texts), _MESSAGE)
    messages["time"], messages["channel"], messages["text"] = time, channel, encode.objects(texts)
    return messages
