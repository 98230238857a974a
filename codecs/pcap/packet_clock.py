"""Comparing messages' own times with those of their packets."""

from collections import Counter

import numpy as np

from ..clocks import Clocks
from ..events import NEVER, SECOND, Flag, Flaw, Kind, blank_events
from ..jit import Rows, joined, kernel, selected
from .container import Packets
from .turns import Turns

APART = 15 * 60 * SECOND
MOST_REPORTS = 8  # for one connection in one hour of the messages' time

_HOUR = 3600 * SECOND
# Further off than any time zone, the packets were replayed or converted, or their clock is unset.
_UNRELATED = 26 * _HOUR
_COUNTED_STEPS = (0, 1, 10**3, 10**6)  # by which a converter such as text2pcap stamps packets
_MAY_BE_OLD = (Kind.ORDER, Kind.LISTING, Kind.UNDERLYING, Kind.DISSEMINATED, Kind.DAMAGE)


class PacketClock:
    """It is a witness only from the packet at which it is first seen to run."""

    def __init__(self, clocks: Clocks) -> None:
        self._clocks = clocks
        self._runs_from, self._last = NEVER, 0
        self._reports: Counter[tuple[int, int]] = Counter()

    def note(self, packets: Packets) -> None:
        if self._runs_from != NEVER:
            return
        timed = np.flatnonzero(packets.rows["time"])
        if len(timed):
            times = packets.rows["time"][timed]
            steps = np.diff(times, prepend=self._last or times[0])
            running = timed[(steps > 0) & ~np.isin(steps, _COUNTED_STEPS)]
            self._last = int(times[-1])
            if len(running):
                self._runs_from = packets.file_offset + int(packets.rows["start"][running[0]])

    def checked(self, turns: Turns) -> Rows:
        """Put damage after each message whose time is far from its packet's, which may be 0."""
        events, heads = turns.events, turns.messages["first"]
        far = np.empty(len(heads), np.int64)
        far = far[: _list_far(turns.messages, far)]
        if not len(far):
            return events
        packet_times = np.zeros(len(events), np.int64)
        packet_times[heads] = turns.messages["packet_time"]
        exempt = events["flags"][far] & (Flag.CONTINUES | Flag.RESENT | Flag.REPEATED) != 0
        exempt |= np.isin(events["kind"][far], _MAY_BE_OLD)
        far = far[~exempt & (events["offset"][far] >= self._runs_from)]
        connections, reported = events["connection"][far], []
        for connection in np.unique(connections).tolist():
            if not self._clocks.is_vouched_for(connection):
                rows = far[connections == connection]
                times = self._clocks.corrected(events["time"][rows], connection)
                still_far = np.abs(times - packet_times[rows]) >= APART
                reported += self._first_few(connection, rows[still_far], times[still_far])
        return _with_reports(events, np.sort(reported), packet_times) if reported else events

    def _first_few(self, connection: int, rows: Rows, times: Rows) -> list[int]:
        hours, first = times // _HOUR, []
        for hour in np.unique(hours).tolist():
            few = rows[hours == hour][: MOST_REPORTS - self._reports[connection, hour]]
            self._reports[connection, hour] += len(few)
            first += few.tolist()
        return first


@kernel
def _list_far(messages: Rows, firsts: Rows) -> int:
    count = 0
    for at in range(len(messages)):
        message = messages[at]
        if message.time and APART <= abs(message.time - message.packet_time) < _UNRELATED:
            firsts[count], count = message.first, count + 1
    return count


def datagram_times(events: Rows, packets: Packets) -> Rows | None:
    """Each event's packet's time where that is far from its own, or None if that is so of none."""
    rows = packets.rows
    far = (rows["sent"] != 0) & (np.abs(rows["sent"] - rows["time"]) >= APART)
    if not far.any():
        return None
    holders = np.searchsorted(rows["start"], events["offset"] - packets.file_offset, "right") - 1
    times: Rows = (rows["time"] * far)[holders]
    return times


def _with_reports(events: Rows, heads: Rows, packet_times: Rows) -> Rows:
    damage = blank_events(len(heads))
    for field in ("time", "offset", "connection", "sequence"):
        damage[field] = events[field][heads]
    damage["kind"], damage["condition"] = Kind.DAMAGE, Flaw.CLOCK
    damage["other_time"] = packet_times[heads]
    damage["flags"] = events["flags"][heads] & Flag.MULTICAST.value
    starts = np.append(np.flatnonzero(events["flags"] & Flag.CONTINUES == 0), len(events))
    ends = starts[np.searchsorted(starts, heads, "right")]
    order = np.insert(np.arange(len(events)), ends, len(events) + np.arange(len(heads)))
    return selected(joined([events, damage]), order)
