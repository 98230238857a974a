"""From the feed to the capture: the A and B streams, their losses, and retransmissions."""

import numpy as np
import polars as pl

from firmquote.codecs.opra import encode
from .actions import MILLISECOND, SECOND, Array
from .packets import datagrams
from .plan import Plan

BATCH = MILLISECOND  # a line's quotes within one of these share a block
RESENT_WITHIN = 2 * SECOND
_SOONEST_RESENT = 50 * MILLISECOND
_A_TRANSIT, _B_TRANSIT = 200_000, 350_000  # nanoseconds from the batch's end to the capture


def capture_names(plan: Plan) -> tuple[str, ...]:
    feed = "top" if plan.protocol == "sqf" else "opra"
    return (f"{feed}-a.pcap", f"{feed}-b.pcap") if plan.split_streams else (f"{feed}.pcap",)


class Streams:
    def __init__(self, plan: Plan, random: np.random.Generator) -> None:
        self.lost_blocks = 0  # on both streams
        self._plan, self._random = plan, random
        self._in_flight: list[pl.DataFrame] = []

    def send(self, blocks: pl.DataFrame) -> None:
        """Takes each block's payload, line and time, and whether it is `numbered` and `spared`."""
        plan = self._plan
        blocks = blocks.with_columns((pl.col("time") // BATCH + 1) * BATCH, resent=False)
        on_a, on_b = self._random.random((2, len(blocks))) >= plan.loss
        on_b |= ~on_a & blocks["spared"].to_numpy()
        on_b &= bool(plan.loss or plan.split_streams or plan.protocol == "sqf")
        lost = ~on_a & ~on_b
        self.lost_blocks += int(np.count_nonzero(lost))
        self._launch(blocks.filter(on_a), blocks.filter(on_b))
        if plan.retransmit:
            again = self._resent(blocks.filter(lost).filter("numbered"))
            self._launch(again, again)

    def captured(self, until: int) -> dict[str, bytes]:
        """Returns the pcap records that arrive before `until`, by the name of their file."""
        if not self._in_flight:
            return {}
        flying = pl.concat(self._in_flight)
        self._in_flight = [flying.filter(pl.col("time") >= until)]
        arrived = flying.filter(pl.col("time") < until).sort("time", maintain_order=True)
        files = [arrived]
        if self._plan.split_streams:
            files = [arrived.filter(stream_b=False), arrived.filter(stream_b=True)]
        named = zip(capture_names(self._plan), files, strict=True)
        return {name: self._records(packets) for name, packets in named if len(packets)}

    def _launch(self, on_a: pl.DataFrame, on_b: pl.DataFrame) -> None:
        self._in_flight += [
            on_a.with_columns(pl.col("time") + _A_TRANSIT, stream_b=False),
            on_b.with_columns(pl.col("time") + _B_TRANSIT, stream_b=True),
        ]

    def _resent(self, lost: pl.DataFrame) -> pl.DataFrame:
        wait = self._random.integers(_SOONEST_RESENT, RESENT_WITHIN - 2 * BATCH, len(lost))
        return lost.with_columns(
            pl.col("time") + pl.Series(wait),
            payload=pl.Series(list(map(encode.retransmitted, lost["payload"])), dtype=pl.Binary),
            resent=True,
        )

    def _records(self, packets: pl.DataFrame) -> bytes:
        payloads = packets["payload"].to_list()
        columns: list[Array] = [packets[name].to_numpy() for name in ("time", "line", "stream_b")]
        if self._plan.protocol == "sqf":
            return datagrams(payloads, *columns)
        time, line, stream_b = columns
        return encode.packets(payloads, time, line, stream_b, packets["resent"].to_numpy())
