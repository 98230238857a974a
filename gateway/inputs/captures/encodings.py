"""A FIX log saved as UTF-16 or as JSON's UTF-8, turned back into the bytes on the wire."""

import codecs
import re

import numpy as np

from firmquote.codecs.fix.frame import MAX_MESSAGE_BYTES
from firmquote.codecs.fix.json_text import SHIFT
from firmquote.codecs.jit import Rows
from firmquote.codecs.pieces import Piece

_HEAD = re.compile(r"8=FIXT?\.\d\.\d(.{1,6}?)9=([0-9]{1,12})\1", re.DOTALL)
_PART_OF_HEAD = re.compile(r"8(=(F(I(X.{0,32})?)?)?)?\Z", re.DOTALL)
# In JSON the sign may be escaped. A brace and a quote show UTF-16 however much else is.
_FIRST_MESSAGE = re.compile(rb'8(=|\\+u003[dD])FIX[.T]|8\0=\0F\0I\0X\0[.T]|\{\0(\s\0)*"\0.\0.\0')
_LONGEST_HEAD = 40
_FROM_WINDOWS_1252 = {
    ord(letter): byte
    for byte in range(0x80, 0xA0)
    if (letter := bytes([byte]).decode("cp1252", "ignore"))
}


def log_encoding(head: bytes) -> str | None:
    """Returns "bytes" or a UTF-16 codec's name for the first FIX message, or None without one."""
    found = _FIRST_MESSAGE.search(head)
    if found is None or b"\0" not in found[0]:
        return found and "bytes"
    return "utf-16-be" if found.start() % 2 else "utf-16-le"


class Utf16Text:
    """A message was Latin-1 if its BodyLength counts its characters, and UTF-8 otherwise."""

    def __init__(self, encoding: str) -> None:
        self._decoder = codecs.getincrementaldecoder(encoding)("surrogatepass")
        self._text = ""
        self._offset = self._given = 0  # of the text in hand, in the file and in the output

    def convert(self, piece: Piece, *, final: bool) -> tuple[bytes, Rows]:
        """Returns the bytes as they were on the wire, and a shift for each."""
        text = self._text + self._decoder.decode(bytes(piece))
        spans, end = _single_byte_spans(text, final)
        parts, at = [], 0
        for start, narrowed in spans:
            parts += [_as_utf8(text[at:start]), (narrowed, np.full(len(narrowed), 2))]
            at = start + len(narrowed)
        parts.append(_as_utf8(text[at:end]))
        widths = np.concatenate([widths for _, widths in parts])
        shifts = np.empty(len(widths), SHIFT)
        shifts["start"] = self._given + np.arange(len(widths))
        shifts["source"] = self._offset + np.cumsum(widths) - widths
        self._given += len(widths)
        self._text, self._offset = text[end:], self._offset + int(widths.sum())
        return b"".join(data for data, _ in parts), shifts


class Utf8Text:
    """The same for the text of JSON strings, which starts at `offset`."""

    def __init__(self, offset: int) -> None:
        self._decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
        self._text = ""
        self._taken = self._given = offset

    def convert(self, piece: Piece, *, final: bool) -> tuple[bytes, Rows]:
        text = self._text + self._decoder.decode(bytes(piece), final)
        # In ASCII only the last message matters, as its rest may not be.
        start = max(text.rfind("8=FIX"), 0) if text.isascii() else 0
        spans, end = _single_byte_spans(text, final, start)
        parts, shifts, at = [], [], 0
        for start, narrowed in [*spans, (end, b"")]:
            before = text[at:start].encode(errors="surrogateescape")
            at = start + len(narrowed)
            parts += [before, narrowed]
            self._taken += len(before) + len(text[start:at].encode())
            self._given += len(before) + len(narrowed)
            shifts += [(self._given, self._taken)] if narrowed else []
        self._text = text[end:]
        return b"".join(parts), np.array(shifts, SHIFT)


def _as_utf8(text: str) -> tuple[bytes, Rows]:
    """Returns the text as UTF-8, and how many bytes of the UTF-16 file each byte stands for."""
    data = text.encode(errors="surrogatepass")
    array = np.frombuffer(data, np.uint8)
    return data, 2 * (array >> 6 != 2) + 2 * (array >= 0xF0)


def _single_byte_spans(text: str, final: bool, at: int = 0) -> tuple[list[tuple[int, bytes]], int]:
    """Returns the bodies that were Latin-1, and how much of the text needs no more input."""
    spans = []
    while head := _HEAD.search(text, at):
        delimiter, length, at = head[1], int(head[2]), head.end()
        if not 0 < length <= MAX_MESSAGE_BYTES:
            continue
        wanted = length + len("10=") + len(delimiter)
        is_in_hand = at + wanted * len(delimiter) <= len(text)
        if (is_in_hand or final) and not _may_end(text, at + length, delimiter):
            continue
        body = text[at : at + wanted * len(delimiter)].replace(delimiter, "\1")
        if body.startswith("\x0110=", length - 1):
            end = at + length + body.count("\1", 0, length) * (len(delimiter) - 1)
            if not (written := text[at:end]).isascii():
                written = written.translate(_FROM_WINDOWS_1252)
                spans += [(at, written.encode("latin-1"))] if max(written) <= "\xff" else []
            at = end
        elif len(body) < wanted and not final:
            return spans, head.start()
    part = None if final else _PART_OF_HEAD.search(text, max(at, len(text) - _LONGEST_HEAD))
    return spans, part.start() if part else len(text)


def _may_end(text: str, at: int, delimiter: str) -> bool:
    """A quick test, which saves copying the stated length for each of many broken starts."""
    return len(delimiter) > 1 or text.startswith("10=", at)
