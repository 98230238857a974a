"""Taking one level of JSON's escapes out of a log, so that the messages in its strings are as sent.

Each string is put on a line of its own. Text outside strings, such as a plain message, is kept.
"""

import numpy as np

from ..jit import Bytes, Record, Rows, inner, kernel, layout, record
from ..jit.intrinsics import VECTOR, places_of
from ..pieces import Piece, following
from .frame import MAX_MESSAGE_BYTES

_LONGEST_STRING = 32 << 20  # The largest message fits, with its escapes.
_LONGEST_HEAD = 32  # up to the end of BodyLength
_MORE = -1
_QUOTE, _BACKSLASH, _NEWLINE, _SPACE, _COLON, _EQUALS, _NINE, _U = b'"\\\n :=9u'
_OPENERS = tuple(b"{[")
_SIGN_ENDS = tuple(b"=dD")  # of = and of its escape
_BEGIN, _DOCKER_KEY = tuple(b"8=FIX"), tuple(b"log")
_ESCAPED = np.zeros(256, np.uint8)
_ESCAPED[list(b'"\\/bfnrt')] = list(b'"\\/\b\f\n\r\t')

_RUN_UP = 16 << 10
_SCAN = layout(
    at="i8",
    copied="i8",  # the bytes in hand before this one are in the output, or dropped
    filled="i8",
    shifts="i8",
    plain_until="i8",  # no string starts before this byte
    last_sign="i8",  # the last byte that was not white space
    in_json="?",
    in_message_line="?",
    after_docker_key="?",
    joining="?",  # Docker's text goes on in its next record, perhaps in mid-message.
)
SHIFT = layout(start="i8", source="i8")  # The output from `start` on is the input from `source`.


class JsonText:
    """Takes text in pieces of any size, and keeps a string that a piece cuts in two."""

    def __init__(self) -> None:
        self._scan, self._unread = record(_SCAN), b""
        self._taken = self._given = 0

    def twin(self) -> "JsonText":
        """One that goes on from the same place, for the text that this one gives from now on."""
        twin = JsonText()
        twin._scan = self._scan.copy()
        twin._taken = twin._given = self._given
        return twin

    def convert(self, piece: Piece, *, final: bool) -> tuple[Piece, Rows]:
        """Returns the text, and its shifts. There are none if the text is as it came."""
        data, scan = following(self._unread, piece), self._scan
        start = 0 if scan.in_json or scan.joining else _past_plain_lines(data, scan)
        out, shifts = np.empty(len(data) + 1, np.uint8), np.empty(len(data) - start + 2, SHIFT)
        _unescape(data, start, scan, out, shifts, final)
        if scan.shifts:
            text: Piece = out[: scan.filled].data
        else:
            text = data[: scan.at].data if self._unread else piece[: scan.at]
        shifts = shifts[: scan.shifts].copy()
        shifts["start"] += self._given
        shifts["source"] += self._taken
        self._unread = data[scan.at :].tobytes()
        self._taken, self._given = self._taken + int(scan.at), self._given + len(text)
        return text, shifts


@kernel
def _unescape(data: Bytes, at: int, scan: Record, out: Bytes, shifts: Rows, final: bool) -> None:
    scan.copied = scan.filled = scan.shifts = 0
    while at < len(data):
        byte, end = data[at], at + 1
        if scan.in_message_line:
            end = max(end, min(scan.plain_until, len(data)))
            scan.in_message_line = at < scan.plain_until or byte != _NEWLINE
        elif byte == _BEGIN[0]:
            length = _stated_length(data, at, final)
            if length == _MORE:
                break
            if length:
                if scan.joining:
                    scan.copied = at
                    _shift(scan, shifts)
                scan.in_message_line, scan.plain_until = True, at + length
                scan.in_json = scan.joining = False
        elif byte == _QUOTE and at >= scan.plain_until:
            close, has_code = _string_end(data, at + 1)
            is_cut = close == len(data)
            if is_cut and not final and close - at < _LONGEST_STRING:
                break
            is_string = is_cut or data[close] == _QUOTE
            if is_string and (scan.in_json or has_code or scan.last_sign in _OPENERS):
                _take_string(data, at, close, scan, out, shifts)
                end = scan.copied
            else:
                scan.plain_until = close
        if byte > _SPACE:
            scan.last_sign = byte
        at = end
    if scan.shifts or scan.joining:
        _copy(data, scan.copied if scan.joining else at, scan, out, shifts)
        scan.copied = at
        _shift(scan, shifts)
    scan.at, scan.plain_until = at, scan.plain_until - at


@kernel
def _past_plain_lines(data: Bytes, scan: Record) -> int:
    """Most logs hold no string, so the scan begins at a line some way before the first quote."""
    quote = 0
    while quote + VECTOR <= len(data) and not places_of(data, quote, _QUOTE):
        quote += VECTOR
    for at in range(quote - _RUN_UP, max(quote - 2 * _RUN_UP, scan.plain_until, 0), -1):
        if data[at - 1] == _NEWLINE:
            scan.in_message_line, scan.plain_until, scan.last_sign = False, 0, 0
            return at
    return 0


