"""Finding, by their packets alone, the files through which one packet capture was rotated."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np

from firmquote.codecs.events import NEVER, SECOND
from firmquote.codecs.jit import Rows, selected
from firmquote.codecs.pcap.container import PacketReader
from firmquote.codecs.pcap.network import OTHER, TCP
from firmquote.codecs.pcap.segments import SYN
from firmquote.configs.errors import InputError
from .capture import Capture
from .decompress import pieces_of

_HEAD_BYTES = 16 << 20  # The rest of a split message is among the next file's first packets.
_PIECE_BYTES, _SAMPLE_BYTES = 1 << 20, 512
_REACH_BYTES = 16 << 20  # between where a stream stops in one file and starts in the next
_JITTER = SECOND // 100  # The queues of a network card stamp packets slightly out of order.
_MOST_DIRECTIONS = 10_000  # noted in one file; the latest are kept

_Direction = tuple[int, int, int, int]  # addresses and ports


@dataclass
class _Survey:
    """What a file, or its head, shows of its TCP streams."""

    length: int = 0  # At least so many bytes were read.
    stamp: tuple[int, int] | None = None  # the file's size and time, if it was read to its end
    first_time: int = NEVER
    last_time: int = 0
    receivers: set[int] = field(default_factory=set)
    # These are sequence numbers. A stream that starts with a SYN has none in `starts`.
    starts: dict[_Direction, int] = field(default_factory=dict)
    ends: dict[_Direction, int] = field(default_factory=dict)

    def note(self, packets: Rows, is_head: bool) -> None:
        times = packets["time"]
        self.first_time = int(times.min(initial=self.first_time))
        self.last_time = int(times.max(initial=self.last_time))
        lengths, opens = packets["end"] - packets["start"], packets["tcp_flags"] & SYN != 0
        segments = selected(packets, (packets["protocol"] == TCP) & ((lengths > 0) | opens))
        columns = ("sender", "receiver", "sender_port", "receiver_port")
        order = np.lexsort([segments[column] for column in columns])
        directions = np.stack([segments[column][order] for column in columns], axis=1)
        changes = np.flatnonzero(np.diff(directions, axis=0).any(axis=1)) + 1
        for start, end in pairwise([0, *changes.tolist(), len(order)] if len(order) else []):
            direction = tuple(directions[start].tolist())
            first, last = segments[order[start]], segments[order[end - 1]]
            is_new = self.ends.pop(direction, None) is None
            if is_head and is_new and not first["tcp_flags"] & SYN:
                self.starts[direction] = int(first["sequence"])
            self.ends[direction] = int(last["sequence"] + last["end"] - last["start"])
        if len(self.ends) > _MOST_DIRECTIONS:
            self.ends = dict(list(self.ends.items())[-_MOST_DIRECTIONS:])
        if is_head:
            self.receivers.update(np.unique(packets["receiver"][packets["protocol"] != OTHER]))


def in_rotation_order(captures: Sequence[Capture]) -> list[Capture]:
    """The files of a rotation are put in order, in the place of the first of them in the list."""
    packets = [capture for capture in captures if capture.format in ("pcap", "pcapng")]
    rotation_of = {member: files for files in _rotations(packets) for member in files}
    ordered: dict[Capture, Capture] = {}
    for capture in captures:
        for place, member in enumerate(rotation_of.get(capture, [capture])):
            ordered.setdefault(member, replace(member, continues=place > 0))
    return list(ordered.values())


def rotation_at(captures: Sequence[Capture], source: int) -> Sequence[Capture]:
    """The files that are read as one from this one on. There are none if it continues another."""
    end = source + 1
    while end < len(captures) and captures[end].continues:
        end += 1
    return [] if captures[source].continues else captures[source:end]


def _rotations(captures: list[Capture]) -> list[list[Capture]]:
    if len(captures) < 2:
        return []
    heads = {capture: _survey(capture.path, _HEAD_BYTES) for capture in captures}
    surveys = {}
    for capture, head in heads.items():
        # A file is read to its end only if another may go on from it.
        later = [
            other.first_time
            for other in heads.values()
            if other is not head
            and other.starts
            and other.first_time + _JITTER >= head.last_time
            and (head.ends or head.receivers & other.receivers)
        ]
        if later:
            surveys[capture] = _survey(capture.path, NEVER, max(later) + _JITTER)
        elif head.starts:
            surveys[capture] = head
    rotations: list[list[Capture]] = []
    for capture in _in_time_order(surveys):
        joined = [capture]
        distances = [_distance([surveys[one] for one in r], surveys[capture]) for r in rotations]
        for distance, files in sorted(zip(distances, rotations, strict=True), key=lambda p: p[0]):
            both = _in_time_order({one: surveys[one] for one in (*files, *joined)})
            follow = (
                surveys[a].last_time <= surveys[b].first_time + _JITTER for a, b in pairwise(both)
            )
            if distance <= _REACH_BYTES and all(follow):
                rotations.remove(files)
                joined = both
        rotations.append(joined)
    return rotations


def _in_time_order(surveys: dict[Capture, _Survey]) -> list[Capture]:
    """Where the packets' clock is too coarse to tell, sequence numbers do."""

    def span(capture: Capture) -> tuple[int, int]:
        return surveys[capture].first_time, surveys[capture].last_time

    ordered: list[Capture] = []
    for _, group in groupby(sorted(surveys, key=span), span):
        tied = list(group)
        ranks = {a: sum(_is_after(surveys[a], surveys[b]) for b in tied) for a in tied}
        ordered += sorted(tied, key=ranks.__getitem__)
    return ordered


