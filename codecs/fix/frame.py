"""Finding whole, verified FIX messages among other bytes, and cutting them into fields."""

from firmquote.configs.settings import MAX_TAG
from ..events import Flaw
from ..jit import Bytes, Record, Rows, inner, layout
from ..jit.intrinsics import VECTOR, lowest_bit, prefetch
from ..jit.scanning import INVALID, byte_sum, digits, find_byte, places
from .profile import Profile
from .tags import UNREAD
from .values import parse_time

MAX_MESSAGE_BYTES = 4 << 20
MAX_FIELDS = MAX_MESSAGE_BYTES // 3 + 2  # the shortest field is "1=" and its delimiter
INTACT = 0
INCOMPLETE = -1

SOH = 1
EQUALS = ord("=")
_BEGIN = tuple(b"8=FIX")
_DELIMITER_ENDS = (SOH, *b"|;A")
_LONGEST_HEAD = 32  # "8=FIXT.1.1|9=" and a zero-padded length
_LONGEST_HEADER = 256
_READ_AHEAD = 2048
_TRAILER = len("|10=000")

FIELD = layout(tag="i4", start="i4", end="i4")  # where the value lies
FRAME = layout(start="i8", body="i8", trailer="i8", end="i8", byte_sum="i8")


@inner
def is_digit(byte: int) -> bool:
    return 48 <= byte <= 57


@inner
def is_trailer(data: Bytes, at: int) -> bool:
    return bool(data[at] == 49 and data[at + 1] == 48 and data[at + 2] == EQUALS)


@inner
def begins_message(data: Bytes, at: int) -> bool:
    for place in range(len(_BEGIN)):
        if data[at + place] != _BEGIN[place]:
            return False
    return bool(data[at + 5] == 46 or data[at + 5] == 84)  # "FIX." or "FIXT"


@inner
def next_landmark(data: Bytes, at: int) -> tuple[int, bool]:
    """The next start of a message (True) or trailer (False); else the last few bytes (False)."""
    while not is_tail(data, at):
        signs = places(data, at + 1, EQUALS)  # either landmark has one, at most 3 bytes on
        if not signs & 0b111:
            at = min(at + (lowest_bit(signs) if signs else VECTOR) - 2, len(data) - _TRAILER + 1)
            continue
        if data[at + 1] == EQUALS and begins_message(data, at):
            return at, True
        ends = data[at + 3] == EQUALS and data[at] in _DELIMITER_ENDS and is_trailer(data, at + 1)
        if ends and digits(data, at + 4, at + 7) != INVALID:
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
    while at < limit and (is_digit(data[at]) or data[at] == 46):
        at += 1
    length_at = length_end = at + 3
    while length_end < limit and is_digit(data[length_end]):
        length_end += 1
    frame.start, frame.body = start, 0
    if length_end >= limit:
        return INCOMPLETE if limit == len(data) else Flaw.BODY_LENGTH.value
    if data[at] != SOH or data[at + 1] != 57 or data[at + 2] != EQUALS or data[length_end] != SOH:
        return Flaw.BODY_LENGTH.value
    length, frame.body = digits(data, length_at, length_end), length_end + 1
    if not 0 < length <= MAX_MESSAGE_BYTES:
        return Flaw.TOO_LARGE.value if length > 0 else Flaw.BODY_LENGTH.value
    frame.trailer = frame.body + length
    frame.end = frame.trailer + _TRAILER - 1  # some logs drop the last delimiter
    if frame.end > len(data):
        return INCOMPLETE
    if data[frame.trailer - 1] != SOH or not is_trailer(data, frame.trailer):
        return Flaw.BODY_LENGTH.value
    for ahead in range(frame.end, frame.end + min(length, _READ_AHEAD), VECTOR):
        prefetch(data, ahead + _READ_AHEAD)
    frame.byte_sum = byte_sum(data, start, frame.trailer)
    holds = frame.byte_sum % 256 == digits(data, frame.trailer + 3, frame.end)
    return INTACT if holds else Flaw.CHECKSUM.value


@inner
def measure_leniently(data: Bytes, frame: Record, flaw: int) -> int:
    """Frame a message whose length or checksum is wrong by the first trailer that follows it."""
    if frame.body == 0:
        return flaw
    at = frame.trailer - 1 if flaw == Flaw.CHECKSUM else frame.body
    limit = frame.body + MAX_MESSAGE_BYTES
    while at + 5 <= len(data) and not (data[at] == SOH and is_trailer(data, at + 1)):
        if at >= limit or (at + 6 <= len(data) and begins_message(data, at)):
            return Flaw.CUT_SHORT.value
        at += 1
    if at + 5 > len(data):
        return INCOMPLETE
    frame.trailer, frame.end = at + 1, at + 4
    frame.byte_sum = byte_sum(data, frame.start, frame.trailer)
    return INTACT


@inner
def apparent_time(data: Bytes, start: int) -> int:
    """What looks like the SendingTime of a damaged message, or INVALID."""
    limit = min(len(data), start + _LONGEST_HEADER)
    for at in range(start + 1, limit - 6):
        if begins_message(data, at):
            break
        if data[at] == SOH and digits(data, at + 1, at + 3) == 52 and data[at + 3] == EQUALS:
            end = at + 4
            while end < limit and data[end] != SOH:
                end += 1
            return parse_time(data, at + 4, end)
    return INVALID


@inner
def header_in_hand(data: Bytes, start: int) -> bool:
    return start + _LONGEST_HEADER <= len(data)


@inner
def read_tag(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """The tag and where its value starts. A trailer follows, so four bytes can be read."""
    first, second, third = int(data[at]) - 48, int(data[at + 1]) - 48, int(data[at + 2]) - 48
    if (first | second | (9 - first) | (9 - second)) >= 0:
        if third == EQUALS - 48:
            return 10 * first + second, at + 3
        if data[at + 3] == EQUALS and 0 <= third <= 9:
            return 100 * first + 10 * second + third, at + 4
    equals = find_byte(data, at, end, EQUALS)
    return digits(data, at, equals) if equals < end else INVALID, equals + 1


@inner
def split_fields(
    data: Bytes, at: int, limit: int, profile: Profile, fields: Rows, count: int, last_tag: int
) -> int:
    """Write fields from `fields[count]` on, to the body's end or the first with `last_tag`.

    Returns one past the last written, or INVALID.
    """
    standard_tag, data_tags = profile.standard_tag, profile.data_tag
    data_tag, data_length = UNREAD, 0
    window, ends = at, places(data, at, SOH)
    while at < limit:
        while ends == 0:  # the body ends with SOH, so one is found
            window += VECTOR
            ends = places(data, window, SOH)
        end, ends = window + lowest_bit(ends), ends & (ends - 1)
        tag, start = read_tag(data, at, end)
        if tag == INVALID:
            return INVALID
        if tag > MAX_TAG:
            tag = UNREAD
        if data_tag != UNREAD and tag == data_tag:
            if 0 <= data_length < limit - start and data[start + data_length] == SOH:
                end = start + data_length
                window, ends = end + 1, places(data, end + 1, SOH)
            elif not profile.lenient:
                return INVALID
        at = end
        data_tag = data_tags[tag]
        if data_tag != UNREAD:
            data_length = digits(data, start, at)
        if at > start:
            fields[count].tag, fields[count].start, fields[count].end = standard_tag[tag], start, at
            count += 1
            if tag == last_tag:
                break
        at += 1
    return count
