"""Finding whole, verified FIX messages among other bytes, and cutting them into fields."""

from ...configs.settings import MAX_TAG
from ..compiled import Bytes, Record, Rows, inner
from ..events import Flaw
from ..rows import layout
from ..symbols import INVALID, digits
from .tags import UNREAD, Profile
from .values import parse_time

MAX_MESSAGE_BYTES = 4 << 20
MAX_FIELDS = MAX_MESSAGE_BYTES // 3 + 2  # the shortest field is "1=" and its delimiter
INTACT = 0
INCOMPLETE = -1

SOH = 1
_EQUALS = ord("=")
_BEGIN = tuple(b"8=FIX")
_LONGEST_HEAD = 32  # "8=FIXT.1.1|9=" and a zero-padded length
_LONGEST_HEADER = 256
_TRAILER = len("10=000|")

FIELD = layout(tag="i4", start="i4", end="i4")  # where the value lies
FRAME = layout(start="i8", body="i8", trailer="i8", end="i8", delimiter="i8", byte_sum="i8")


@inner
def _is_digit(byte: int) -> bool:
    return 48 <= byte <= 57


@inner
def _is_trailer(data: Bytes, at: int) -> bool:
    return bool(data[at] == 49 and data[at + 1] == 48 and data[at + 2] == _EQUALS)


@inner
def _begins_message(data: Bytes, at: int) -> bool:
    for place in range(len(_BEGIN)):
        if data[at + place] != _BEGIN[place]:
            return False
    return bool(data[at + 5] == 46 or data[at + 5] == 84)  # "FIX." or "FIXT"


@inner
def _ends_message(data: Bytes, at: int) -> bool:
    delimiter = data[at]
    if delimiter != SOH and delimiter != 124 and delimiter != 59:
        return False
    return _is_trailer(data, at + 1) and digits(data, at + 4, at + 7) != INVALID


@inner
def next_landmark(data: Bytes, at: int) -> tuple[int, bool]:
    """The next start of a message (True) or trailer (False); else the last few bytes (False)."""
    while at + _TRAILER <= len(data):
        if data[at + 1] == _EQUALS and _begins_message(data, at):
            return at, True
        if data[at + 3] == _EQUALS and _ends_message(data, at):
            return at, False
        at += 1
    return at, False


@inner
def is_tail(data: Bytes, at: int) -> bool:
    """Whether too few bytes are left to tell what they are."""
    return at + _TRAILER > len(data)


@inner
def measure(data: Bytes, start: int, frame: Record) -> int:
    """Fill in the frame that begins at `start`. Returns INTACT, INCOMPLETE or a Flaw."""
    limit = min(len(data), start + _LONGEST_HEAD)
    at = start + len(_BEGIN) + 1
    while at < limit and (_is_digit(data[at]) or data[at] == 46):
        at += 1
    length_at = length_end = at + 3
    while length_end < limit and _is_digit(data[length_end]):
        length_end += 1
    if length_end >= limit:
        return INCOMPLETE if limit == len(data) else Flaw.BODY_LENGTH.value
    delimiter, length = data[at], digits(data, length_at, length_end)
    if data[at + 1] != 57 or data[at + 2] != _EQUALS or data[length_end] != delimiter or length < 1:
        return Flaw.BODY_LENGTH.value
    if length > MAX_MESSAGE_BYTES:
        return Flaw.TOO_LARGE.value
    frame.start, frame.body, frame.delimiter = start, length_end + 1, delimiter
    frame.trailer = frame.body + length
    frame.end = frame.trailer + _TRAILER - 1  # some logs drop the last delimiter
    if frame.end > len(data):
        return INCOMPLETE
    if data[frame.trailer - 1] != delimiter or not _is_trailer(data, frame.trailer):
        return Flaw.BODY_LENGTH.value
    return INTACT if _checksum_holds(data, frame) else Flaw.CHECKSUM.value


@inner
def _checksum_holds(data: Bytes, frame: Record) -> bool:
    message, delimiter = data[frame.start : frame.trailer], frame.delimiter
    total = 0
    for at in range(len(message)):
        total += SOH if message[at] == delimiter else message[at]
    frame.byte_sum = total
    return total % 256 == digits(data, frame.trailer + 3, frame.end)


@inner
def apparent_time(data: Bytes, start: int) -> int:
    """What looks like the SendingTime of a damaged message, or INVALID."""
    limit = min(len(data), start + _LONGEST_HEADER)
    for at in range(start + 1, limit - 3):
        if (
            data[at] == 53
            and data[at + 1] == 50
            and data[at + 2] == _EQUALS
            and not _is_digit(data[at - 1])
        ):
            end = at + 3
            while end < limit and data[end] != data[at - 1]:
                end += 1
            return parse_time(data, at + 3, end)
    return INVALID


@inner
def split_fields(data: Bytes, frame: Record, profile: Profile, fields: Rows) -> int:
    """Write the body's fields from `fields[1]` on. Returns one past the last, or INVALID."""
    at, limit, delimiter = frame.body, frame.trailer, frame.delimiter
    meaning, data_tags = profile.meaning, profile.data_tag
    count, data_tag, data_length = 1, UNREAD, 0
    # The body ends with a delimiter, which stops both inner loops.
    while at < limit:
        tag, tag_at = 0, at
        while _is_digit(data[at]):
            tag = tag * 10 + data[at] - 48
            at += 1
        if data[at] != _EQUALS or not 0 < at - tag_at <= 9:
            return INVALID
        start = at = at + 1
        if tag > MAX_TAG:
            tag = UNREAD
        if data_tag != UNREAD and tag == data_tag:
            at += data_length
            if data_length < 0 or at >= limit or data[at] != delimiter:
                return INVALID
        while data[at] != delimiter:
            at += 1
        data_tag = data_tags[tag]
        if data_tag != UNREAD:
            data_length = digits(data, start, at)
        if at > start:
            fields[count].tag, fields[count].start, fields[count].end = meaning[tag], start, at
            count += 1
        at += 1
    return count