@inner
def _stated_length(data: Bytes, at: int, final: bool) -> int:
    """At least how long the message that starts here is: 0 if none does, or _MORE."""
    for place in range(len(_BEGIN)):
        if at + place == len(data):
            return 0 if final else _MORE
        if data[at + place] != _BEGIN[place]:
            return 0
    if at + _LONGEST_HEAD > len(data) and not final:
        return _MORE
    length, in_length = 0, False
    for place in range(at + len(_BEGIN), min(at + _LONGEST_HEAD, len(data))):
        if in_length and not 48 <= data[place] <= 57:
            break
        if in_length:
            length = min(10 * length + int(data[place]) - 48, MAX_MESSAGE_BYTES)
        in_length = in_length or (data[place] == _EQUALS and data[place - 1] == _NINE)
    return length + len(_BEGIN)


@inner
def _string_end(data: Bytes, at: int) -> tuple[int, bool]:
    """Where the string closes or shows itself to be none, and whether it has a \\u escape."""
    has_code = False
    while at < len(data) and data[at] != _QUOTE and data[at] >= _SPACE:
        if data[at] != _BACKSLASH:
            at += 1
        elif at + 2 > len(data) or (data[at + 1] == _U and at + 6 > len(data)):
            return len(data), has_code
        elif _ESCAPED[data[at + 1]]:
            at += 2
        elif _code(data, at, len(data)) >= 0:
            at, has_code = at + 6, True
        else:
            break
    return at, has_code


@inner
def _take_string(data: Bytes, at: int, close: int, scan: Record, out: Bytes, shifts: Rows) -> None:
    is_docker_text = scan.after_docker_key and scan.last_sign == _COLON
    scan.in_json, scan.after_docker_key = True, close - at - 1 == len(_DOCKER_KEY)
    for place in range(len(_DOCKER_KEY) if scan.after_docker_key else 0):
        scan.after_docker_key = scan.after_docker_key and data[at + 1 + place] == _DOCKER_KEY[place]
    if not scan.joining:
        _copy(data, at, scan, out, shifts)
        _put(_NEWLINE, scan, out)
    # The rest of a record would come between the parts of a split line.
    if is_docker_text or not scan.joining or _may_hold_message(data, at, close):
        scan.copied = at + 1
        _copy_unescaped(data, close, scan, out, shifts)
        scan.joining = is_docker_text
        if not scan.joining:
            _put(_NEWLINE, scan, out)
    scan.copied = min(close + 1, len(data))
    _shift(scan, shifts)


@inner
def _may_hold_message(data: Bytes, at: int, end: int) -> bool:
    for place in range(at + 1, end - 3):
        is_fix = data[place] == 70 and data[place + 1] == 73 and data[place + 2] == 88
        if is_fix and data[place - 1] in _SIGN_ENDS:
            return True
    return False


@inner
def _copy_unescaped(data: Bytes, end: int, scan: Record, out: Bytes, shifts: Rows) -> None:
    at = scan.copied
    while at < end:
        if data[at] != _BACKSLASH:
            at += 1
            continue
        _copy(data, at, scan, out, shifts)
        code, low = _code(data, at, end), _code(data, at + 6, end)
        if 0xD800 <= code < 0xDC00 <= low < 0xE000:
            _put_utf8(0x10000 + (code - 0xD800) * 0x400 + low - 0xDC00, scan, out)
            at += 12
        elif code >= 0:
            _put_utf8(code, scan, out)
            at += 6
        else:
            _put(_ESCAPED[data[min(at + 1, end - 1)]], scan, out)
            at = min(at + 2, end)
        scan.copied = at
    _copy(data, end, scan, out, shifts)


@inner
def _code(data: Bytes, at: int, end: int) -> int:
    """The number in a \\u escape, or -1 if there is none here."""
    if at + 6 > end or data[at] != _BACKSLASH or data[at + 1] != _U:
        return -1
    code = 0
    for place in range(at + 2, at + 6):
        digit, letter = int(data[place]) - 48, (int(data[place]) | 32) - 97
        if not (0 <= digit < 10 or 0 <= letter < 6):
            return -1
        code = 16 * code + (digit if digit < 10 else letter + 10)
    return code


@inner
def _put_utf8(code: int, scan: Record, out: Bytes) -> None:
    if code < 0x80 or 0xDC80 <= code <= 0xDCFF:  # Python writes an undecodable byte so.
        _put(code & 0xFF, scan, out)
        return
    more = 1 if code < 0x800 else 2 if code < 0x10000 else 3
    _put((0xFF80 >> more) & 0xFF | code >> 6 * more, scan, out)
    for place in range(more - 1, -1, -1):
        _put(0x80 | code >> 6 * place & 0x3F, scan, out)


@inner
def _put(byte: int, scan: Record, out: Bytes) -> None:
    out[scan.filled] = byte
    scan.filled += 1


@inner
def _copy(data: Bytes, end: int, scan: Record, out: Bytes, shifts: Rows) -> None:
    _shift(scan, shifts)
    source, target = data[scan.copied : end], out[scan.filled :]
    for place in range(len(source)):
        target[place] = source[place]
    scan.copied, scan.filled = end, scan.filled + len(source)


@inner
def _shift(scan: Record, shifts: Rows) -> None:
    if scan.shifts:
        last = shifts[scan.shifts - 1]
        if last.source - last.start == scan.copied - scan.filled:
            return
    shifts[scan.shifts].start, shifts[scan.shifts].source = scan.filled, scan.copied
    scan.shifts += 1
