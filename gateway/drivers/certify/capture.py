"""The log of a run: every message, and the exchange's own notes of where it is in the script.

A member's clock may be off, and a run may fall at any hour. So each message is logged with one
more field, the test exchange's clock, and the session's FIX profile reads its times from there.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

import msgspec
from msgspec import Struct

from firmquote.codecs.fix.tags import CERTIFY_CLOCK
from firmquote.codecs.fix.wire import frame, read_time, whole_number, write_time
from firmquote.configs.errors import InputError
from firmquote.configs.script import Script
from firmquote.configs.settings import Duration

LOG = "messages.log"
_HELD_TAG = 9954  # the MsgSeqNum of a message that waited behind a gap
_TRAILER_BYTES = len(b"10=000\x01")
_PREFIX = re.compile(rb"\d{8}-[\d:.]{18} ([:#]) ")
_OPENING = re.compile(rb"(8=[^\x01]+\x01)9=(\d{1,9})\x01")


class Plan(Struct, frozen=True, kw_only=True, tag=True):
    time: int
    started: str  # in real time
    exchange: str
    member: str
    script: Script


class Mark(Struct, frozen=True, kw_only=True, tag=True, omit_defaults=True):
    time: int
    what: Literal["begin", "end", "disconnect", "stop"]
    text: str = ""  # the series or class that a step is about, or why the run stopped


@dataclass(frozen=True)
class Message:
    offset: int
    raw: bytes

    @cached_property
    def pairs(self) -> list[tuple[int, str]]:
        parts = (part.partition("=") for part in self.raw.decode("latin-1").split("\x01"))
        return [(_whole(tag), value) for tag, _, value in parts]

    def get(self, tag: int) -> str:
        return next((value for own, value in self.pairs if own == tag), "")

    def number(self, tag: int) -> int:
        return _whole(self.get(tag))

    @property
    def type(self) -> str:
        return self.get(35)

    @property
    def sequence(self) -> int:
        return self.number(34) or self.number(_HELD_TAG)

    @property
    def is_copy(self) -> bool:
        return self.get(43) == "Y"

    @cached_property
    def time(self) -> int:
        """This is the message's time by the exchange's clock, or 0 if it has none."""
        return read_time(self.get(CERTIFY_CLOCK).encode("latin-1")) or 0


Entry = Plan | Mark | Message


def _whole(text: str) -> int:
    return whole_number(text.encode()) or 0


def released(pairs: Sequence[tuple[bytes, bytes]]) -> bytes:
    """Moves a held message's MsgSeqNum to another tag, or a replay would drop it as a copy."""
    renamed = ((_HELD_TAG if int(tag) == 34 else int(tag), value) for tag, value in pairs[2:-1])
    return frame(pairs[0][1], b"".join(b"%d=%b\x01" % pair for pair in renamed if pair[0] != 43))


def stamped(raw: bytes, clock: int, *, inert: bool) -> bytes:
    """Returns the message with the exchange's clock added after its MsgType.

    An `inert` one gets a user-defined type, so that a replay does not act on it.
    """
    version, _, kind, rest = raw[:-_TRAILER_BYTES].split(b"\x01", 3)
    if inert:
        kind = b"35=U" + kind[3:]
    rest = re.sub(rb"\x010*%d=" % CERTIFY_CLOCK, b"\x01%d=" % (CERTIFY_CLOCK + 1), b"\x01" + rest)
    body = b"%b\x01%d=%b%b" % (kind, CERTIFY_CLOCK, write_time(clock, 9).encode(), rest)
    return frame(version.removeprefix(b"8="), body)


class LogWriter:
    """Each line reaches the file at once, so a run that is killed keeps its capture."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("xb")

    def message(self, real_time: int, raw: bytes) -> Message:
        return Message(self._line(real_time, ":", raw), raw)

    def note(self, real_time: int, note: Plan | Mark) -> None:
        # With no equals sign, nothing in a note can be taken for FIX.
        text = msgspec.json.encode(note, enc_hook=str).replace(b"=", rb"\u003d")
        self._line(real_time, "#", text)

    def close(self) -> None:
        self._file.close()

    def _line(self, real_time: int, sign: str, text: bytes) -> int:
        prefix = f"{write_time(real_time, 9)} {sign} ".encode()
        offset = self._file.tell() + len(prefix)
        self._file.write(prefix + text + b"\n")
        self._file.flush()
        return offset


def read_log(path: Path) -> Iterator[Entry]:
    """A last line that is cut short ends the log, which then has no `stop` and is incomplete."""
    data, at = path.read_bytes(), 0
    while data.find(b"\n", at) >= 0:
        try:
            entry, at = _read_line(data, at)
        except ValueError:
            raise InputError(
                f"{path}: offset {at}: this line is not as certify wrote it; use an unedited copy"
            ) from None
        yield entry


def _read_line(data: bytes, at: int) -> tuple[Entry, int]:
    prefix = _PREFIX.match(data, at)
    if prefix and prefix[1] == b"#":
        end = data.index(b"\n", at)
        notes = msgspec.json.Decoder(Plan | Mark, dec_hook=lambda _, text: Duration.parse(text))
        return notes.decode(data[prefix.end() : end]), end + 1
    opening = _OPENING.match(data, prefix.end()) if prefix else None
    if not opening:
        raise ValueError("no message")
    start, trailer = opening.start(), opening.end() + int(opening[2])
    message = Message(start, data[start : trailer + _TRAILER_BYTES])
    ending = b"10=%03d\x01\n" % (sum(data[start:trailer]) % 256)
    if not data.startswith(ending, trailer) or not message.time:
        raise ValueError("a damaged message")
    return message, trailer + len(ending)
