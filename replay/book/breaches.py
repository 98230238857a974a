"""Illegal quotes and overfills. Every one is counted, and the first few of each kind kept."""

from enum import IntEnum

from firmquote.codecs.jit import Record, inner, layout
from .state import BookState


class Breach(IntEnum):
    TOO_WIDE = 0  # these four are in the order of their Standing
    UNDERSIZED = 1
    ONE_SIDED = 2
    CROSSED = 3
    OVERFILL = 4
    UNASSIGNED = 5


BREACH = layout(
    time="i8",
    offset="i8",
    entry="i8",  # on a cluster, the event's place in its stream
    price=("i8", 2),
    size=("i8", 2),
    limit="i8",  # the width, size or time that the event was held to
    series="i4",
    badge="i4",
    source="i4",
)


@inner
def note(book: BookState, kind: int, event: Record, series: int, limit: int) -> Record:
    log = book.log
    spare = log.findings.shape[1] - 1  # the last row takes those that are only counted
    finding = log.findings[kind, min(log.counts[kind], spare)]
    log.counts[kind] += 1
    finding.time, finding.source, finding.offset = event.time, event.source, event.offset
    finding.series, finding.badge, finding.limit = series, event.badge, limit
    finding.entry = event.entry
    show(finding, event)
    return finding


@inner
def show(finding: Record, quote: Record) -> None:
    for side in range(2):
        finding.price[side], finding.size[side] = quote.price[side], quote.size[side]
