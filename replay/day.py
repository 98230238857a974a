"""One pass through one trade date."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from ..codecs.compiled import Rows
from ..codecs.events import Kind
from .book.keeper import BookKeeper
from .book.report import report_breaches
from .calendar import TradeDay
from .damage import TELLING, Damage
from .doubt import Doubts
from .duty import quoting_verdict
from .facts import Facts
from .feed.coverage import Coverage
from .feed.dissemination import DisseminationCheck
from .findings import Findings
from .foresight import Foresight
from .hindsight import revised_facts, settled_facts
from .ledger import Accounts
from .market import Market
from .opening import judge_opening
from .remarks import assumptions, notices
from .session import Session
from .survey import Survey
from .timetable import Told, timetable
from .verdicts import Day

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
    facts: Facts  # with which one pass gives this result
    trace: Rows
    directed_before: Mapping[str, Told]
    directed: Mapping[str, Told]


class DayReplay:
    """Push the date's events in order, in batches of any size, then `flush`, `finish`, `result`."""

    def __init__(
        self,
        session: Session,
        day: TradeDay,
        facts: Facts,
        carried: Mapping[str, Told],
        emit: Callable[[Rows], None] | None = None,
    ) -> None:
        self._facts, self._carried = facts, carried
        self.market = market = Market(session, day, facts)
        self._findings = Findings(session.sources, session.settings.max_findings)
        self._survey = Survey(session)
        self._damage = Damage(session.catalog, self._findings)
        self._accounts = Accounts(market)
        entries = timetable(market, carried, facts)
        self._keeper = BookKeeper(market, self._accounts, entries, facts)
        self._feed = DisseminationCheck(market, facts, self._findings, emit)
        self._foresight = self._look_ahead()

    def _look_ahead(self) -> list[Foresight]:
        book, watchers = self._keeper.book, []
        rules, cursor = book.rules, book.cursor

        def no_open(_certain: bool) -> None:
            rules.open_assumed = not cursor.saw_opening and (
                self._facts.has_book or bool(self.market.roles)
            )

        def no_close(certain: bool) -> None:
            rules.closes_known = certain

        if self._facts.open_assumed is None:
            watchers.append(Foresight(self.market.day.opens, (Kind.OPEN,), no_open))
        if self._facts.runs_late is None:
            closes = int(book.classes["closes"][: cursor.classes].min())
            watchers.append(Foresight(closes, (Kind.CLOSE, Kind.HALT), no_close))
        return watchers

    def push(self, events: Rows, stage: int = 0) -> None:
        if stage < len(self._foresight):
            for ready in self._foresight[stage].push(events):
                self.push(ready, stage + 1)
            return
        flaws = self._survey.count(*TELLING)
        self._trade(events)
        self._survey.push(events)
        if self._survey.count(*TELLING) > flaws:
            self._damage.push(events)

    def _trade(self, events: Rows) -> None:
        self._follow(self._keeper.push(events))
        self._feed.push_feed(events, int(events["time"][-1]))

    def _follow(self, batches: Iterator[Rows]) -> None:
        for steps in batches:
            self._feed.push_steps(steps, self._keeper.book)

    def flush(self) -> None:
        """Call after the day's last events."""
        for stage, foresight in enumerate(self._foresight, 1):
            for ready in foresight.finish():
                self.push(ready, stage)
        self._foresight = []  # they refer back to the day, which would outlive its last use

    @property
    def is_trading(self) -> bool:
        """False for a date that holds only the likes of heartbeats, outside trading hours."""
        survey, day = self._survey, self.market.day
        in_hours = day.is_trading_day and survey.first < day.closes() and survey.last >= day.opens
        return in_hours or survey.count(*(kind for kind in Kind if kind <= Kind.DISSEMINATED)) > 0

    def finish(self) -> Facts | None:
        """The facts with which the day must be replayed, or None if this pass stands."""
        self._follow(self._keeper.finish())
        coverage = self._coverage()
        self._feed.finish(coverage)
        book, survey = self._keeper.book, self._survey
        revised = revised_facts(self._facts, self.market, book, survey, self._doubts())
        if revised is not None:
            return revised
        if self._feed.overflowed:
            return replace(self._facts, coverage=coverage)
        # The feed's judge must hear each series open. On the next pass the catalog has them all.
        missed_open = survey.series["seen"][self._keeper.first_latecomer :].any()
        return self._facts if missed_open and self._facts.has_feed else None

    def result(self) -> DayResult:
        """Call once, after a pass that stands."""
        self._keeper.release()
        market, book, survey = self.market, self._keeper.book, self._survey
        accounts = self._accounts
        report_breaches(book, market, self._findings)
        present = {market.member_of(name) for name in survey.parties()}
        absent = sorted({member for member, _ in market.roles} - present)
        judged = sorted({member for member, _ in market.roles})
        losses = list(self._doubts().report(set(judged), self._findings))
        if market.settings.book == "partial":
            judged = [member for member in judged if member in present]
        verdicts = (quoting_verdict(part, market.settings) for part in accounts.parts(judged))
        opening = judge_opening(book, market, absent, self._findings)
        dissemination, classes = self._feed.summary(absent, survey.count(Kind.ORDER) > 0)
        day = Day(
            date=market.day.date,
            rulebook=market.settings.name,
            verdicts=tuple(filter(None, verdicts)),
            dissemination=dissemination,
            opening=opening,
            what_if=self._feed.what_if(),
            findings=dict(sorted(self._findings.counts.items())),
            assumptions=tuple(assumptions(market, book, survey)),
            notices=(*notices(market, survey, absent), *losses, *self._findings.capped()),
        )
        return DayResult(
            day=day,
            ledger=partial(accounts.table, judged, eligible=True),
            ineligible=partial(accounts.table, judged, eligible=False),
            intraday=accounts.intraday(judged),
            dissemination=classes,
            findings=self._findings.table(),
            market=market,
            facts=settled_facts(self._facts, book),
            trace=book.log.trace[1 : book.cursor.trace_rows],
            directed_before=self._carried,
            directed=self.directed(),
        )

    def start_trace(self, member: str, series: str) -> None:
        self._keeper.book.cursor.traced_account = self._accounts.number(member, series)

    def directed(self) -> dict[str, Told]:
        return self._keeper.directed(self._carried)

    def _coverage(self) -> Coverage:
        names = self._survey.names
        lines = np.flatnonzero(names["is_feed"]).tolist()
        heard = {line: (int(names["first"][line]), int(names["last"][line])) for line in lines}
        gaps = {line: self._damage.blind_spells(line) for line in lines}
        return Coverage(
            heard, gaps, self._survey.series["line"].copy(), self._keeper.book.log.doubt_spells
        )

    def _doubts(self) -> Doubts:
        return Doubts(self.market, self._survey, self._damage, self._closes())

    def _closes(self) -> int:
        """When the last series stops trading, even if a later pass assumes opens or closes."""
        book, known = self._keeper.book, self._survey.series_of(self.market)
        last_shut = int(book.log.openings["last_shut"][known].max(initial=0))
        if book.cursor.saw_opening and not book.series["status"]["is_open"][known].any():
            return last_shut
        return max(last_shut, int(book.classes["closes"].max()))
