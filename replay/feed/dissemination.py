"""One day of Rule 1082: the updates that were due, and the feed held against them."""

from collections.abc import Callable

import numpy as np

from ...codecs.compiled import Rows
from ...codecs.events import NEVER, Kind
from ...codecs.rows import joined, selected
from ..facts import Facts
from ..findings import Findings
from ..market import Market
from ..verdicts import Dissemination, Outcome
from .coverage import Coverage
from .judge import FeedJudge
from .mitigation import Mitigator, updates_due
from .report import report_faults
from .rule import MILLION
from .state import Captured, Fault

MOST_UNDECIDED = 250_000


class DisseminationCheck:
    def __init__(
        self, market: Market, facts: Facts, findings: Findings, emit: Callable[[Rows], None] | None
    ) -> None:
        self._market, self._findings, self._emit = market, findings, emit
        self._coverage = facts.coverage
        self._series_count = 0
        self._mitigator = Mitigator()
        self._captured = Captured.FEED_ALONE
        if facts.has_book:
            partial = market.settings.book == "partial"
            self._captured = Captured.PARTIAL_BOOK if partial else Captured.COMPLETE_BOOK
        self._judge = FeedJudge(self._captured, market.settings) if facts.has_feed else None
        # Whether a gap explains a finding is known at the day's end, so findings wait for it.
        self._undecided: list[Rows] = []
        self._undecided_count = 0

    @property
    def overflowed(self) -> bool:
        return self._undecided_count > MOST_UNDECIDED

    def add_series(self, classes: Rows) -> None:
        """`classes` has the class of every series that the book knows."""
        first, market = self._series_count, self._market
        if first == len(classes):
            return
        distinct, places = np.unique(classes[first:], return_inverse=True)
        percents = [market.mitigation_percent(market.classes.names[number]) for number in distinct]
        thresholds = np.array([int(percent * MILLION / 100) for percent in percents])[places]
        self._mitigator.add_series(first, thresholds)
        if self._judge:
            self._judge.add_series(first, thresholds, classes[first:])
        self._series_count = len(classes)

    def push_steps(self, steps: Rows) -> None:
        changes = self._mitigator.push(steps)
        if self._emit:
            self._emit(
                updates_due(changes, self._market.settings.participant, self._market.catalog)
            )
        if self._judge:
            self._judge.add_changes(changes)

    def push_feed(self, events: Rows, horizon: int) -> None:
        if self._judge:
            messages = selected(events, events["kind"] == Kind.DISSEMINATED)
            for faults in self._judge.advance(messages, horizon):
                self._hold_or_report(faults)

    def finish(self, no_events: Rows, coverage: Coverage) -> Dissemination:
        self.push_feed(no_events, NEVER)
        if self._undecided:
            self._report(joined(self._undecided), coverage)
        observed = int(self._judge.series["observed"].sum()) if self._judge else 0
        expected = int(self._mitigator.series["due"].sum())
        return Dissemination(verdict=self._outcome(observed), expected=expected, observed=observed)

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
        dropped = in_doubt & (faults["fault"] == Fault.UNMITIGATED)
        faults["fault"][in_doubt] = Fault.UNVERIFIABLE
        report_faults(selected(faults, ~dropped), self._market.catalog, self._findings)

    def _outcome(self, observed: int) -> Outcome:
        if not self._judge or (self._captured == Captured.FEED_ALONE and not observed):
            return "not_checked"
        found = {fault for fault in Fault if self._findings.counts[fault.name.lower()]}
        return "fail" if found - {Fault.UNVERIFIABLE} else "inconclusive" if found else "pass"
