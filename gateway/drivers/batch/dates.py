"""A stream cut into trade dates, each of which can be read again without reading the others."""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress
from datetime import date
from itertools import groupby, takewhile
from operator import itemgetter
from pathlib import Path
from typing import TypeVar

from firmquote.codecs.jit import Rows
from firmquote.codecs.packing import Packed, packed, unpacked
from firmquote.configs.errors import InputError
from firmquote.replay.engine.passes import by_date
from ...threads import ahead
from .spool import Spool

Read = Callable[[], Generator[Rows, None, None]]
Seen = TypeVar("Seen")


def each_date(read: Read, scratch: Path | None) -> Generator[tuple[date, Read], None, None]:
    """Each date with a way to read its events, which is good until the next date is taken."""
    with closing(read()) as stream:
        for day, batches in groupby(by_date(stream), itemgetter(0)):
            with closing(Spool(scratch)) as spool:
                yield day, _Date(day, map(itemgetter(1), batches), read, spool).events


def looked_at(read: Read, look: Callable[[Iterator[Rows]], Seen]) -> tuple[Seen, Read]:
    """What `look` makes of the first batches, and a way to read that does not take them twice."""
    held, rest = deque[Packed](), read()

    def taken() -> Iterator[Rows]:
        for events in rest:
            held.append(packed(events))
            yield events

    def resumed() -> Generator[Rows, None, None]:
        with closing(rest):
            while held:
                yield unpacked(held.popleft())
            yield from rest

    firsts = [resumed]
    return look(taken()), lambda: (firsts.pop() if firsts else read)()


class _Date:
    """A date is set aside as it is first read, so that no later pass need decode it again."""

    def __init__(self, day: date, batches: Iterator[Rows], read: Read, spool: Spool) -> None:
        self._day, self._read = day, read
        self._first: Iterator[Rows] | None = batches
        self._spool: Spool | None = spool

    def events(self) -> Generator[Rows, None, None]:
        first, self._first = self._first, None
        if first:
            yield from map(self._set_aside, first)
        elif self._spool:
            yield from ahead(iter(self._spool), 2)
        else:
            with closing(self._read()) as stream:
                so_far = takewhile(lambda part: part[0] <= self._day, by_date(stream))
                yield from (events for day, events in so_far if day == self._day)

    def _set_aside(self, events: Rows) -> Rows:
        if spool := self._spool:
            self._spool = None
            with suppress(InputError, OSError):  # Short of disk, the captures are read again.
                spool.add(events)
                self._spool = spool if spool.leaves_room else None
            if not self._spool:
                spool.close()
        return events
