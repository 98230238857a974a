"""The one place where a capture is opened, and decompressed if its content calls for it."""

import bz2
import io
import lzma
import re
import zlib
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any, BinaryIO
from weakref import WeakValueDictionary

from firmquote.codecs.pieces import Piece, blank_piece
from firmquote.configs.errors import InputError

_MAGIC_BYTES = 10
_BUFFER_BYTES = 64 << 10
_COMPRESSIONS = {
    "gzip": rb"\x1f\x8b\x08",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",  # a frame, or a skippable one
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\0",
}
# A step's output is bounded by its input for gzip and zstd, and by _STEP_OUTPUT for the others.
_STEP_INPUT = {"gzip": 32 << 10, "zstd": 2 << 10, "bzip2": 64 << 10, "xz": 64 << 10}
_STEP_OUTPUT = 2 << 20
_READ_FROM_THE_END = (b"PAR1", b"PK\3\4")  # Parquet and workbooks


class CutOff(InputError):
    """A compressed file stops early. All that came before has been read."""


def compression_of(head: bytes) -> str | None:
    return next((name for name, magic in _COMPRESSIONS.items() if re.match(magic, head)), None)


def open_stored(path: Path) -> io.BufferedReader:
    """The file's own bytes."""
    try:
        return path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path and its permissions") from None


def open_capture(path: Path) -> BinaryIO:
    """The file's content. Reading it raises CutOff where a compressed file stops early."""
    stored = open_stored(path)
    compression = compression_of(stored.peek(_MAGIC_BYTES))
    if compression is None:
        return stored
    content = _being_read[path] = _Content(stored, path, compression)
    stream = io.BufferedReader(content)
    if not stream.peek(4).startswith(_READ_FROM_THE_END):
        return stream
    with stream:
        return io.BytesIO(stream.read())


def stored_bytes_read(path: Path, content_bytes: int) -> int:
    """How far into the stored file the reader of an `open_capture` stream has come."""
    content = _being_read.get(path)
    return content.stored_bytes if content else min(content_bytes, path.stat().st_size)


class _Hashed(io.RawIOBase):
    def __init__(self, stored: io.BufferedReader, digest: Any) -> None:
        self._stored, self._digest = stored, digest

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._stored.tell()

    def readinto(self, buffer: Any) -> int:
        count = self._stored.readinto(buffer) or 0
        self._digest.update(memoryview(buffer)[:count])
        return count


def pieces_of(
    path: Path, size: int, digest: Any = None, most: int | None = None
) -> Generator[tuple[Piece, int], None, None]:
    """The content, each piece with the count of stored bytes read. CutOff follows the last.

    `digest` is a hash to be given the stored bytes. `most` is where an uncompressed file is to end.
    """
    with open_stored(path) as file:
        stored = io.BufferedReader(_Hashed(file, digest), _BUFFER_BYTES) if digest else file
        compression = compression_of(stored.peek(_MAGIC_BYTES))
        if compression is None:
            while True:
                piece = blank_piece(size if most is None else min(size, most - stored.tell()))
                if not (count := stored.readinto(piece)):
                    return
                yield piece[:count], stored.tell()
        piece, filled = blank_piece(size), 0
        try:
            for content in _decompressed(stored, path, compression):
                part = memoryview(content)
                while len(part) >= (room := size - filled):
                    piece[filled:], part = part[:room], part[room:]
                    yield piece, stored.tell()
                    piece, filled = blank_piece(size), 0
                piece[filled : filled + len(part)], filled = part, filled + len(part)
        except CutOff:
            yield piece[:filled], stored.tell()
            raise
        yield piece[:filled], stored.tell()


class _Content(io.RawIOBase):
    def __init__(self, stored: BinaryIO, path: Path, compression: str) -> None:
        self._stored, self._parts = stored, _decompressed(stored, path, compression)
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


def _decompressed(stored: BinaryIO, path: Path, compression: str) -> Iterator[bytes]:
    """The libraries' file classes take a cut frame or a corrupt later member for the end."""
    member, errors = None, _errors(compression)
    while data := stored.read(_STEP_INPUT[compression]):
        while data := data if member else data.lstrip(b"\0"):  # zeros may pad a member
            member = member or _decompressor(compression)
            try:
                yield from _step(member, data)
            except errors:
                raise InputError(
                    f"{path}: before offset {stored.tell()}: the {compression} data is corrupt; "
                    "copy the file again from its source"
                ) from None
            member, data = (None, member.unused_data) if member.eof else (member, b"")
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


def _decompressor(compression: str) -> Any:
    if compression == "zstd":
        import zstandard

        return zstandard.ZstdDecompressor(max_window_size=1 << 31).decompressobj()
    if compression == "gzip":
        return zlib.decompressobj(16 + zlib.MAX_WBITS)
    return bz2.BZ2Decompressor() if compression == "bzip2" else lzma.LZMADecompressor()


def _errors(compression: str) -> type[Exception]:
    if compression == "zstd":
        import zstandard

        return zstandard.ZstdError
    return {"gzip": zlib.error, "bzip2": OSError, "xz": lzma.LZMAError}[compression]
