"""The feed's findings in words: what was due and why, and what came."""

from fractions import Fraction

from ...codecs.catalog import Catalog
from ...codecs.compiled import Record, Rows
from ...codecs.events import NO_SOURCE, REGULAR
from ...codecs.rows import selected
from ..calendar import clock_text
from ..findings import Finding, Findings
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


def report_faults(faults: Rows, catalog: Catalog, findings: Findings) -> None:
    for fault in Fault:
        kind, rows = fault.name.lower(), selected(faults, faults["fault"] == fault)
        rows = rows[: findings.tally(kind, len(rows))]
        for row, series in zip(
            rows, catalog.symbols(rows["series"]) if len(rows) else (), strict=True
        ):
            due = findings.place(row["due_source"], row["due_offset"])
            came = findings.place(row["came_source"], row["came_offset"])
            own, other = (due, came) if fault in _OF_THE_BOOK else (came, due)
            detail = _detail(fault, row)
            if other[0] is not None:
                detail += f" (see {other[0]} at offset {other[1]})"
            findings.keep(Finding(int(row["time"]), kind, series, None, *own, detail, *other))


def _detail(fault: Fault, row: Record) -> str:
    came = quote_text(row["came"])
    if row["condition"] != REGULAR:
        came += f" of type {chr(row['condition'])}"
    showing = "nothing" if row["came_source"] == NO_SOURCE else came
    match fault:
        case Fault.MISSED:
            return f"{_due(row)}; it never came, and the feed showed {showing}"
        case Fault.UNVERIFIABLE:
            wanted = _due(row) if row["reason"] else f"the book showed {quote_text(row['due'])}"
            return f"{wanted}; the feed showed {showing}, but a capture may have lost a message"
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
