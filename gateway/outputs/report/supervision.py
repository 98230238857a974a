"""The reviews of some stored days, as the pages show them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import NamedTuple

from firmquote.replay.market.calendar import NEW_YORK
from firmquote.replay.text import some_of
from firmquote.replay.verdicts import Day
from ..results.reviews import Log, ResultHash, Review, result_hash


class Entry(NamedTuple):
    review: Review
    stored: ResultHash | None  # of the result that the folder holds now

    @property
    def is_current(self) -> bool:
        return self.review.result == self.stored

    @property
    def has_same_verdicts(self) -> bool:
        return bool(
            self.stored and self.stored.verdicts_sha256 == self.review.result.verdicts_sha256
        )

    @property
    def when(self) -> str:
        return f"{self.review.at.astimezone(NEW_YORK):%Y-%m-%d %H:%M}"


@dataclass(frozen=True, kw_only=True)
class Supervision:
    entries: list[Entry]
    reviewed: set[date]  # as they are stored now
    outdated: set[date]  # reviewed only as they once were
    waiting: dict[date, str]  # failing days with no review of their result, and what failed
    flaws: list[str]


def supervision(out: Path, log: Log, days: Sequence[Day]) -> Supervision:
    stored = {day: result_hash(out, day) for day in {review.date for review in log.reviews}}
    in_order = sorted(log.reviews, key=lambda review: review.date)
    entries = [Entry(review, stored[review.date]) for review in in_order]
    reviewed = {entry.review.date for entry in entries if entry.is_current}
    failing = (day for day in days if "fail" in day.outcomes and day.date not in reviewed)
    return Supervision(
        entries=entries,
        reviewed=reviewed,
        outdated=stored.keys() - reviewed,
        waiting={day.date: some_of(list(_failures(day))) for day in failing},
        flaws=log.flaws,
    )


def _failures(day: Day) -> Iterator[str]:
    for name, part in (("the dissemination", day.dissemination), ("the opening", day.opening)):
        if part.verdict == "fail":
            yield name
    yield from dict.fromkeys(row.member for row in day.verdicts if row.verdict == "fail")
