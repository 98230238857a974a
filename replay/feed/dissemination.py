"""One day of Rule 1082: the updates that were due, and the feed held against them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from msgspec.structs import replace

from firmquote.codecs.events import NEVER, blank_events
from firmquote.codecs.jit import Rows, joined, selected
from firmquote.codecs.jit.hash_table import Index
from firmquote.codecs.opra.reserved_roots import TEST_ROOTS
from firmquote.codecs.symbols import root_of
from firmquote.configs.settings import MAX_MITIGATION_PERCENT
from ..book.state import BookState
from ..engine.assumptions import Assumptions
from ..findings import Findings
from ..market.market import Market
from ..verdicts import Dissemination, Outcome, WhatIf
from .coverage import Coverage
from .diagnosis import Diagnosis, shows_more
from .findings import FaultLog
from .mitigation import Mitigator, updates_due
from .reconciler import Reconciler
from .rule import millionths
from .state import SERIES, Captured, Fault
from .statistics import FeedStatistics, held_back
from .what_if import Trials

_STEPS_AT_ONCE = 1 << 17
MOST_UNDECIDED = 250_000


class FeedTally(NamedTuple):
    """What the check found in some of the day's series."""

    mitigated: Rows
    judged: tuple[Rows, Rows] | None  # the series, and the delays of their classes
    faults: FaultLog
    trials: Trials
    diagnosis: Diagnosis | None


