"""Each member's percentage from day to day. In a chart, a day is one unit wide."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction
from itertools import groupby

from firmquote.replay.text import rounded
from firmquote.replay.verdicts import Day, Verdict

MOST_CHARTS = 200
_LEAST_ROOM = 5  # percentage points below the lowest thing drawn
_MOST_LABELS = 4


@dataclass(frozen=True)
class History:
    """One member in one role, over `dates`."""

    member: str
    role: str
    dates: Sequence[date]
    rows: dict[date, Verdict]

    def count(self, outcome: str) -> int:
        return sum(row.verdict == outcome for row in self.rows.values())

    @property
    def latest(self) -> Verdict:
        return self.rows[max(self.rows)]

    @property
    def floor(self) -> int:
        """The axis starts near the lowest figure, or a point's distance from 90% would not show."""
        lows = (min(row.required_percent, _ends(row)[0]) for row in self.rows.values())
        return max(0, int(min(lows) - _LEAST_ROOM) // 10 * 10)

    def marks(self) -> Iterator[tuple[date, Verdict, str]]:
        """A day's mark is a point, or a line from its low bound to its high one."""
        for place, day in enumerate(self.dates):
            if row := self.rows.get(day):
                low, high = _ends(row)
                yield day, row, f"M{place}.5 {100 - low:f}V{100 - high:f}"

    @property
    def requirement(self) -> str:
        """It steps where the requirement changed, and is blank where nothing was judged."""
        owed = (self.rows[day].required_percent if day in self.rows else None for day in self.dates)
        parts = []
        for percent, run in groupby(enumerate(owed), lambda pair: pair[1]):
            places = [place for place, _ in run]
            if percent is not None:
                parts.append(f"M{places[0]} {100 - percent:f}h{len(places)}")
        return "".join(parts)

    def labels(self) -> Iterator[tuple[Decimal, date]]:
        """Each labelled date, and how far along it stands, in percent."""
        count = len(self.dates)
        for place in range(0, count, -(-count // _MOST_LABELS)):
            yield rounded(Fraction(100 * place + 50, count)), self.dates[place]


def histories(days: Sequence[Day], dates: Sequence[date]) -> list[History]:
    """Those with the most failing days come first."""
    rows: dict[tuple[str, str], dict[date, Verdict]] = defaultdict(dict)
    for day in days:
        for row in day.verdicts:
            rows[row.member, row.role][day.date] = row
    found = (History(member, role, dates, own) for (member, role), own in sorted(rows.items()))
    return sorted(found, key=lambda one: (-one.count("fail"), -one.count("inconclusive")))


def _ends(row: Verdict) -> tuple[Decimal, Decimal]:
    low, high = row.percent_low, row.percent_high
    return (row.percent, row.percent) if low is None or high is None else (low, high)
