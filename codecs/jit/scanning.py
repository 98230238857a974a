"""Reading text several bytes at a time."""

from .decorators import Bytes, inline, inner
from .intrinsics import VECTOR, WORD, lowest_bit, places_of, sum_of, word_at

INVALID = -1
_ZEROS = 0x3030303030303030
_HIGH_NIBBLES = -0x0F0F0F0F0F0F0F10


@inline
def places(data: Bytes, at: int, byte: int) -> int:
    """Like `places_of`, but it also works where fewer than VECTOR bytes are left."""
    return places_of(data, at, byte) if at + VECTOR <= len(data) else _last_places(data, at, byte)


@inner
def _last_places(data: Bytes, at: int, byte: int) -> int:
    found = 0
    for place in range(len(data) - at):
        found |= int(data[at + place] == byte) << place
    return found


@inline
def find_byte(data: Bytes, at: int, end: int, byte: int) -> int:
    """The position of the first `byte` from `at` on, or `end` if there is none before that."""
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
    """Read one to eight bytes into a word, so that the last of them is the word's top byte."""
    if start + WORD <= len(data):
        return word_at(data, start) << (8 * (WORD - length))
    word = 0
    for place in range(length):
        word |= int(data[start + place]) << (8 * (WORD - length + place))
    return word


@inline
def short_digits(text: int, length: int) -> int:
    """The number that a word from `short_text` spells, or INVALID if it is not all digits."""
    word = text ^ (_ZEROS << (8 * (WORD - length)))
    return INVALID if stray_bytes(word) else whole_number(word)


@inline
def digit_values(data: Bytes, start: int, end: int) -> int:
    """Like `short_text`, but each digit becomes its value. WORD bytes must be readable."""
    return (word_at(data, start) ^ _ZEROS) << (8 * (WORD - end + start))


@inline
def stray_bytes(word: int) -> int:
    """The result is 0 if every byte of the word is the value of a digit, from 0 to 9."""
    return (word | (word + 0x0606060606060606)) & _HIGH_NIBBLES


@inline
def whole_number(word: int) -> int:
    """Combine eight digit values into a number: first in pairs, then in fours, then all."""
    word = (word * 10 + (word >> 8)) & 0x00FF00FF00FF00FF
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
