"""The shapes of a coverage chart. A bin is one unit wide, and 100% is HEIGHT units high."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from itertools import groupby
from typing import NamedTuple

from firmquote.codecs.events import SECOND
from firmquote.replay.market.calendar import clock_text
from firmquote.replay.text import rounded

BIN_NS = 300 * SECOND
HEIGHT = 1000
_BINS_AN_HOUR = 12
_MOST_LABELS = 8


class Bin(NamedTuple):
    start: int
    quoted_ns: int
    eligible_ns: int


@dataclass(frozen=True)
class Axis:
    """One for the whole page, so that members can be compared by eye."""

    start: int
    bins: int

    def hours(self) -> Iterator[tuple[Decimal, str]]:
        """Each label, and how far along it stands, in percent."""
        step = _BINS_AN_HOUR * -(-self.bins // (_BINS_AN_HOUR * _MOST_LABELS))
        for place in range(-(self.start // BIN_NS) % _BINS_AN_HOUR, self.bins + 1, step):
            label = clock_text(self.start + place * BIN_NS)[:5]
            yield rounded(Fraction(100 * place, self.bins)), label


@dataclass(frozen=True, kw_only=True)
class Chart:
    line_percent: Decimal
    eligible: str  # this and the next two are SVG paths
    enough: str
    short: str
    bins: int
    bins_short: int


def chart(bins: Iterable[Bin], axis: Axis, line_percent: Decimal) -> Chart:
    numerator, denominator = line_percent.as_integer_ratio()
    enough: dict[int, int] = {}
    short: dict[int, int] = {}
    for start, quoted, eligible in bins:
        meets = 100 * quoted * denominator >= numerator * eligible
        (enough if meets else short)[(start - axis.start) // BIN_NS] = HEIGHT * quoted // eligible
    return Chart(
        line_percent=line_percent,
        eligible=_bars(dict.fromkeys(enough | short, HEIGHT)),
        enough=_bars(enough),
        short=_bars(short),
        bins=len(enough) + len(short),
        bins_short=len(short),
    )


def _bars(heights: dict[int, int]) -> str:
    """Neighbours of one height are drawn as one bar."""
    bars = []
    runs = groupby(enumerate(sorted(heights)), lambda at: (at[1] - at[0], heights[at[1]]))
    for (_, height), run in runs:
        places = [place for _, place in run]
        bars.append(f"M{places[0]} {HEIGHT}v-{height}h{len(places)}v{height}z")
    return "".join(bars)
