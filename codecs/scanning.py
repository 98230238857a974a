"""Reading text several bytes at a time."""

from .compiled import Bytes, inner
from .instructions import VECTOR, WORD, distance_to, word_at

INVALID = -1
_ZEROS = 0x3030303030303030
_HIGH_NIBBLES = -0x0F0F0F0F0F0F0F10


@inner
def find_byte(data: Bytes, at: int, end: int, byte: int) -> int:
    """The next place of a byte, or `end`."""
    while at + VECTOR <= len(data):
        distance = distance_to(data, at, byte)
        if distance < VECTOR or at + VECTOR >= end:
            return min(at + distance, end)
        at += VECTOR
    while at < end and data[at] != byte:
        at += 1
    return min(at, end)


@inner
def short_text(data: Bytes, start: int, length: int) -> int:
    """One to eight bytes as an integer, the last in the highest place."""
    if start + WORD <= len(data):
        return word_at(data, start) << (8 * (WORD - length))
    word = 0
    for place in range(length):
        word |= int(data[start + place]) << (8 * (WORD - length + place))
    return word


@inner
def _short_digits(data: Bytes, start: int, length: int) -> int:
    word = short_text(data, start, length) ^ (_ZEROS << (8 * (WORD - length)))
    if (word | (word + 0x0606060606060606)) & _HIGH_NIBBLES:  # some byte is now over 9
        return INVALID
    word = (word * 10 + (word >> 8)) & 0x00FF00FF00FF00FF  # pairs of digits, then fours, then all
    word = (word * 100 + (word >> 16)) & 0x0000FFFF0000FFFF
    return (word * 10_000 + (word >> 32)) & 0xFFFFFFFF


@inner
def digits(data: Bytes, start: int, end: int) -> int:
    """The value of up to 18 decimal digits, or INVALID."""
    if 0 < end - start <= WORD:
        return _short_digits(data, start, end - start)
    return _long_digits(data, start, end) if 0 < end - start <= 18 else INVALID


@inner
def _long_digits(data: Bytes, start: int, end: int) -> int:
    value = 0
    for at in range(start, end):
        digit = int(data[at]) - 48
        if not 0 <= digit <= 9:
            return INVALID
        value = value * 10 + digit
    return value
