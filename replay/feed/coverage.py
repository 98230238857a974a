"""When the capture of the feed can be trusted to hold every message."""

from dataclasses import dataclass

import numpy as np

from firmquote.codecs.events import NEVER, NONE
from firmquote.codecs.jit import Rows
from ..book.state import SPELLS

UNHEARD = -1  # the line of a series that is known to be on none of those captured


@dataclass(frozen=True, eq=False)
class Coverage:
    heard: dict[int, tuple[int, int]]  # by line: its first and last message
    gaps: dict[int, list[tuple[int, int]]]  # by line: the messages on either side of each loss
    line_of_series: Rows
    doubt_spells: Rows  # by series: when the book itself was in doubt
    doubted_from: Rows  # by series: when it fell into doubt for the rest of the day
    lacks_member: Rows  # by series: an assigned member of its class is not in the captures
    unmitigated_lines: tuple[int, ...] = ()  # those that may send every change

    def book_in_doubt(self, series: Rows, start: Rows, end: Rows) -> Rows:
        """For each series and stretch of time, whether its book may have been otherwise."""
        spells = self.doubt_spells[series]
        is_last = np.arange(SPELLS) == spells["count"][:, None] - 1
        until = np.where(is_last & (spells["accounts"][:, None] > 0), NEVER, spells["until"])
        overlaps = (spells["since"] < end[:, None]) & (start[:, None] < until)
        doubt: Rows = overlaps.any(axis=1) | (self.doubted_from[series] < end)
        return doubt

    def in_doubt(self, series: Rows, start: Rows, end: Rows) -> Rows:
        """For each series and stretch of time, whether a message may have gone unseen."""
        lines = self.line_of_series[series]
        doubt = np.zeros(len(series), np.bool_)
        for line in np.unique(lines):
            which = lines == line
            since, until = self._blind_spells(int(line))
            # Of the spells that begin before the stretch ends, does the longest reach into it?
            reach = np.maximum.accumulate(until)[np.searchsorted(since, end[which], "left") - 1]
            doubt[which] = reach > start[which]
        return doubt

    def _blind_spells(self, line: int) -> tuple[Rows, Rows]:
        """A series that the feed never names could be on any line."""
        lines = list(self.heard) if line == NONE else [line] * (line != UNHEARD)
        first = min((self.heard[line][0] for line in lines), default=NEVER)
        last = max((self.heard[line][1] for line in lines), default=0)
        spells = [(-NEVER, first), (last, NEVER)]
        for line in lines:
            for since, until in self.gaps.get(line, ()):
                spells.append((since, until) if since < until else (since - 1, until + 1))
        since_all, until_all = np.array(sorted(spells), np.int64).T
        return since_all, until_all
