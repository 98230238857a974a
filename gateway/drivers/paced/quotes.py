"""The mitigated quotes of chosen classes, gathered into batches."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.events import ASK, BID
from firmquote.codecs.jit import Rows, joined, selected
from firmquote.codecs.table.encode import dollars, iso_time

MOST_IN_A_BATCH = 2000
_MEMBERS = {
    '{"time":"': iso_time(pl.col("time")),
    '","series":"': pl.col("series"),
    '","bid":': dollars(pl.col("bid")),
    ',"bid_size":': pl.col("bid_size"),
    ',"ask":': dollars(pl.col("ask")),
    ',"ask_size":': pl.col("ask_size"),
}
_ROW = pl.concat_str(
    *(part for lead, value in _MEMBERS.items() for part in (pl.lit(lead), value)), pl.lit("}")
)


class QuoteBatches:
    def __init__(self, catalog: Catalog, series_by_class: Mapping[str, Rows]) -> None:
        self._catalog, self.classes = catalog, list(series_by_class)
        self._class_of = np.full(catalog.series_count, -1)
        for place, numbers in enumerate(series_by_class.values()):
            self._class_of[numbers] = place
        self._held: list[Rows] = []
        self.count = 0

    def add(self, updates: Rows) -> None:
        chosen = selected(updates, self._class_of[updates["series"]] >= 0)
        if len(chosen):
            self._held.append(chosen)
            self.count += len(chosen)

    def clear(self) -> None:
        self._held, self.count = [], 0

    def take(self) -> list[tuple[str, bytes]]:
        """Each batch's class, and its quotes in order as a JSON array."""
        if not self.count:
            return []
        updates, batches = joined(self._held), []
        self.clear()
        rows, places = self._json_rows(updates), self._class_of[updates["series"]]
        for place in np.unique(places):
            its_rows = rows.gather(np.flatnonzero(places == place)).to_list()
            for first in range(0, len(its_rows), MOST_IN_A_BATCH):
                text = ",".join(its_rows[first : first + MOST_IN_A_BATCH])
                batches.append((self.classes[place], f"[{text}]".encode()))
        return batches

    def _json_rows(self, updates: Rows) -> pl.Series:
        columns = {"time": updates["time"], "series": self._catalog.symbols(updates["series"])}
        for name, side in (("bid", BID), ("ask", ASK)):
            columns[name] = updates["price"][:, side]
            columns[f"{name}_size"] = updates["size"][:, side]
        return pl.DataFrame(columns).select(_ROW).to_series()
