"""A log as it is stored, turned back into the bytes that were sent, with a way back to offsets."""

from typing import Protocol

import numpy as np

from firmquote.codecs.fix.json_text import SHIFT, JsonText
from firmquote.codecs.jit import Rows, joined
from firmquote.codecs.pieces import Piece
from .encodings import Utf8Text, Utf16Text, log_encoding

LOG_HEAD_BYTES = 4 << 20  # an application's log may say much before its first message
MOST_JSON_LEVELS = 4


class _Converter(Protocol):
    def convert(self, piece: Piece, *, final: bool) -> tuple[Piece, Rows]: ...


class _Step:
    """One conversion, with the shifts of the text that is still wanted."""

    def __init__(self, converter: _Converter) -> None:
        self.converter, self.has_changed = converter, False
        self._shifts: Rows = np.zeros(1, SHIFT)

    def convert(self, piece: Piece, final: bool) -> Piece:
        text, shifts = self.converter.convert(piece, final=final)
        if len(shifts):
            self._shifts, self.has_changed = joined([self._shifts, shifts]), True
        return text

    def sources(self, offsets: Rows) -> Rows:
        """Shifts before the last of the offsets are then forgotten."""
        shifts = self._shifts
        holders = np.searchsorted(shifts["start"], offsets, "right") - 1
        self._shifts = shifts[holders[-1] :]
        sources: Rows = offsets + shifts["source"][holders] - shifts["start"][holders]
        return sources


class LogText:
    def __init__(self) -> None:
        self.encoding: str | None = None
        self._head = b""  # kept until it shows the encoding
        self._zeros = self._given = 0
        self._wide: list[_Step] = []
        self._json = [_Step(JsonText())]
        self._narrow: list[_Step] = []

    def as_sent(self, piece: Piece, *, final: bool) -> Piece:
        if self.encoding is None:
            piece = self._past_head(piece, final)
        for step in self._wide:
            piece = step.convert(piece, final)
        for step in self._json:  # A level that finds strings is followed by one more.
            assert isinstance(step.converter, JsonText)
            is_last = step is self._json[-1] and len(self._json) < MOST_JSON_LEVELS
            twin = step.converter.twin() if is_last else None
            piece = step.convert(piece, final)
            self._json += [_Step(twin)] if twin and step.has_changed else []
        if self._json[0].has_changed and not self._narrow:
            self._narrow.append(_Step(Utf8Text(self._given)))
        for step in self._narrow:
            piece = step.convert(piece, final)
        self._given += len(piece)
        return piece

    def restore_offsets(self, offsets: Rows, unread: int) -> None:
        """Call it after each piece. Later offsets must lie in or after the last `unread` bytes."""
        steps = [step for step in (*self._wide, *self._json, *self._narrow) if step.has_changed]
        if steps or self._zeros:
            stored = np.append(offsets, self._given - unread)
            for step in reversed(steps):
                stored = step.sources(stored)
            offsets[:] = stored[:-1] + self._zeros

    def _past_head(self, piece: Piece, final: bool) -> bytes:
        held = self._head + piece
        head = past_zeros(held)
        self._zeros += len(held) - len(head)
        found = log_encoding(head[:LOG_HEAD_BYTES])
        if not (found or final or len(head) >= LOG_HEAD_BYTES):
            self._head = head
            return b""
        self.encoding, self._head = found or "bytes", b""
        self._wide = [] if self.encoding == "bytes" else [_Step(Utf16Text(self.encoding))]
        return head


def past_zeros(data: bytes) -> bytes:
    """Rotation by copying and truncating leaves them. They go in pairs, for UTF-16's sake."""
    return data[(len(data) - len(data.lstrip(b"\0"))) // 2 * 2 :]
