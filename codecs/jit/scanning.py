"""Reading text several bytes at a time."""

from .decorators import Bytes, inline, inner
from .intrinsics import VECTOR, WORD, lowest_bit, places_of, sum_of, word_at

INVALID = -1
_ZEROS = 0x3030303030303030
_HIGH_NIBBLES = -0x0F0F0F0F0F0F0F10


@inline
def places(data: Bytes, at: int, byte: int) -> int:
    """A bit for each of the next VECTOR bytes, or as many as there are, set where it is `byte`."""
    return places_of(data, at, byte) if at + VECTOR <= len(data) else _last_places(data, at, byte)


@inner
def _last_places(data: Bytes, at: int, byte: int) -> int:
    found = 0
    for place in range(len(data) - at):
        found |= int(data[at + place] == byte) << place
    return found


@inline
def find_byte(data: Bytes, at: int, end: int, byte: int) -> int:
    """The next place of a byte, or `end`."""
    while at < end:
        found = places(data, at, byte)
        if found:
            return min(at + lowest_bit(found), end)
        at += VECTOR
    return end


@inner
def byte_sum(data: Bytes, at: int, end: int) -> int:
    total = 0
    while at < end and at + VECTOR <= len(data):
        total += sum_of(data, at, min(end - at, VECTOR))
        at += VECTOR
    for place in range(at, end):
        total += int(data[place])
    return total


@inline
def short_text(data: Bytes, start: int, length: int) -> int:
    """One to eight bytes as an integer, the last in the highest place."""
    if start + WORD <= len(data):
        return word_at(data, start) << (8 * (WORD - length))
    word = 0
    for place in range(length):
        word |= int(data[start + place]) << (8 * (WORD - length + place))
    return word


@inline
def short_digits(text: int, length: int) -> int:
    """The value of what `short_text` gives, or INVALID."""
    word = text ^ (_ZEROS << (8 * (WORD - length)))
    return INVALID if stray_bytes(word) else whole_number(word)


@inline
def digit_values(data: Bytes, start: int, end: int) -> int:
    """As `short_text`, where WORD bytes can be read, but with each digit as its value."""
    return (word_at(data, start) ^ _ZEROS) << (8 * (WORD - end + start))


@inline
def stray_bytes(word: int) -> int:
    """0 if no byte is over 9."""
    return (word | (word + 0x0606060606060606)) & _HIGH_NIBBLES


@inline
def whole_number(word: int) -> int:
    word = (word * 10 + (word >> 8)) & 0x00FF00FF00FF00FF  # pairs of digits, then fours, then all
    word = (word * 100 + (word >> 16)) & 0x0000FFFF0000FFFF
    return (word * 10_000 + (word >> 32)) & 0xFFFFFFFF


@inline
def digits(data: Bytes, start: int, end: int) -> int:
    """The value of up to 18 decimal digits, or INVALID."""
    if 0 < end - start <= WORD:
        return short_digits(short_text(data, start, end - start), end - start)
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
