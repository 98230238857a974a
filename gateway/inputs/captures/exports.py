"""Telling a log that a viewer has exported with its newest line first, or with wrapped lines."""

import re

import numpy as np

from firmquote.codecs.events import UNSEQUENCED, Flag
from firmquote.codecs.jit import Rows
from firmquote.codecs.pieces import Piece

REVERSED = "its newest message comes first; reverse its lines, as tac does"
WRAPPED = "its messages are wrapped over several lines; export it again without wrapping"

_SAMPLE_MESSAGES = 2_000
_LEAST_STEPS_BACK = 3  # Fewer may be messages that overtook each other.
_SAMPLE_BYTES = 16 << 20
_LINE_BREAK = re.compile(rb"\r?\n[ \t]*")
_HEAD = re.compile(rb"T?\.\d\.\d(.{1,6}?)9=(\d{1,12})\1")


class Direction:
    """Whether the first messages' numbers and times go forward or back on each connection."""

    def __init__(self) -> None:
        self._last: dict[int, tuple[int, int]] = {}
        self._seen = self._forward = self._back = 0

    def is_reversed(self, events: Rows, *, final: bool) -> bool:
        """It is False until the sample is whole."""
        if self._seen < _SAMPLE_MESSAGES:
            is_fresh = events["flags"] & (Flag.CONTINUES | Flag.RESENT) == 0
            heads = np.flatnonzero(is_fresh & (events["span"] != UNSEQUENCED))
            sample = events[heads[: _SAMPLE_MESSAGES - self._seen]]
            for connection, number, time in sample[["connection", "sequence", "time"]].tolist():
                last_number, last_time = self._last.get(connection, (number, time))
                self._forward += number > last_number
                self._back += number < last_number and time <= last_time
                self._last[connection] = number, time
            self._seen += len(sample)
        is_whole = final or self._seen == _SAMPLE_MESSAGES
        return is_whole and self._back >= max(_LEAST_STEPS_BACK, 2 * self._forward)


class Wrapping:
    """Whether some message has its stated length only once line breaks are taken out."""

    def __init__(self) -> None:
        self.is_seen, self._searched = False, 0

    def search(self, unread: bytes, piece: Piece) -> None:
        """It is slow, and meant for the text in which messages failed their length."""
        if not self.is_seen and self._searched < _SAMPLE_BYTES:
            text = unread + piece
            self._searched += len(text)
            flat, breaks = _LINE_BREAK.subn(b"", text)
            self.is_seen = breaks > 0 and _right_lengths(flat) > _right_lengths(text)


def _right_lengths(text: bytes) -> int:
    count = 0
    for message in text.split(b"8=FIX"):
        if head := _HEAD.match(message):
            body = message[head.end() :].replace(head[1], b"\1")
            count += body.startswith(b"\x0110=", int(head[2]) - 1)
    return count