class DisseminationCheck:
    def __init__(
        self,
        market: Market,
        assumed: Assumptions,
        findings: Findings,
        emit: Callable[[Rows], None] | None,
    ) -> None:
        settings = market.settings
        self._market, self._findings, self._emit = market, findings, emit
        self._coverage = assumed.coverage
        self._classes: Rows = np.zeros(0, np.int32)
        self._mitigator = Mitigator(decrements=settings.decrement_by_trades)
        self._trials = Trials(settings.what_if, market.day)
        self._faults = FaultLog(settings.max_findings)
        self._captured = Captured.FEED_ALONE
        if assumed.has_book:
            partial = settings.book == "partial"
            self._captured = Captured.PARTIAL_BOOK if partial else Captured.COMPLETE_BOOK
        self._reconciler = Reconciler(self._captured, settings) if assumed.has_feed else None
        matches = assumed.has_feed and self._captured == Captured.COMPLETE_BOOK
        self._diagnosis = Diagnosis(settings) if matches else None
        # Whether a gap explains a finding is known at the day's end, so findings wait for it.
        self._undecided: list[Rows] = []
        self._undecided_count = 0

    @property
    def overflowed(self) -> bool:
        return self._undecided_count > MOST_UNDECIDED

    def _add_series(self, classes: Rows) -> None:
        """`classes` has the class of every series that the book knows."""
        first, market = len(self._classes), self._market
        if first == len(classes):
            return
        distinct, places = np.unique(classes[first:], return_inverse=True)
        percents = [market.mitigation_percent(market.classes.names[number]) for number in distinct]
        thresholds = np.array([millionths(percent) for percent in percents])[places]
        self._mitigator.add_series(first, thresholds)
        if self._reconciler:
            self._reconciler.add_series(first, thresholds, classes[first:])
        self._classes = classes

    def push_steps(self, steps: Rows, book: BookState) -> None:
        self._add_series(book.series["option_class"][: book.cursor.series])
        if self._market.settings.mitigation_percent is None:
            return
        # A close moves a whole market at once. Updates that are emitted must be sorted together.
        most = max(len(steps), 1) if self._emit else _STEPS_AT_ONCE
        for start in range(0, max(len(steps), 1), most):
            self._mitigate(steps[start : start + most])

    def _mitigate(self, steps: Rows) -> None:
        settings = self._market.settings
        changes = self._mitigator.push(
            steps, wanted=bool(settings.what_if or self._emit or self._reconciler)
        )
        if settings.what_if:
            self._trials.push(changes, len(self._classes))
        if self._emit:
            self._emit(updates_due(changes, settings.participant, self._market.catalog))
        if self._reconciler:
            self._reconciler.add_changes(changes)
        if self._diagnosis:
            self._diagnosis.sample(changes, messages=False)

    def push_feed(self, events: Rows, horizon: int) -> None:
        if self._reconciler:
            if self._diagnosis:
                self._diagnosis.sample(events, messages=True)
            for faults in self._reconciler.advance(events, horizon):
                self._hold_or_report(faults)

    def finish(self, coverage: Coverage) -> None:
        self.push_feed(blank_events(0), NEVER)
        if self._undecided:
            self._report(joined(self._undecided), coverage)

    def tally(self, series: Rows) -> FeedTally:
        reconciler = self._reconciler
        judged = (reconciler.series[series], reconciler.delays.entries()) if reconciler else None
        mitigated = self._mitigator.series[series]
        return FeedTally(mitigated, judged, self._faults, self._trials, self._diagnosis)

    def absorb(self, series: Rows, tally: FeedTally) -> None:
        self._mitigator.series[series] = tally.mitigated
        if self._reconciler and tally.judged:
            self._reconciler.series[series], delays = tally.judged
            self._reconciler.delays = self._reconciler.delays.with_rows(delays)
        self._faults.absorb(tally.faults)
        self._trials.absorb(tally.trials)
        if self._diagnosis and tally.diagnosis:
            self._diagnosis.absorb(tally.diagnosis)

    def what_if(self) -> tuple[WhatIf, ...]:
        return tuple(self._trials.results())

    def summary(
        self, absent: Sequence[str], has_orders: bool
    ) -> tuple[Dissemination, pl.DataFrame]:
        """The day's verdict, and each class's figures. Adds the faults to the findings."""
        self._faults.report(self._market.catalog, self._findings)
        judged = (
            self._reconciler.series if self._reconciler else np.zeros(len(self._classes), SERIES)
        )
        delays = self._reconciler.delays if self._reconciler else Index.empty()
        figures = FeedStatistics(self._classes, self._mitigator.series, judged, delays)
        day, classes = figures.of_day(), figures.of_classes(self._market.classes.names)
        expected, observed = day.pop("expected"), day.pop("observed")
        summary = Dissemination(
            verdict=self._outcome(observed), expected=expected, observed=observed
        )
        if summary.verdict != "not_checked":
            summary = replace(summary, captured=self._captured.name.lower())
        if self._diagnosis:
            causes = list(
                self._diagnosis.likely_causes(max(expected, observed), absent, has_orders)
            )
            share = held_back(day["top_changes"], expected)
            summary = replace(summary, **day, held_back_percent=share)
            summary = replace(summary, likely_causes=tuple(text for text, _ in causes))
            if blamed := [reason for _, reason in causes if reason]:
                summary = replace(summary, **blamed[0]._asdict())
        return summary, classes

    def _hold_or_report(self, faults: Rows) -> None:
        if self._coverage:
            self._report(faults, self._coverage)
            return
        self._undecided_count += len(faults)
        if self.overflowed:
            self._undecided.clear()
        elif len(faults):
            self._undecided.append(faults)

    def _report(self, faults: Rows, coverage: Coverage) -> None:
        in_doubt = coverage.in_doubt(faults["series"], faults["doubt_from"], faults["doubt_until"])
        in_doubt &= faults["doubt_until"] != 0
        # Two quotes with a gap between them are simply not compared.
        dropped = in_doubt | np.isin(
            coverage.line_of_series[faults["series"]], coverage.unmitigated_lines
        )
        dropped &= faults["fault"] == Fault.UNMITIGATED
        faults["fault"][in_doubt | self._book_in_doubt(faults, coverage)] = Fault.UNVERIFIABLE
        faults = selected(faults, ~(dropped | self._in_test_symbol(faults)))
        if self._diagnosis:
            self._diagnosis.note(faults, coverage.line_of_series)
        lacks_member = coverage.lacks_member[faults["series"]]
        richer = lacks_member & shows_more(faults["came"], faults["due"])
        self._faults.richer.update(faults["series"][richer].tolist())
        faults["fault"][lacks_member & self._absent_member_explains(faults)] = Fault.UNVERIFIABLE
        self._faults.add(faults)

    def _in_test_symbol(self, faults: Rows) -> Rows:
        """The feed's quotes in these are set aside, so the book's cannot be held against it."""
        symbols = self._market.catalog.symbols(faults["series"]).to_frame("series")
        is_test = symbols.select(root_of(pl.col("series")).is_in(TEST_ROOTS))
        return is_test.to_series().to_numpy()

    def _absent_member_explains(self, faults: Rows) -> Rows:
        """More quotes can only better a top, and can hide a small increase in size."""
        came, kinds = faults["came"].copy(), faults["fault"]
        came[:, 1::2] += came[:, 1::2] * MAX_MITIGATION_PERCENT // 100
        could = shows_more(came, faults["due"], faults["before"]) | (kinds == Fault.LATE)
        explains: Rows = (
            could & (kinds != Fault.NOT_OPEN) & (self._captured == Captured.COMPLETE_BOOK)
        )
        return explains

    def _book_in_doubt(self, faults: Rows, coverage: Coverage) -> Rows:
        settings, kinds = self._market.settings, faults["fault"]
        complete = self._captured == Captured.COMPLETE_BOOK
        rests_on_book = complete | (kinds == Fault.UNDISPLAYED)
        # A message answers a step of up to max_delay before, which may itself wait on an earlier.
        start = faults["time"] - 2 * settings.max_delay.ns - settings.clock_skew.ns
        end = np.maximum(faults["time"], faults["came_time"]) + settings.clock_skew.ns
        end += np.isin(kinds, (Fault.MISSED, Fault.UNDISPLAYED)) * settings.max_delay.ns
        doubt: Rows = rests_on_book & coverage.book_in_doubt(faults["series"], start, end)
        return doubt

    @property
    def unverifiable(self) -> int:
        return int(self._faults.counts[Fault.UNVERIFIABLE])

    def to_reorder(self) -> frozenset[int]:
        """The series with faults that another order of their steps might explain."""
        is_skewed = self._captured == Captured.COMPLETE_BOOK and self._market.settings.clock_skew.ns
        return frozenset(self._faults.series if is_skewed else ())

    def richer_classes(self) -> set[str]:
        """The classes in which the feed shows interest that the book lacks."""
        series = sorted(self._faults.richer)
        if self._reconciler and self._captured == Captured.FEED_ALONE:
            series = np.flatnonzero(self._reconciler.series["observed"]).tolist()
        return {self._market.classes.names[number] for number in np.unique(self._classes[series])}

    def _outcome(self, observed: int) -> Outcome:
        if not self._reconciler or (self._captured == Captured.FEED_ALONE and not observed):
            return "not_checked"
        return "fail" if self._faults.series else "pass"
