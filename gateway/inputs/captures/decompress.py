"""The one place where a capture is opened, and decompressed if its content calls for it."""

import bz2
import io
import lzma
import re
import zlib
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import Any, BinaryIO
from weakref import WeakValueDictionary

from firmquote.codecs.pieces import Piece, blank_piece
from firmquote.configs.errors import InputError

_MAGIC_BYTES = 10
_COMPRESSIONS = {
    "gzip": rb"\x1f\x8b\x08",
    "zstd": rb"\x28\xb5\x2f\xfd",
    "lz4": rb"\x04\x22\x4d\x18",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\0",
}
_SKIPPABLE_FRAME = re.compile(rb"[\x50-\x5f]\x2a\x4d\x18(.{4})", re.DOTALL)  # of zstd or lz4
# A step's output is bounded by its input for gzip and zstd, and by _STEP_OUTPUT for the others.
_STEP_INPUT = {
    "gzip": 32 << 10,
    "zstd": 2 << 10,
    "bzip2": 64 << 10,
    "xz": 64 << 10,
    "lz4": 64 << 10,
}
_STEP_OUTPUT = 2 << 20
_READ_FROM_THE_END = (b"PAR1", b"PK\3\4")  # Parquet and workbooks
MAX_UNPACKED_BYTES = 256 << 20  # of such a file, which is decompressed in memory


class CutOff(InputError):
    """A compressed file stops early. All that came before has been read."""


def compression_of(head: bytes) -> str | None:
    at = 0
    while frame := _SKIPPABLE_FRAME.match(head, at):
        at = frame.end() + int.from_bytes(frame[1], "little")
    names = (name for name, magic in _COMPRESSIONS.items() if re.compile(magic).match(head, at))
    return next(names, "zstd" if at else None)


def open_stored(path: Path) -> io.BufferedReader:
    """Opens the file as it is stored, without decompressing it."""
    try:
        return path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path and its permissions") from None


def open_capture(path: Path) -> BinaryIO:
    """Opens the file's content. Reading raises CutOff where a compressed file stops early."""
    stored = open_stored(path)
    compression = compression_of(stored.peek(_MAGIC_BYTES))
    if compression is None:
        return stored
    content = _being_read[path] = _Content(stored, path, compression)
    stream = io.BufferedReader(content)
    if not stream.peek(4).startswith(_READ_FROM_THE_END):
        return stream
    whole = io.BytesIO()
    with stream:
        while whole.write(stream.read(_STEP_OUTPUT)):
            if whole.tell() > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"{path}: a compressed Parquet file or workbook of over "
                    f"{MAX_UNPACKED_BYTES >> 20} MiB; decompress it first"
                )
    whole.seek(0)
    return whole


def stored_bytes_read(path: Path, content_bytes: int) -> int:
    """Returns how far into the stored file the reader of an `open_capture` stream has come."""
    content = _being_read.get(path)
    return content.stored_bytes if content else min(content_bytes, path.stat().st_size)


def pieces_of(
    path: Path, size: int, digest: Any = None, most: int | None = None
) -> Generator[tuple[Piece, int], None, None]:
    """Yields the content in pieces, each with the count of stored bytes read so far.

    `digest` is a hash to be given the stored bytes. `most` is where an uncompressed file is to end.
    If a compressed file stops early, CutOff is raised after the last piece.
    """
    with open_stored(path) as stored:
        compression = compression_of(stored.peek(_MAGIC_BYTES))
        if compression is None:
            while True:
                piece = blank_piece(size if most is None else min(size, most - stored.tell()))
                if not (piece := piece[: stored.readinto(piece)]):
                    return
                yield _hashed(piece, digest), stored.tell()
        content, filled = _Content(stored, path, compression, digest), size
        while filled == size:
            piece, filled = blank_piece(size), 0
            try:
                while filled < size and (count := content.readinto(piece[filled:])):
                    filled += count
            except CutOff:
                yield piece[:filled], stored.tell()
                raise
            yield piece[:filled], stored.tell()


def _hashed(data: Piece, digest: Any) -> Piece:
    if digest:
        digest.update(data)
    return data


class _Content(io.RawIOBase):
    def __init__(self, stored: BinaryIO, path: Path, compression: str, digest: Any = None) -> None:
        self._stored, self._parts = stored, _decompressed(stored, path, compression, digest)
        self._part = memoryview(b"")
        self.stored_bytes = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._part = self._part or memoryview(next(filter(None, self._parts), b""))
        count, self.stored_bytes = min(len(buffer), len(self._part)), self._stored.tell()
        buffer[:count], self._part = self._part[:count], self._part[count:]
        return count

    def close(self) -> None:
        self._stored.close()
        super().close()


_being_read: WeakValueDictionary[Path, _Content] = WeakValueDictionary()


def _decompressed(stored: BinaryIO, path: Path, compression: str, digest: Any) -> Iterator[bytes]:
    """The libraries' file classes are not used, as they take a cut or corrupt part for the end."""
    member, (new_member, errors) = None, _library(compression)
    while data := bytes(_hashed(stored.read(_STEP_INPUT[compression]), digest)):
        while data := data if member else data.lstrip(b"\0"):  # zeros may pad a member
            member = member or new_member()
            try:
                yield from _step(member, data)
            except errors:
                raise InputError(
                    f"{path}: before offset {stored.tell()}: the {compression} data is corrupt; "
                    "copy the file again from its source"
                ) from None
            member, data = (None, member.unused_data or b"") if member.eof else (member, b"")
    if member:
        raise CutOff(
            f"{path}: offset {stored.tell()}: the {compression} data is cut off; "
            "copy the whole file again"
        )


def _step(member: Any, data: bytes) -> Iterator[bytes]:
    if not hasattr(member, "needs_input"):
        yield member.decompress(data)
        return
    part = member.decompress(data, _STEP_OUTPUT)
    yield part
    while not member.eof and (part or not member.needs_input):
        part = member.decompress(b"", _STEP_OUTPUT)
        yield part


def _library(compression: str) -> tuple[Callable[[], Any], type[Exception]]:
    """Returns what makes a decompressor, and the error that one raises on corrupt data."""
    if compression == "zstd":
        from zstandard import ZstdDecompressor, ZstdError

        return ZstdDecompressor(max_window_size=1 << 31).decompressobj, ZstdError
    if compression == "lz4":
        from lz4.frame import LZ4FrameDecompressor

        return LZ4FrameDecompressor, RuntimeError
    if compression == "gzip":
        return lambda: zlib.decompressobj(16 + zlib.MAX_WBITS), zlib.error
    if compression == "bzip2":
        return bz2.BZ2Decompressor, OSError
    return lzma.LZMADecompressor, lzma.LZMAError
