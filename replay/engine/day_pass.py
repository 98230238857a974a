"""One pass through one trade date."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from firmquote.codecs.events import Kind
from firmquote.codecs.jit import Rows
from ..book.findings import report_breaches
from ..book.state import Standing
from ..duty.formulas import quoting_verdict
from ..evidence.doubt import Doubts
from ..evidence.losses import TELLING, Damage
from ..evidence.notices import assumptions, notices
from ..feed.coverage import Coverage
from ..market.market import Market
from ..market.schedule import Directed
from ..market.setup import Setup
from ..opening.verdict import judge_opening
from ..verdicts import Day
from .assumptions import Assumptions
from .pipeline import Emit, Pipeline, Start
from .read_ahead import read_ahead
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
    start: Start  # from which one pass gives this result
    trace: Rows
    directed: Directed


class DayPass(Pipeline):
    """Call `run` with all of the date's events, and `result` if it asks for no other pass."""

    def __init__(self, setup: Setup, start: Start, emit: Emit | None = None) -> None:
        super().__init__(setup, start, emit)
        self._damage = Damage(setup.catalog, self.findings)
        self._stands = False

    def run(self, batches: Iterable[Rows]) -> Assumptions | None:
        """The assumptions with which the day must be replayed, or None if this pass stands."""
        for events in self._read_ahead(batches):
            flaws = self.captured.count(*TELLING)
            self.trade(events)
            self.captured.push(events)
            if self.captured.count(*TELLING) > flaws:
                self._damage.push(events)
        revised = self._finish() if self.is_trading else None
        self._stands = revised is None
        return revised

    def _read_ahead(self, batches: Iterable[Rows]) -> Iterable[Rows]:
        assumed, book = self.start.assumed, self.book.state
        rules, cursor = book.rules, book.cursor

        def no_open(_certain: bool) -> None:
            judges_time = assumed.has_book or bool(self.market.roles)
            rules.open_assumed = judges_time and not cursor.saw_opening

        def no_close(certain: bool) -> None:
            rules.closes_known = certain

        if assumed.open_assumed is None:
            batches = read_ahead(batches, self.market.day.opens, (Kind.OPEN,), no_open)
        if assumed.runs_late is None:
            closes = int(book.classes["closes"][: cursor.classes].min())
            batches = read_ahead(batches, closes, (Kind.CLOSE, Kind.HALT), no_close)
        return batches

    @property
    def is_trading(self) -> bool:
        """A date is not trading if it holds only session messages, outside trading hours."""
        captured, day = self.captured, self.market.day
        in_hours = (
            day.is_trading_day and captured.first < day.closes() and captured.last >= day.opens
        )
        return in_hours or captured.count(*(kind for kind in Kind if kind <= Kind.DISSEMINATED)) > 0

    def _finish(self) -> Assumptions | None:
        self.close()
        coverage = self._coverage()
        self.feed.finish(coverage)
        book, captured = self.book.state, self.captured
        revised = revised_assumptions(
            self.start.assumed, self.market, book, captured, self._doubts()
        )
        if revised is not None:
            return revised
        if self.feed.overflowed:
            return replace(self.start.assumed, coverage=coverage)
        # The reconciler must hear each series open. On the next pass the catalog has them all.
        missed_open = captured.series["seen"][self.book.first_latecomer :].any()
        return self.start.assumed if missed_open and self.start.assumed.has_feed else None

    def result(self) -> DayResult:
        assert self._stands, "the assumptions about a day did not settle"
        self.book.release()
        market, book, captured = self.market, self.book.state, self.captured
        accounts = self.accounts
        report_breaches(book, market, self.findings)
        absent = self.absent_members()
        judged = sorted({member for member, _ in market.roles})
        losses = list(self._doubts().report(set(judged), self.findings))
        if market.settings.book == "partial":
            judged = [member for member in judged if member not in absent]
        parts = accounts.parts(judged)
        verdicts = (quoting_verdict(part, accounts.formulas[part["role"][0]]) for part in parts)
        opening = judge_opening(book, market, absent, self.findings)
        dissemination, classes = self.feed.summary(absent, captured.count(Kind.ORDER) > 0)
        day = Day(
            date=market.day.date,
            rulebook=market.settings.name,
            verdicts=tuple(filter(None, verdicts)),
            dissemination=dissemination,
            opening=opening,
            what_if=self.feed.what_if(),
            findings=dict(sorted(self.findings.counts.items())),
            assumptions=tuple(assumptions(market, book, captured)),
            notices=(*notices(market, captured, absent), *losses, *self.findings.capped()),
        )
        return DayResult(
            day=day,
            ledger=partial(accounts.table, judged, eligible=True),
            ineligible=partial(accounts.table, judged, eligible=False),
            intraday=accounts.intraday(judged),
            dissemination=classes,
            findings=self.findings.table(),
            market=market,
            start=replace(self.start, assumed=settled_assumptions(self.start.assumed, book)),
            trace=book.log.trace[1 : book.cursor.trace_rows],
            directed=self.directed(),
        )

    def start_trace(self, member: str, series: str) -> None:
        book, number = self.book.state, self.accounts.number(member, series)
        account, first = book.ledger.accounts[number], book.log.trace[0]
        book.cursor.traced_account, first["role"] = number, account["role"]
        if account["exempt"] >> account["role"] & 1:
            account["standing"] = first["standing"] = Standing.EXEMPT

    def _coverage(self) -> Coverage:
        names = self.captured.names
        lines = np.flatnonzero(names["is_feed"]).tolist()
        heard = {line: (int(names["first"][line]), int(names["last"][line])) for line in lines}
        gaps = {line: self._damage.blind_spells(line) for line in lines}
        return Coverage(
            heard, gaps, self.captured.series["line"].copy(), self.book.state.log.doubt_spells
        )

    def _doubts(self) -> Doubts:
        return Doubts(self.market, self.captured, self._damage, self._closes())

    def _closes(self) -> int:
        """When the last series stops trading, even if a later pass assumes opens or closes."""
        book, known = self.book.state, self.captured.series_of(self.market)
        last_shut = int(book.log.openings["last_shut"][known].max(initial=0))
        if book.cursor.saw_opening and not book.series["status"]["is_open"][known].any():
            return last_shut
        return max(last_shut, int(book.classes["closes"].max()))
