"""One pass through one trade date."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from firmquote.codecs.events import Kind
from firmquote.codecs.jit import Rows
from ..book.book import Book
from ..book.findings import report_breaches
from ..duty.formulas import quoting_verdict
from ..duty.ledger import Accounts
from ..evidence.doubt import Doubts
from ..evidence.losses import TELLING, Damage
from ..evidence.notices import assumptions, notices
from ..evidence.statistics import CaptureStatistics
from ..feed.coverage import Coverage
from ..feed.dissemination import DisseminationCheck
from ..findings import Findings
from ..market.calendar import TradeDay
from ..market.market import Market
from ..market.schedule import DirectedState, schedule
from ..market.setup import Setup
from ..opening.verdict import judge_opening
from ..verdicts import Day
from .assumptions import Assumptions
from .read_ahead import ReadAhead
from .revision import revised_assumptions, settled_assumptions

Parts = Callable[[], Iterator[pl.DataFrame]]


@dataclass(frozen=True, kw_only=True)
class DayResult:
    day: Day
    ledger: Parts
    ineligible: Parts  # the series that were open with no eligible time
    intraday: pl.DataFrame
    dissemination: pl.DataFrame  # by class
    findings: pl.DataFrame
    market: Market
    assumed: Assumptions  # with which one pass gives this result
    trace: Rows
    directed_before: Mapping[str, DirectedState]
    directed: Mapping[str, DirectedState]


class DayPass:
    """Push the date's events in order, in batches of any size, then `flush`, `finish`, `result`."""

    def __init__(
        self,
        setup: Setup,
        day: TradeDay,
        assumed: Assumptions,
        carried: Mapping[str, DirectedState],
        emit: Callable[[Rows], None] | None = None,
    ) -> None:
        self._assumed, self._carried = assumed, carried
        self.market = market = Market(setup, day, assumed)
        self._findings = Findings(setup.sources, setup.settings.max_findings)
        self._captured = CaptureStatistics(setup)
        self._damage = Damage(setup.catalog, self._findings)
        self._accounts = Accounts(market)
        entries = schedule(market, carried, assumed)
        self._book = Book(market, self._accounts, entries, assumed)
        self._feed = DisseminationCheck(market, assumed, self._findings, emit)
        self._read_aheads = self._look_ahead()

    def _look_ahead(self) -> list[ReadAhead]:
        book, watchers = self._book.state, []
        rules, cursor = book.rules, book.cursor

        def no_open(_certain: bool) -> None:
            rules.open_assumed = not cursor.saw_opening and (
                self._assumed.has_book or bool(self.market.roles)
            )

        def no_close(certain: bool) -> None:
            rules.closes_known = certain

        if self._assumed.open_assumed is None:
            watchers.append(ReadAhead(self.market.day.opens, (Kind.OPEN,), no_open))
        if self._assumed.runs_late is None:
            closes = int(book.classes["closes"][: cursor.classes].min())
            watchers.append(ReadAhead(closes, (Kind.CLOSE, Kind.HALT), no_close))
        return watchers

    def push(self, events: Rows, stage: int = 0) -> None:
        if stage < len(self._read_aheads):
            for ready in self._read_aheads[stage].push(events):
                self.push(ready, stage + 1)
            return
        flaws = self._captured.count(*TELLING)
        self._trade(events)
        self._captured.push(events)
        if self._captured.count(*TELLING) > flaws:
            self._damage.push(events)

    def _trade(self, events: Rows) -> None:
        self._follow(self._book.push(events))
        self._feed.push_feed(events, int(events["time"][-1]))

    def _follow(self, batches: Iterator[Rows]) -> None:
        for steps in batches:
            self._feed.push_steps(steps, self._book.state)

    def flush(self) -> None:
        """Call after the day's last events."""
        for stage, read_ahead in enumerate(self._read_aheads, 1):
            for ready in read_ahead.finish():
                self.push(ready, stage)
        self._read_aheads = []  # they refer back to the day, which would outlive its last use

    @property
    def is_trading(self) -> bool:
        """False for a date that holds only the likes of heartbeats, outside trading hours."""
        captured, day = self._captured, self.market.day
        in_hours = (
            day.is_trading_day and captured.first < day.closes() and captured.last >= day.opens
        )
        return in_hours or captured.count(*(kind for kind in Kind if kind <= Kind.DISSEMINATED)) > 0

    def finish(self) -> Assumptions | None:
        """The facts with which the day must be replayed, or None if this pass stands."""
        self._follow(self._book.finish())
        coverage = self._coverage()
        self._feed.finish(coverage)
        book, captured = self._book.state, self._captured
        revised = revised_assumptions(self._assumed, self.market, book, captured, self._doubts())
        if revised is not None:
            return revised
        if self._feed.overflowed:
            return replace(self._assumed, coverage=coverage)
        # The feed's judge must hear each series open. On the next pass the catalog has them all.
        missed_open = captured.series["seen"][self._book.first_latecomer :].any()
        return self._assumed if missed_open and self._assumed.has_feed else None

    def result(self) -> DayResult:
        """Call once, after a pass that stands."""
        self._book.release()
        market, book, captured = self.market, self._book.state, self._captured
        accounts = self._accounts
        report_breaches(book, market, self._findings)
        present = {market.member_of(name) for name in captured.parties()}
        absent = sorted({member for member, _ in market.roles} - present)
        judged = sorted({member for member, _ in market.roles})
        losses = list(self._doubts().report(set(judged), self._findings))
        if market.settings.book == "partial":
            judged = [member for member in judged if member in present]
        verdicts = (quoting_verdict(part, market.settings) for part in accounts.parts(judged))
        opening = judge_opening(book, market, absent, self._findings)
        dissemination, classes = self._feed.summary(absent, captured.count(Kind.ORDER) > 0)
        day = Day(
            date=market.day.date,
            rulebook=market.settings.name,
            verdicts=tuple(filter(None, verdicts)),
            dissemination=dissemination,
            opening=opening,
            what_if=self._feed.what_if(),
            findings=dict(sorted(self._findings.counts.items())),
            assumptions=tuple(assumptions(market, book, captured)),
            notices=(*notices(market, captured, absent), *losses, *self._findings.capped()),
        )
        return DayResult(
            day=day,
            ledger=partial(accounts.table, judged, eligible=True),
            ineligible=partial(accounts.table, judged, eligible=False),
            intraday=accounts.intraday(judged),
            dissemination=classes,
            findings=self._findings.table(),
            market=market,
            assumed=settled_assumptions(self._assumed, book),
            trace=book.log.trace[1 : book.cursor.trace_rows],
            directed_before=self._carried,
            directed=self.directed(),
        )

    def start_trace(self, member: str, series: str) -> None:
        self._book.state.cursor.traced_account = self._accounts.number(member, series)

    def directed(self) -> dict[str, DirectedState]:
        return self._book.directed(self._carried)

    def _coverage(self) -> Coverage:
        names = self._captured.names
        lines = np.flatnonzero(names["is_feed"]).tolist()
        heard = {line: (int(names["first"][line]), int(names["last"][line])) for line in lines}
        gaps = {line: self._damage.blind_spells(line) for line in lines}
        return Coverage(
            heard, gaps, self._captured.series["line"].copy(), self._book.state.log.doubt_spells
        )

    def _doubts(self) -> Doubts:
        return Doubts(self.market, self._captured, self._damage, self._closes())

    def _closes(self) -> int:
        """When the last series stops trading, even if a later pass assumes opens or closes."""
        book, known = self._book.state, self._captured.series_of(self.market)
        last_shut = int(book.log.openings["last_shut"][known].max(initial=0))
        if book.cursor.saw_opening and not book.series["status"]["is_open"][known].any():
            return last_shut
        return max(last_shut, int(book.classes["closes"].max()))
