"""A text file as batches of lines, each with its number and the offset of its first byte."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import BinaryIO, NamedTuple

import numpy as np
import polars as pl

from firmquote.codecs.jit import Rows
from firmquote.codecs.jit.arrays import sparse
from firmquote.codecs.table.cells import LINE, OFFSET
from firmquote.configs.errors import InputError
from .plain import find_line_ends

HEAD_BYTES = 1 << 16
BATCH_BYTES = 1 << 24
LARGE_BYTES = 1 << 21  # Less is not worth loading a kernel.
MAX_LINE_BYTES = 1 << 24
_LF, _CR = 10, 13
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


class Encoding(NamedTuple):
    name: str
    unit: str  # the NumPy type of a code unit
    mark: bytes


_UTF8 = Encoding("utf-8", "u1", codecs.BOM_UTF8)
_ENCODINGS = (
    _UTF8,
    Encoding("utf-32-le", "<u4", codecs.BOM_UTF32_LE),
    Encoding("utf-32-be", ">u4", codecs.BOM_UTF32_BE),
    Encoding("utf-16-le", "<u2", codecs.BOM_UTF16_LE),
    Encoding("utf-16-be", ">u2", codecs.BOM_UTF16_BE),
)


@dataclass
class Lines:
    places: pl.DataFrame  # LINE and OFFSET, and `text` unless that is still `ascii`
    consumed: int
    legacy: bool  # some bytes were not UTF-8, and were read as Windows-1252
    ascii: bytes = b""  # whole lines, which may never need to be cut up

    @cached_property
    def frame(self) -> pl.DataFrame:
        """LINE, OFFSET and `text`, which keeps its line break."""
        return (
            self.places.with_columns(text=_split(self.ascii.decode()))
            if self.ascii
            else self.places
        )

    def only(self, rows: Rows) -> "Lines":
        """Some of the lines of `ascii`."""
        offsets = self.places[OFFSET].to_numpy()
        bounds = np.append(offsets - offsets[0], len(self.ascii))
        spans = map(slice, bounds[rows].tolist(), bounds[rows + 1].tolist())
        text = b"".join(map(self.ascii.__getitem__, spans))
        return Lines(self.places[rows], self.consumed, self.legacy, text)


def encoding_of(head: bytes) -> Encoding:
    for encoding in _ENCODINGS:
        if head.startswith(encoding.mark):
            return encoding
    for encoding in _ENCODINGS[1:]:
        # With no mark, wide text shows by its plain letters.
        start = head[:16].decode(encoding.name, "replace")
        if start.isascii() and "\0" not in start:
            return encoding._replace(mark=b"")
    return _UTF8._replace(mark=b"")


def head_lines(head: bytes) -> list[str]:
    """Decodes the start of a file into lines. It never fails, whatever the file holds."""
    encoding = encoding_of(head)
    return re.split(r"\r\n?|\n", head[len(encoding.mark) :].decode(encoding.name, "replace"))


def read_lines(stream: BinaryIO, origin: str, batch_bytes: int = BATCH_BYTES) -> Iterator[Lines]:
    data = stream.read(max(batch_bytes, 16))
    encoding = encoding_of(data)
    data, offset, line = data[len(encoding.mark) :], len(encoding.mark), 1
    more = True
    while more:
        following = stream.read(batch_bytes)
        more = bool(following)
        ends = _line_ends(data, encoding, more)
        if len(ends):
            whole, data = data[: ends[-1]], data[ends[-1] :]
            starts = offset + np.concatenate(([0], ends[:-1]))
            places = pl.DataFrame({LINE: np.arange(line, line + len(ends)), OFFSET: starts})
            offset += len(whole)
            if encoding.name == _UTF8.name and whole.endswith(b"\n") and whole.isascii():
                yield Lines(places, offset, False, whole)
            else:
                try:
                    text, legacy = _decoded(whole, encoding)
                except UnicodeDecodeError as error:
                    place = f"{origin}: line {line + int((ends <= error.start).sum())}"
                    cure = f"not valid {encoding.name}; save it as UTF-8"
                    raise InputError(f"{place}: {cure}") from None
                yield Lines(places.with_columns(text=_split(text)), offset, legacy)
            line += len(ends)
        if len(data) > MAX_LINE_BYTES:
            cause = f"it is longer than {MAX_LINE_BYTES >> 20} MiB; put each row on its own line"
            raise InputError(f"{origin}: line {line}: {cause}")
        data += following


def _line_ends(data: bytes, encoding: Encoding, more: bool) -> Rows:
    width = np.dtype(encoding.unit).itemsize
    units = np.frombuffer(data, encoding.unit, len(data) // width)
    has_returns = b"\r" in data
    if width == 1 and len(data) >= LARGE_BYTES and not has_returns:
        room = sparse((len(data),), np.dtype(np.int32))
        ends = room[: find_line_ends(units, room)].astype(np.int64)
    else:
        breaks = units == _LF
        if has_returns:  # A return at the very end waits: a line feed may follow it.
            breaks[:-1] |= (units[:-1] == _CR) & ~breaks[1:]
        ends = (np.flatnonzero(breaks) + 1) * width
    unended = not more and len(data) > (ends[-1] if len(ends) else 0)
    return np.append(ends, len(data)) if unended else ends


def _decoded(data: bytes, encoding: Encoding) -> tuple[str, bool]:
    try:
        return data.decode(encoding.name), False
    except UnicodeDecodeError:
        if encoding.name != _UTF8.name:
            raise
    return _STRAY_BYTE.sub(_as_windows_1252, data.decode(errors="surrogateescape")), True


def _as_windows_1252(stray: re.Match[str]) -> str:
    byte = stray[0].encode(errors="surrogateescape")
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1")


def _split(text: str) -> pl.Series:
    whole = pl.Series([text])
    if "\r" not in text or text.count("\r") == text.count("\r\n"):
        return whole.str.split("\n", inclusive=True).explode()
    return whole.str.extract_all(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+").explode()
