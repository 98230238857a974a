"""Quick looks at a large text: where its lines end, and whether any CSV reader splits it alike."""

from firmquote.codecs.jit import Bytes, Rows, inline, kernel
from firmquote.codecs.jit.intrinsics import VECTOR, lowest_bit
from firmquote.codecs.jit.scanning import places

_LF, _CR, _SPACE, _QUOTE, _TAB, _END_OF_FILE, _NUL = b'\n\r "\t\x1a\0'


@kernel
def find_line_ends(text: Bytes, ends: Rows) -> int:
    """Puts the place after each line feed in `ends`, and returns how many there are."""
    count = 0
    for at in range(0, len(text), VECTOR):
        feeds = places(text, at, _LF)
        while feeds:
            ends[count] = at + lowest_bit(feeds) + 1
            count, feeds = count + 1, feeds & (feeds - 1)
    return count


@kernel
def is_plain(text: Bytes, mark: int, cells: int) -> bool:
    """Whether whole lines of ASCII have so many cells, none quoted or padded, and no first blank.

    Each mask has a bit for each of VECTOR bytes. A carry is the last bit of the mask before.
    """
    wrong = found = space_carry = return_carry = mark_carry = 0
    feed_carry = 1
    for at in range(0, len(text), VECTOR):
        marks, feeds = places(text, at, mark), places(text, at, _LF)
        spaces, returns = places(text, at, _SPACE), places(text, at, _CR)
        ends, starts_row = marks | feeds | returns, feeds << 1 | feed_carry
        wrong |= places(text, at, _QUOTE) | places(text, at, _TAB) & ~marks
        wrong |= places(text, at, _END_OF_FILE) | places(text, at, _NUL)
        wrong |= spaces & (starts_row | marks << 1 | mark_carry)
        wrong |= ends & (starts_row | spaces << 1 | space_carry)
        wrong |= (returns << 1 | return_carry) & ~feeds
        found += _count_bits(marks | feeds)
        mark_carry, feed_carry = int(marks < 0), int(feeds < 0)
        space_carry, return_carry = int(spaces < 0), int(returns < 0)
    return not wrong and found == cells


@inline
def _count_bits(bits: int) -> int:
    """The compiler makes one instruction of this loop."""
    count = 0
    while bits:
        count, bits = count + 1, bits & (bits - 1)
    return count
