"""Events in less room. Neighbours are much alike, so only the words that change are kept."""

from typing import NamedTuple

import numpy as np

from .events import EVENT
from .jit import Rows, kernel

_WORDS = EVENT.itemsize // 8


class Packed(NamedTuple):
    changes: Rows  # for each event, a bit for each word that differs from the event before
    words: Rows


def packed(events: Rows) -> Packed:
    plain = np.ascontiguousarray(events).view(np.int64)
    changes, words = np.empty(len(events), np.uint16), np.empty(len(plain) + 1, np.int64)
    return Packed(changes, words[: _pack(plain, changes, words)])


def unpacked(parts: Packed) -> Rows:
    assert np.bitwise_count(parts.changes).sum() == len(parts.words)
    events = np.empty(len(parts.changes), EVENT)
    _unpack(parts.changes, parts.words, events.view(np.int64))
    return events


@kernel
def _pack(plain: Rows, changes: Rows, words: Rows) -> int:
    count = 0
    for event in range(len(changes)):
        start, bits = event * _WORDS, 0
        before = max(start - _WORDS, 0)
        for place in range(_WORDS):
            word = words[count] = plain[start + place]
            differs = int((word != plain[before + place]) | (event == 0))
            bits, count = bits | differs << place, count + differs
        changes[event] = bits
    return count


@kernel
def _unpack(changes: Rows, words: Rows, plain: Rows) -> None:
    count = 0
    for event in range(len(changes)):
        start, bits = event * _WORDS, changes[event]
        before = max(start - _WORDS, 0)
        for place in range(_WORDS):
            differs = bits >> place & 1
            fresh, same = words[min(count, len(words) - 1)], plain[before + place]
            plain[start + place], count = fresh if differs else same, count + differs
