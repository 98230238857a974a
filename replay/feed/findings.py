"""The feed's findings in words: what was due and why, and what came."""

from fractions import Fraction

import numpy as np

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.events import NO_SOURCE, REGULAR
from firmquote.codecs.jit import Record, Rows, joined, selected
from firmquote.codecs.multicast import ZEROED
from ..findings import Finding, Findings
from ..market.calendar import clock_text
from ..text import exact, milliseconds, quote_text
from .rule import Reason
from .state import Fault

_REASONS = {
    Reason.PRICE: "a change of price",
    Reason.DECREASE: "a decrease in size",
    Reason.TRADE: "a trade",
}
# For these the book's message is the finding's own, and the feed's is the other.
_OF_THE_BOOK = (Fault.MISSED, Fault.UNDISPLAYED, Fault.UNVERIFIABLE)
_TIES = ("came_source", "came_offset", "due_source", "due_offset")


class FaultLog:
    """Counts every fault, and keeps the earliest of each kind, in whatever order they come."""

    def __init__(self, most: int) -> None:
        self._most = most
        self.counts = np.zeros(max(Fault) + 1, np.int64)
        self._kept: dict[Fault, Rows] = {}
        self.series: set[int] = set()  # with a fault that is not in doubt
        self.richer: set[int] = set()  # where the feed shows what an absent member may have quoted

    def add(self, faults: Rows) -> None:
        self.counts += np.bincount(faults["fault"], minlength=len(self.counts))
        self.series.update(faults["series"][faults["fault"] != Fault.UNVERIFIABLE].tolist())
        for fault in map(Fault, np.unique(faults["fault"])):
            self._keep(fault, selected(faults, faults["fault"] == fault))

    def absorb(self, other: "FaultLog") -> None:
        self.counts += other.counts
        self.series |= other.series
        self.richer |= other.richer
        for fault, rows in other._kept.items():
            self._keep(fault, rows)

    def _keep(self, fault: Fault, rows: Rows) -> None:
        rows = joined([self._kept.get(fault, rows[:0]), rows])
        if len(rows) > self._most:  # all of the last instant stay, until symbols settle the tie
            last = np.partition(rows["time"], self._most)[self._most]
            rows = selected(rows, rows["time"] <= last)
        self._kept[fault] = rows

    def report(self, catalog: Catalog, findings: Findings) -> None:
        for fault, rows in self._kept.items():
            symbols = catalog.symbols(rows["series"])
            keys = [rows["time"], symbols.rank("dense").to_numpy(), *(rows[tie] for tie in _TIES)]
            order = np.lexsort(keys[::-1])
            for at in order[: findings.tally(fault.name.lower(), int(self.counts[fault]))]:
                findings.keep(_finding(fault, rows[at], symbols[int(at)], findings))


def _finding(fault: Fault, row: Record, series: str, findings: Findings) -> Finding:
    due = findings.place(row["due_source"], row["due_offset"])
    came = findings.place(row["came_source"], row["came_offset"])
    own, other = (due, came) if fault in _OF_THE_BOOK else (came, due)
    detail = _detail(fault, row)
    if other[0] is not None:
        detail += f" (see {other[0]} at offset {other[1]})"
    return Finding(int(row["time"]), fault.name.lower(), series, None, *own, detail, *other)


def _detail(fault: Fault, row: Record) -> str:
    came = quote_text(row["came"])
    if row["condition"] == ZEROED:
        came = "OPRA's own zero quote"
    elif row["condition"] != REGULAR:
        came += f" of type {chr(row['condition'])}"
    showing = "nothing" if row["came_source"] == NO_SOURCE else came
    match fault:
        case Fault.MISSED:
            return f"{_due(row)}; it never came, and the feed showed {showing}"
        case Fault.UNVERIFIABLE:
            wanted = _due(row) if row["reason"] else f"the book showed {quote_text(row['due'])}"
            return f"{wanted}; the feed showed {showing}, but a capture may lack a message"
        case Fault.LATE:
            return f"{_due(row)}; it came {milliseconds(row['came_time'] - row['due_time'])} later"
        case Fault.WRONG:
            return f"{_due(row)}; {came} came"
        case Fault.UNMITIGATED:
            change = _increase(row["before"], row["came"]) or "no change"
            return f"no update was due; {came} came, {change} on {quote_text(row['before'])}"
        case Fault.PHANTOM:
            return f"no update was due; {came} came, but the top was {quote_text(row['due'])}"
        case Fault.NOT_OPEN:
            return f"{came} came while the series was not open"
        case Fault.UNDISPLAYED:
            return f"the firm quoted {quote_text(row['due'])}; the feed went on showing {showing}"


def _due(row: Record) -> str:
    if row["reason"] == Reason.INCREASE:
        why = _increase(row["before"], row["due"])
    else:
        why = _REASONS[row["reason"]]
    when = clock_text(int(row["due_time"]))
    return f"{quote_text(row['due'])} was due at {when}, for {why} from {quote_text(row['before'])}"


def _increase(before: Rows, after: Rows) -> str | None:
    """Rounded down, so that a share just under the threshold never reads as meeting it."""
    shares = [
        Fraction(int(after[size] - before[size]), int(before[size]))
        for size in (1, 3)
        if after[size] > before[size] > 0
    ]
    return f"an increase of {exact(int(max(shares) * 10_000), 100):f}%" if shares else None
