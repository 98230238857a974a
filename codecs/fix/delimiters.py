"""Putting SOH back where a log shows | or ; or ^A. The message is rewritten where it lies."""

from ..jit import Bytes, Rows, inner
from ..jit.scanning import byte_sum, digits, find_byte
from .frame import EQUALS, MAX_MESSAGE_BYTES, SOH, begins_message, is_digit, is_trailer

_LONGEST_DELIMITER = len("\\u0001")
_BLANK = ord(" ")
_ZERO, _ONE, _EIGHT, _F = b"018F"
_LOOK_PAST = 16  # bytes after a delimiter that tell what follows it


@inner
def delimiter_of(data: Bytes, start: int) -> tuple[int, int]:
    """The place and length of whatever stands between the version and 9=."""
    at = start + len("8=FIXT.1.1") if data[start + 5] == 84 else start + len("8=FIX.4.4")
    for length in range(1, _LONGEST_DELIMITER + 1):
        if (
            at + length + 2 <= len(data)
            and data[at + length] == 57
            and data[at + length + 1] == EQUALS
        ):
            return at, length
    return at, 0


@inner
def _is_delimiter(data: Bytes, at: int, mark: Bytes) -> bool:
    for place in range(len(mark)):
        if at + place >= len(data) or data[at + place] != mark[place]:
            return False
    return True


@inner
def _tag_end(data: Bytes, at: int) -> int:
    """The place of the = if a field starts at `at`, else 0."""
    end, limit = at, min(at + 10, len(data))
    while end < limit and is_digit(data[end]):
        end += 1
    return end if at < end < limit and data[end] == EQUALS else 0


@inner
def restore_soh(data: Bytes, start: int, mark: Bytes, data_tags: Rows, final: bool) -> bool:
    """False, with nothing changed, if the message may go on past the bytes in hand."""
    if len(mark) == 1 and _restore_every(data, start, mark[0]):
        return True
    end, total, in_data, whole = _walk(data, start, mark, data_tags, -1)
    if end + _LOOK_PAST > len(data) and not final and not whole:
        return False
    # A delimiter in a data field may have been SOH, or itself. Only the checksum can tell.
    stated, converted = digits(data, max(start, end - 3), end), in_data
    for count in range(in_data, -1, -1):
        if (total - count * (int(mark[0]) - SOH)) % 256 == stated:
            converted = count
            break
    _walk(data, start, mark, data_tags, converted)
    return True


@inner
def _restore_every(data: Bytes, start: int, mark: int) -> bool:
    """The quick way, if the length and checksum show that every such byte stands for SOH."""
    length_at = delimiter_of(data, start)[0] + len("|9=")
    body = find_byte(data, length_at, min(length_at + _LOOK_PAST, len(data)), mark) + 1
    length = digits(data, length_at, body - 1)
    trailer = body + length
    if not 0 < length <= MAX_MESSAGE_BYTES or trailer + len("10=000") > len(data):
        return False
    if data[body - 1] != mark or data[trailer - 1] != mark or not is_trailer(data, trailer):
        return False
    message, marks, landmarks = data[start:trailer], 0, 0
    for at in range(len(message)):
        marks += message[at] == mark
    for at in range(1, len(message) - 3):  # another message or trailer within it needs the walk
        landmarks |= (message[at] == _EIGHT) & (message[at + 1] == EQUALS) & (message[at + 2] == _F)
        ten = (message[at + 1] == _ONE) & (message[at + 2] == _ZERO) & (message[at + 3] == EQUALS)
        landmarks |= (message[at] == mark) & ten
    total = byte_sum(data, start, trailer) - marks * (mark - SOH)
    if landmarks or total % 256 != digits(data, trailer + len("10="), trailer + len("10=000")):
        return False
    for at in range(len(message)):
        message[at] = SOH if message[at] == mark else message[at]
    return True


@inner
def _walk(
    data: Bytes, start: int, mark: Bytes, data_tags: Rows, rewrite: int
) -> tuple[int, int, int, bool]:
    """Follow the fields to the checksum's last digit, or to the start of another message.

    Returns that place, the sum of the bytes before the trailer, how many one-byte delimiters lie
    in data fields, and whether the checksum is whole. Unless `rewrite` is -1 it also writes the
    message, with that many of those delimiters as SOH.
    """
    limit = min(len(data), start + len(mark) * MAX_MESSAGE_BYTES)
    at = out = value = start
    total = number = in_data = tag = data_left = data_tag = data_length = 0
    while at < limit:
        byte, step = int(data[at]), 1
        starts_another = at > start and at + 6 <= len(data) and begins_message(data, at)
        if data_left == 0 and starts_another and at != value - 2:
            break
        is_data, data_left = data_left > 0, max(data_left - 1, 0)
        if _is_delimiter(data, at, mark):
            equals = _tag_end(data, at + len(mark))
            if is_data and len(mark) == 1:
                in_data += 1
                byte = SOH if in_data <= rewrite else byte
            elif is_data or equals or tag == 10:
                byte, step = SOH, len(mark)
            if tag == 10:
                break
            if equals and not is_data:
                data_tag = data_tags[tag] if tag < len(data_tags) else 0
                data_length = number if data_tag else 0
                tag, value = digits(data, at + step, equals), equals + 1
                total += SOH if tag == 10 else 0
                data_left = (
                    value - at - step + data_length if tag == data_tag and data_length > 0 else 0
                )
        elif tag == 10 and at >= value and (at >= value + 3 or not is_digit(byte)):
            break
        total += byte if tag != 10 else 0
        number = min(10 * number + byte - 48, MAX_MESSAGE_BYTES) if at >= value else 0
        if rewrite >= 0:
            data[out] = byte
        at, out = at + step, out + 1
    for place in range(out, at if rewrite >= 0 else out):
        data[place] = _BLANK
    return at, total, in_data, tag == 10 and at == value + 3
