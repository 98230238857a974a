"""One live FIX connection's bytes: cut strictly into simplefix messages, and built.

simplefix's own parser checks neither BodyLength nor CheckSum, and its parser and encoder both
take time that grows with the square of the size.
"""

import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import NamedTuple, TypeAlias

from simplefix import FixMessage

from . import tags

Fields: TypeAlias = Iterable[tuple[int, str | int | bytes]]
SECOND = 10**9

_SOH = b"\x01"
_BEGIN = b"8=FIX"
_OPENING = re.compile(rb"8=FIX[^\x01]{1,8}\x019=(\d{1,16})\x01(?=35=)")
_LONGEST_OPENING = 36
_TRAILER = re.compile(rb"\x0110=(\d{3})\x01")
_TRAILER_SIZE = len(b"10=000\x01")
_FIELD = re.compile(rb"(0|-?[1-9]\d{0,8})=([^\x01]*)\x01")
_TIMESTAMP = re.compile(rb"(\d{8}-\d\d:\d\d):([0-5]\d|60)(?:\.(\d{1,12}))?")
DATA_TAGS = {b"%d" % length: b"%d" % data for length, data in tags.DATA_TAGS.items()}
_LENGTH_TAGS = {data: length for length, data in DATA_TAGS.items()}
_SECRETS = frozenset((b"96", b"554", b"925", b"1402", b"1404"))
_MASK = b"***"


class Framed(NamedTuple):
    raw: bytes
    message: FixMessage


class Garbled(NamedTuple):
    size: int
    cause: str


class OversizedError(Exception):
    """A BodyLength is above the framer's limit, so the stream cannot be followed."""


class Framer:
    """Keeps at most one unfinished message, of at most `limit` bytes of body."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self._buffer = bytearray()

    def feed(self, data: bytes) -> Iterator[Framed | Garbled]:
        self._buffer += data
        while (piece := self._next()) is not None:
            yield piece

    def _next(self) -> Framed | Garbled | None:
        buffer = self._buffer
        if not _BEGIN.startswith(buffer[: len(_BEGIN)]):
            return self._skip("not the start of a message")
        opening = _OPENING.match(buffer)
        if opening is None:
            unfinished = len(buffer) < _LONGEST_OPENING and buffer.count(_SOH) < 3
            return None if unfinished else self._skip("tags 8, 9 and 35 do not come first")
        length = int(opening[1])
        if length > self.limit:
            raise OversizedError
        end = opening.end() + length
        if len(buffer) < end + _TRAILER_SIZE:
            return None
        raw = bytes(buffer[: end + _TRAILER_SIZE]) if _TRAILER.match(buffer, end - 1) else None
        if raw is None:
            return self._skip("wrong BodyLength")
        del buffer[: len(raw)]
        if sum(raw[:end]) % 256 != int(raw[-4:-1]):
            return Garbled(len(raw), "wrong CheckSum")
        message = parse(raw)
        return Garbled(len(raw), "a malformed field") if message is None else Framed(raw, message)

    def _skip(self, cause: str) -> Garbled:
        """Drop bytes up to the next place where a message may start."""
        buffer = self._buffer
        size = buffer.find(_BEGIN, 1)
        if size < 0:
            tail = range(max(1, len(buffer) - len(_BEGIN)), len(buffer) + 1)
            size = next(at for at in tail if _BEGIN.startswith(buffer[at:]))
        del buffer[:size]
        return Garbled(size, cause)


def parse(raw: bytes) -> FixMessage | None:
    """Parses one whole message. Returns None if a tag or a data length is malformed."""
    pairs: list[tuple[bytes, bytes]] = []
    at = 0
    while at < len(raw):
        field = _FIELD.match(raw, at)
        if field is None:
            return None
        tag, value, at = field[1], field[2], field.end()
        if tag in _LENGTH_TAGS and pairs and pairs[-1][0] == _LENGTH_TAGS[tag]:
            length = whole_number(pairs[-1][1])
            end = field.start(2) + (length or 0)
            if length is None or end >= len(raw) - _TRAILER_SIZE or raw[end] != _SOH[0]:
                return None
            value, at = raw[field.start(2) : end], end + 1
        pairs.append((tag, value))
    message = FixMessage()
    message.pairs, message.begin_string, message.message_type = pairs, pairs[0][1], pairs[2][1]
    return message


def pack(fields: Fields) -> bytes:
    """Encodes fields for the wire. Only a data field may hold the delimiter."""
    parts = []
    for tag, value in fields:
        text = value if isinstance(value, bytes) else str(value).encode()
        if _SOH in text and b"%d" % tag not in _LENGTH_TAGS:
            raise ValueError(f"tag {tag} holds the field delimiter")
        parts.append(b"%d=%b\x01" % (tag, text))
    return b"".join(parts)


def frame(begin_string: bytes, body: bytes) -> bytes:
    """Adds BeginString, BodyLength and CheckSum to packed fields that start with MsgType."""
    start = b"8=%b\x019=%d\x01%b" % (begin_string, len(body), body)
    return b"%b10=%03d\x01" % (start, sum(start) % 256)


def masked(framed: Framed) -> Framed:
    """Returns the message with every password replaced, and its lengths and CheckSum right."""
    pairs = framed.message.pairs
    if not any(tag in _SECRETS for tag, _ in pairs):
        return framed
    kept: list[tuple[bytes, bytes]] = []
    for tag, value in pairs[2:-1]:
        secret = tag in _SECRETS and value
        if secret and kept[-1][0] == _LENGTH_TAGS.get(tag):
            kept[-1] = (kept[-1][0], b"%d" % len(_MASK))
        kept.append((tag, _MASK if secret else value))
    raw = frame(framed.message.begin_string, b"".join(b"%b=%b\x01" % pair for pair in kept))
    return Framed(raw, parse(raw))


def whole_number(value: bytes | None) -> int | None:
    return int(value) if value and value.isdigit() and len(value) <= 18 else None


def write_time(time_ns: int, decimals: int = 3, form: str = "%Y%m%d-%H:%M:%S") -> str:
    """By default this writes milliseconds, which is all that FIX 4.2 and 4.4 allow."""
    seconds, rest = divmod(time_ns, SECOND)
    return f"{datetime.fromtimestamp(seconds, UTC):{form}}.{f'{rest:09}'[:decimals]}"


def read_time(value: bytes | None) -> int | None:
    """Reads a UTCTimestamp as nanoseconds since the epoch. Returns None if it is not one."""
    parts = _TIMESTAMP.fullmatch(value or b"")
    if parts is None:
        return None
    try:
        minute = datetime.fromisoformat(parts[1].decode().replace("-", "T").replace(":", "") + "Z")
    except ValueError:
        return None
    fraction = (parts[3] or b"")[:9].ljust(9, b"0")
    return (int(minute.timestamp()) + int(parts[2])) * SECOND + int(fraction)
