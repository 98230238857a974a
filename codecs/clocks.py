"""Correcting one capture's times, as [clocks] says."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from firmquote.configs.clocks import Clock, parse_clock
from firmquote.configs.errors import UsageError
from firmquote.configs.patterns import describes
from .catalog import Catalog
from .events import SECOND, Flaw, Kind
from .jit import Rows

_ZONE_STEP = 900 * SECOND  # A zone's offset changes only on a quarter of an hour.
_EPOCH = datetime(1970, 1, 1)


class Clocks:
    """The longest pattern that fits the capture's name applies, and then a connection's own entry.

    A connection's offset is added to the file's correction, and its zone replaces it.
    """

    def __init__(
        self, stated: Mapping[str, str], capture: str, catalog: Catalog, *, is_table: bool = False
    ) -> None:
        self._capture, self._catalog, self._is_table = capture, catalog, is_table
        self._stated = {key: parse_clock(key, text) for key, text in stated.items()}
        self.used = {key for key in stated if describes(key, capture)}
        self._of_file = sorted(self.used, key=lambda key: (len(key), key))[-1:]
        self._of_connection: dict[int, list[Clock]] = {}

    @property
    def spread(self) -> int:
        """The most by which offsets can move one connection's times against another's."""
        own = (clock for key, clock in self._stated.items() if not describes(key, self._capture))
        offsets = [0, *(clock for clock in own if isinstance(clock, int))]
        return max(offsets) - min(offsets)

    def correct(self, events: Rows) -> Rows:
        """Changes the events in place. A packet's time, and a time of 0, stay as they are."""
        if not self._stated:
            return events
        for connection in np.flatnonzero(np.bincount(events["connection"])).tolist():
            if not self._clocks(connection):
                continue
            own = events["connection"] == connection
            of_packet = (events["kind"] == Kind.DAMAGE) & (events["condition"] == Flaw.CLOCK)
            for times, which in ((events["time"], own), (events["other_time"], own & ~of_packet)):
                rows = np.flatnonzero(which & (times != 0))
                times[rows] = self.corrected(times[rows], connection)
        return events

    def corrected(self, times: Rows, connection: int) -> Rows:
        for clock in self._clocks(connection):
            times = times + clock if isinstance(clock, int) else _from_local(times, clock)
        return times

    def is_vouched_for(self, connection: int) -> bool:
        """An offset of 0 says that the messages' times are right, whatever their packets say."""
        return 0 in self._clocks(connection)

    def _clocks(self, connection: int) -> list[Clock]:
        if connection not in self._of_connection:
            keys, name = self._of_file, self._catalog.name(connection)
            if name not in self._stated:
                name = self._catalog.name(self._catalog.tables.names["plain"][connection]) or name
            if name in self._stated and not describes(name, self._capture):
                self.used.add(name)
                keys = [*keys, name] if isinstance(self._stated[name], int) else [name]
            if self._is_table and keys and isinstance(self._stated[keys[0]], ZoneInfo):
                raise UsageError(
                    f'clocks."{keys[0]}": {self._capture} is an event table, whose times have '
                    "their zone already; narrow the pattern, or give an offset"
                )
            self._of_connection[connection] = [self._stated[key] for key in keys]
        return self._of_connection[connection]


def _from_local(times: Rows, zone: ZoneInfo) -> Rows:
    """An hour that the zone repeats is taken as its first occurrence."""
    steps, places = np.unique(times // _ZONE_STEP, return_inverse=True)
    moments = (_EPOCH + timedelta(seconds=step * _ZONE_STEP // SECOND) for step in steps.tolist())
    offsets = [(zone.utcoffset(at) or timedelta()) // timedelta(seconds=1) for at in moments]
    utc: Rows = times - np.array(offsets, np.int64)[places] * SECOND
    return utc
