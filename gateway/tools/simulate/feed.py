"""Adds planted faults, delays and other exchanges' quotes to the updates that go to the feed."""

import numpy as np
import polars as pl

from .actions import MILLISECOND, SECOND, SIDES, Array, quotes
from .exchange import FIRM, UPDATE
from .market import Market

PHLX = ord("X")
_OTHER_EXCHANGES = np.frombuffer(b"ABCIMNQZ", np.uint8)
_DELAY = (MILLISECOND // 5, 15 * MILLISECOND)
_LATE = (150 * MILLISECOND, 4 * SECOND)


class Feed:
    def __init__(self, market: Market, faults: Array, random: np.random.Generator) -> None:
        self._market, self._random = market, random
        self._faults = pl.from_numpy(faults).cast({"series": pl.Int64})
        self._in_flight: list[pl.DataFrame] = []

    def carry(self, updates: Array, until: int) -> pl.DataFrame:
        """Returns the quotes that are sent before `until`. The rest wait for the next call."""
        faults = self._faults.filter(pl.col("time") < until)
        self._faults = self._faults.slice(len(faults))
        own = self._spoiled(pl.from_numpy(updates), faults)
        own = own.with_columns(participant=pl.lit(PHLX, pl.UInt8))
        fresh = self._delayed(pl.concat([own, self._others(own)]))
        # A quote never overtakes an earlier one of its series from the same exchange.
        flying = pl.concat([*self._in_flight, fresh]).with_columns(
            pl.col("time").cum_max().over("series", "participant")
        )
        self._in_flight = [flying.filter(pl.col("time") >= until)]
        return flying.filter(pl.col("time") < until).sort("time", maintain_order=True)

    def _spoiled(self, updates: pl.DataFrame, faults: pl.DataFrame) -> pl.DataFrame:
        kind = pl.col("kind")
        uncalled = faults.filter(kind.is_in(["unmitigated", "phantom", "not_open"]))
        marked = updates.join(faults, ["time", "series"], "left", maintain_order="left")
        return (
            pl.concat([marked, self._uncalled_for(uncalled)])
            .filter(kind.ne_missing("missed"))
            .sort("time", maintain_order=True)
            .with_columns(
                pl.col("bid_size") + 9 * kind.eq_missing("unmitigated"),
                pl.col("ask") + 10 * kind.is_in(["wrong", "phantom"]).fill_null(False),
                late=kind.eq_missing("late"),
            )
            .drop("kind")
        )

    def _uncalled_for(self, faults: pl.DataFrame) -> pl.DataFrame:
        """Builds updates that were not due. Each repeats the specialist's quote before a fault."""
        time, series = faults["time"].to_numpy(), faults["series"].to_numpy()
        shown = quotes(self._market, time, 0, series, depth=1)
        updates = np.zeros(len(faults), UPDATE)
        updates["type"] = FIRM
        for name in ("time", "series", *SIDES):
            updates[name] = shown[name]
        return pl.from_numpy(updates).with_columns(faults["kind"])

    def _others(self, own: pl.DataFrame) -> pl.DataFrame:
        """Other exchanges follow half of the updates, with sizes of their own."""
        followed = own.filter(self._random.integers(2, size=len(own)) == 0)
        sizes = pl.Series(self._random.integers(1, 300, len(followed)))
        return followed.with_columns(
            participant=pl.Series(self._random.choice(_OTHER_EXCHANGES, len(followed))),
            bid_size=pl.col("bid_size").sign() * sizes,
            ask_size=pl.col("ask_size").sign() * sizes,
        )

    def _delayed(self, updates: pl.DataFrame) -> pl.DataFrame:
        """Updates with the same cause get the same delay, except that one in eight gets more."""
        causes, cause = np.unique(updates["time"].to_numpy(), return_inverse=True)
        delay = self._random.integers(*_DELAY, len(causes))[cause]
        stragglers = self._random.integers(8, size=len(delay)) == 0
        delay[stragglers] += self._random.integers(*_DELAY, np.count_nonzero(stragglers))
        late = updates["late"].to_numpy()
        delay[late] = self._random.integers(*_LATE, np.count_nonzero(late))
        return updates.with_columns(pl.col("time") + pl.Series(delay)).drop("late")
