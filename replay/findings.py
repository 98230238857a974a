"""A day's findings in words. Every one is counted; only the first few of each kind are kept."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from firmquote.codecs.events import NO_SOURCE

# Every kind of finding. docs/results.md says what each means.
KINDS = (
    *("one_sided", "crossed", "undersized", "too_wide", "overfill", "unassigned"),
    *("missed", "late", "wrong", "unmitigated", "phantom", "not_open", "undisplayed"),
    *("unverifiable", "opened_early", "opened_without_valid_width", "specialist_absent"),
    *("damaged", "cut_off", "late_start", "dropped", "gap", "sequence_restart"),
    *(
        "out_of_order",
        "late_rejection",
        "late_retransmission",
        "one_direction",
        "wild_time",
        "clock",
    ),
)


class Finding(NamedTuple):
    time: int
    kind: str
    series: str | None
    member: str | None
    source: str | None
    offset: int | None
    detail: str
    other_source: str | None = None  # the message that it was compared with
    other_offset: int | None = None


SCHEMA = pl.Schema(
    {name: pl.Int64 if name.endswith(("time", "offset")) else pl.String for name in Finding._fields}
)


class Findings:
    def __init__(self, sources: Sequence[str], most: int) -> None:
        self._sources = sources
        self._most = most
        self._kept: list[Finding] = []
        self.counts: Counter[str] = Counter()

    def tally(self, kind: str, count: int) -> int:
        """Count some more of a kind. Returns how many of them are to be kept."""
        assert kind in KINDS
        before = self.counts[kind]
        if count:
            self.counts[kind] += count
        return max(0, min(count, self._most - before))

    def keep(self, finding: Finding) -> None:
        self._kept.append(finding)

    def place(self, source: int, offset: int) -> tuple[str | None, int | None]:
        return (None, None) if source == NO_SOURCE else (self._sources[source], int(offset))

    def capped(self) -> list[str]:
        return [
            f"findings.csv lists the first {self._most:,} of {count:,} {kind} findings."
            for kind, count in sorted(self.counts.items())
            if count > self._most
        ]

    def table(self) -> pl.DataFrame:
        last = max((finding.time for finding in self._kept), default=0)
        notes = [Finding(last, "capped", None, None, None, None, note) for note in self.capped()]
        kept = pl.DataFrame(self._kept, SCHEMA, orient="row").sort(pl.all())
        return pl.concat([kept, pl.DataFrame(notes, SCHEMA, orient="row")])
