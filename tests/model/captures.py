"""A capture as a list of lines or packets, so that parts of it can be lost."""

from itertools import pairwise
from typing import NamedTuple

from .fix_logs import EXCHANGE, MEMBER
from .session import trade_date


class Record(NamedTuple):
    """One line of a log, or one packet. A packet has only the first two fields."""

    data: bytes
    time: int
    sender: str | None = None
    type: str | None = None
    number: int = 0
    spell: int = 0  # counts the connection's logons


class Capture(NamedTuple):
    name: str
    connection: str | None  # None for the feed
    records: list[Record]
    header: bytes = b""
    is_rotated: bool = False

    def write(self, folder):
        """A capture with nothing left in it is not written."""
        if self.records:
            data = b"".join(record.data for record in self.records)
            (folder / self.name).write_bytes(self.header + data)


def in_files(rng, connection, records):
    """A connection's log is one file or one for each direction, and may be rotated."""
    logs = {f"{connection}.log": records}
    if rng.random() < 0.25:
        logs = {
            f"{connection}.{way}.log": [record for record in records if record.sender == sender]
            for way, sender in (("in", EXCHANGE), ("out", MEMBER))
        }
    captures = []
    for name, lines in logs.items():
        parts = rotated(rng, lines)
        if len(parts) == 1:
            captures.append(Capture(name, connection, lines))
        else:
            captures += [
                Capture(f"{name}.{number}", connection, part, is_rotated=True)
                for number, part in enumerate(parts, 1)
            ]
    return captures


def rotated(rng, records):
    cuts = set(rng.sample(range(1, len(records)), rng.choice([0, 0, 0, 0, 1, 2, 3])))
    if rng.random() < 0.5:
        dates = [trade_date(record.time) for record in records]
        cuts |= {dates.index(today) for today in dates[-1:]}
    return [records[start:end] for start, end in pairwise(sorted({0, *cuts, len(records)}))]
