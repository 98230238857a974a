"""Reading a little ahead at the open and the close, which usually spares a day its second pass."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from firmquote.codecs.events import Kind
from firmquote.codecs.jit import Rows

MOST_HELD = 300_000  # events


def read_ahead(
    batches: Iterable[Rows], time: int, kinds: tuple[Kind, ...], none_came: Callable[[bool], None]
) -> Iterator[Rows]:
    """Hold events back from `time` on, until one of `kinds` comes, or too many, or the day ends.

    If none has come by then, `none_came` is told whether that is certain.
    """
    held, rest = [], iter(batches)
    for events in rest:
        before = bisect_left(events["time"], time)
        if before:
            yield events[:before]
        if before == len(events):
            continue
        held.append(events[before:])
        if np.isin(events["kind"][before:], kinds).any():
            break
        if sum(map(len, held)) > MOST_HELD:
            none_came(False)
            break
    else:
        none_came(True)
    while held:
        yield held.pop(0)
    yield from rest
