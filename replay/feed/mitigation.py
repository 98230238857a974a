"""From the book's steps to the changes of each top, marked with whether an update is due."""

import numpy as np

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.events import ASK, BID, MAX_SIZE, REGULAR, Kind, blank_events
from firmquote.codecs.jit import Rows, grown, kernel, layout, selected
from firmquote.codecs.jit.intrinsics import prefetch
from firmquote.configs.errors import InputError
from ..book.state import Move
from .rule import EMPTY, Reason, differ, load, save, update_due

CHANGE = layout(
    time="i8",
    offset="i8",
    top=("i8", 4),
    before=("i8", 4),  # the quote last disseminated, had the feed always been right
    update=("i8", 4),  # the quote to disseminate; `before` again if none is due
    traded=("i8", 2),
    next="i8",  # for the reconciler
    series="i4",
    source="i4",
    move="u1",
    reason="u1",
    is_optional="?",  # the feed may rightly have skipped it, or has perhaps answered it already
    is_matched="?",
)
_LEAD = 16  # steps
_SERIES = layout(top=("i8", 4), last=("i8", 4), threshold="i8", changes="i8", due="i8")


class Mitigator:
    def __init__(self, *, decrements: bool) -> None:
        self._decrements = decrements
        self.series: Rows = np.zeros(0, _SERIES)

    def add_series(self, first: int, thresholds: Rows) -> None:
        self.series = grown(self.series, first + len(thresholds))
        self.series["threshold"][first : first + len(thresholds)] = thresholds

    def push(self, steps: Rows, *, wanted: bool) -> Rows:
        """Changes that are not `wanted` are only counted."""
        changes = np.empty(len(steps) if wanted else 1, CHANGE)
        return changes[: _mitigate(steps, self.series, changes, self._decrements, wanted)]


def updates_due(changes: Rows, participant: str, catalog: Catalog) -> Rows:
    """The updates that the rule calls for, as the events of a feed."""
    due = selected(changes, changes["reason"] != Reason.NOT_DUE)
    if len(due) and due["update"][:, 1::2].max() > MAX_SIZE:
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
        events["price"][:, side] = due["update"][:, 2 * side]
        events["size"][:, side] = due["update"][:, 2 * side + 1]
    return events


@kernel
def _mitigate(steps: Rows, all_series: Rows, changes: Rows, decrements: bool, wanted: bool) -> int:
    count = 0
    for at in range(len(steps)):
        step, change = steps[at], changes[count]
        series = all_series[step.series]
        prefetch(all_series, steps[min(at + _LEAD, len(steps) - 1)].series)
        prefetch(steps, at + 2 * _LEAD)
        restarts = step.move == Move.OPEN or step.move == Move.SHUT
        if restarts:
            save(series.last, EMPTY)
            save(series.top, EMPTY)
        for side in range(2):
            change.traded[side] = step.traded[side] if decrements and step.move == Move.FILL else 0
        last, top = load(series.last), EMPTY if step.move == Move.SHUT else load(step.top)
        reason, update = update_due(last, top, change.traded, series.threshold)
        is_real = step.move != Move.REORDERED
        if not is_real:
            reason, update = Reason.NOT_DUE.value, last
        moved = is_real & (differ(top, load(series.top)) | (reason != Reason.NOT_DUE))
        if wanted:
            count += moved | restarts | (not is_real)  # or else this row is written over
            change.time, change.source, change.offset = step.time, step.source, step.offset
            change.series, change.move, change.reason = step.series, step.move, reason
            change.next, change.is_optional, change.is_matched = 0, False, False
            save(change.top, top)
            save(change.before, last)
            save(change.update, update)
        save(series.top, top if is_real else load(series.top))
        save(series.last, update)
        series.changes += moved
        series.due += reason != Reason.NOT_DUE
    return count
