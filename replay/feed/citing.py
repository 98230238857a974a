"""Recording a fault, with the change and the message that show it."""

from firmquote.codecs.events import NO_SOURCE
from firmquote.codecs.jit import Record, inner
from firmquote.codecs.multicast import ZEROED
from .messages import sent_from
from .rule import EMPTY, Reason, load, save, shown_by
from .state import Captured, Fault, ReconcilerState


@inner
def report(reconciler: ReconcilerState, fault: int, number: int, time: int) -> Record:
    finding = reconciler.findings[reconciler.cursor.findings]
    reconciler.cursor.findings += 1
    is_of_an_update = fault in (Fault.MISSED.value, Fault.LATE.value, Fault.WRONG.value)
    if is_of_an_update and reconciler.series[number].condition == ZEROED:
        fault = Fault.UNVERIFIABLE.value  # OPRA may not have been taking the exchange's quotes yet.
    series = reconciler.series[number]
    is_unseen = fault == Fault.UNMITIGATED and reconciler.cursor.captured != Captured.COMPLETE_BOOK
    if series.lacks or time <= series.lacked_until or (series.omits and is_unseen):
        fault = Fault.UNVERIFIABLE.value  # A side that was left out may explain it.
    finding.fault, finding.series, finding.time = fault, number, time
    finding.due_source = finding.came_source = NO_SOURCE
    finding.due_time = finding.came_time = finding.doubt_from = finding.doubt_until = 0
    finding.reason = Reason.NOT_DUE
    save(finding.due, EMPTY)
    save(finding.before, load(reconciler.series[number].sent))
    return finding


@inner
def cite_change(finding: Record, change: Record) -> None:
    finding.due_time, finding.reason = change.time, change.reason
    finding.due_source, finding.due_offset = change.source, change.offset
    save(finding.due, load(change.update))
    save(finding.before, load(change.before))


@inner
def cite_top(finding: Record, series: Record) -> None:
    """Record in the finding the series' latest top, and the message that made it."""
    if series.latest_at:
        finding.due_time = series.latest_at
        finding.due_source, finding.due_offset = series.latest_source, series.latest_offset
        save(finding.due, load(series.latest_top))


@inner
def cite_message(finding: Record, message: Record) -> None:
    finding.came_time, finding.condition = sent_from(message), message.condition
    finding.came_source, finding.came_offset = message.source, message.offset
    save(finding.came, shown_by(message))


@inner
def cite_last_message(finding: Record, series: Record) -> None:
    if series.heard_at:
        finding.came_time, finding.condition = series.heard_at, series.condition
        finding.came_source, finding.came_offset = series.source, series.offset
        save(finding.came, load(series.sent))
