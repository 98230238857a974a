"""Finding a badge's quote in a series.

A market has tens of millions of quotes, so a slot is four bytes and the key stays in the quote. The
low bits hold the quote's number. The rest hold some of its hash, which spares most wrong look-ups.
"""

import numpy as np

from firmquote.codecs.events import NONE
from firmquote.codecs.jit import Rows, inner, kernel, zeroed
from firmquote.codecs.jit.hash_table import mixed, most_keys, slots_for
from firmquote.codecs.jit.intrinsics import prefetch
from .state import BookState

_SLOT_BITS = 0xFFFFFFFF


def with_room(slots: Rows, quotes: Rows, extra: int) -> Rows:
    """Return `slots` if `extra` more quotes fit in it, or else a larger index of the same."""
    needed = len(quotes) + extra
    if needed <= most_keys(len(slots)):
        return slots
    larger = zeroed(slots_for(needed), np.dtype(np.uint32))
    _list_all(larger, quotes)
    return larger


@inner
def _hash(badge: int, series: int) -> int:
    return (mixed(0, badge << 32 | series) >> 32) & _SLOT_BITS


@inner
def find_quote(book: BookState, badge: int, series: int) -> int:
    slots, key = book.quote_index, _hash(badge, series)
    mask = len(slots) - 1
    at = key & mask
    while slots[at] != NONE:
        if (slots[at] ^ key) <= mask:
            quote = book.quotes[slots[at] & mask]
            if quote.series == series and quote.badge == badge:
                return int(slots[at] & mask)
        at = (at + 1) & mask
    return NONE


@inner
def list_quote(slots: Rows, quotes: Rows, number: int) -> None:
    key, mask = _hash(quotes[number].badge, quotes[number].series), len(slots) - 1
    at = key & mask
    while slots[at] != NONE:
        at = (at + 1) & mask
    slots[at] = key & ~mask | number


@inner
def expect_slot(book: BookState, badge: int, series: int) -> None:
    prefetch(book.quote_index, _hash(badge, series) & (len(book.quote_index) - 1))


@inner
def expect_quote(book: BookState, badge: int, series: int) -> None:
    slots, key = book.quote_index, _hash(badge, series)
    mask = len(slots) - 1
    at = key & mask
    while slots[at] != NONE and (slots[at] ^ key) > mask:
        at = (at + 1) & mask
    prefetch(book.quotes, slots[at] & mask)


@kernel
def _list_all(slots: Rows, quotes: Rows) -> None:
    for number in range(1, len(quotes)):
        list_quote(slots, quotes, number)
