"""From the book's steps to the changes of each top, marked with whether an update is due."""

import numpy as np

from ...codecs.catalog import Catalog
from ...codecs.compiled import Rows, kernel
from ...codecs.events import ASK, BID, MAX_SIZE, REGULAR, Kind, blank_events
from ...codecs.rows import grown, layout, selected
from ...configs.errors import InputError
from ..book.state import Move
from .rule import EMPTY, Reason, load, reason_due, save

CHANGE = layout(
    time="i8",
    offset="i8",
    top=("i8", 4),
    before=("i8", 4),  # the quote last disseminated, had the feed always been right
    next="i8",  # for the feed's judge
    series="i4",
    source="i4",
    move="u1",
    reason="u1",
)
_SERIES = layout(top=("i8", 4), last=("i8", 4), threshold="i8", changes="i8", due="i8")


class Mitigator:
    def __init__(self) -> None:
        self.series: Rows = np.zeros(0, _SERIES)

    def add_series(self, first: int, thresholds: Rows) -> None:
        self.series = grown(self.series, first + len(thresholds))
        self.series["threshold"][first : first + len(thresholds)] = thresholds

    def push(self, steps: Rows) -> Rows:
        changes = np.empty(len(steps), CHANGE)
        return changes[: _mitigate(steps, self.series, changes)]


def updates_due(changes: Rows, participant: str, catalog: Catalog) -> Rows:
    """The updates that the rule calls for, as the events of a feed."""
    due = selected(changes, changes["reason"] != Reason.NOT_DUE)
    if len(due) and due["top"][:, 1::2].max() > MAX_SIZE:
        raise InputError(f"--emit: a top's total size is over {MAX_SIZE:,}, which no table holds")
    opens = due["move"] == Move.OPEN
    if opens.any():  # the book opens series in the order that decoding happened to number them
        together = opens[1:] & opens[:-1] & (due["time"][1:] == due["time"][:-1])
        by_symbol = catalog.symbols(due["series"]).rank("dense").to_numpy()
        due = selected(due, np.lexsort((by_symbol, np.cumsum([True, *~together]))))
    events = blank_events(len(due))
    events["kind"], events["condition"] = Kind.DISSEMINATED, REGULAR
    events["participant"] = ord(participant)
    for field in ("time", "series", "source", "offset"):
        events[field] = due[field]
    for side in (BID, ASK):
        events["price"][:, side] = due["top"][:, 2 * side]
        events["size"][:, side] = due["top"][:, 2 * side + 1]
    return events


@kernel
def _mitigate(steps: Rows, all_series: Rows, changes: Rows) -> int:
    count = 0
    for at in range(len(steps)):
        step = steps[at]
        series, top = all_series[step.series], load(step.top)
        if step.move == Move.OPEN or step.move == Move.SHUT:
            save(series.last, EMPTY)
            save(series.top, EMPTY)
        elif top == load(series.top):
            continue
        if step.move == Move.SHUT:
            top = EMPTY
        change = changes[count]
        count += 1
        change.time, change.source, change.offset = step.time, step.source, step.offset
        change.series, change.move, change.next = step.series, step.move, 0
        change.reason = reason_due(load(series.last), top, series.threshold)
        series.changes += top != load(series.top)
        save(change.top, top)
        save(change.before, load(series.last))
        save(series.top, top)
        if change.reason != Reason.NOT_DUE:
            series.due += 1
            save(series.last, top)
    return count