def _is_after(survey: _Survey, other: _Survey) -> bool:
    shared = survey.ends.keys() & other.ends.keys()
    return any(_ahead(survey.ends[each], other.ends[each]) > 0 for each in shared)


def _distance(earlier: list[_Survey], survey: _Survey) -> int:
    """The fewest bytes between a stream's end in the earlier files and its start in this one."""
    least = NEVER
    for direction, start in survey.starts.items():
        if last := next((each for each in reversed(earlier) if direction in each.ends), None):
            least = min(least, abs(_ahead(start, last.ends[direction])))
    return least


def _ahead(sequence: int, other: int) -> int:
    return (sequence - other + 2**31) % 2**32 - 2**31


def _survey(path: Path, most_bytes: int, until: int = NEVER) -> _Survey:
    """A file that cannot be read to its end is surveyed so far. Its reader will say why."""
    with suppress(OSError), path.open("rb") as file:
        status = os.fstat(file.fileno())
        kept = _kept_survey(path, status.st_ino, file.read(_SAMPLE_BYTES), most_bytes)
        survey, stamp = kept[0], (status.st_size, status.st_mtime_ns)
        if survey.stamp != stamp and survey.length < most_bytes and survey.last_time <= until:
            kept[0] = _read(path, most_bytes, until, stamp)
        return kept[0]
    return _Survey()


@lru_cache(maxsize=4096)
def _kept_survey(path: Path, inode: int, sample: bytes, most_bytes: int) -> list[_Survey]:
    """`watch` asks again at every scan, and a file's growth does not change what it began with."""
    return [_Survey()]


def _read(path: Path, most_bytes: int, until: int, stamp: tuple[int, int]) -> _Survey:
    survey = _Survey()
    for offset, packets in _packets(path):
        survey.length = offset
        if survey.length >= most_bytes or survey.last_time > until:
            return survey
        survey.note(packets, survey.length < _HEAD_BYTES)
    survey.stamp = stamp
    return survey


def _packets(path: Path) -> Iterator[tuple[int, Rows]]:
    reader = PacketReader()
    with suppress(InputError), closing(pieces_of(path, _PIECE_BYTES)) as pieces:
        for piece, _ in pieces:
            packets = reader.read(piece)
            yield packets.file_offset, packets.rows
            if reader.broken:
                return
