"""One pass through one trade date."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import msgspec
import polars as pl

from firmquote.codecs.events import NONE, Kind, blank_events
from firmquote.codecs.jit import Rows, joined
from firmquote.configs.errors import InputError
from ..book.findings import report_breaches
from ..book.state import Standing
from ..duty.intraday import intraday, unquoted
from ..evidence.notices import assumptions, notices, statements, with_nothing_judged
from ..evidence.quoting import QuotingVerdicts
from ..evidence.sections import coverage, feed_verdict
from ..evidence.statistics import has_carried
from ..market.directed import Directed
from ..market.market import Market
from ..opening.verdict import judge_opening
from ..verdicts import Day
from .assumptions import Assumptions
from .following import bearing_on
from .pipeline import Pipeline, Start
from .read_ahead import read_ahead
from .revision import revised_assumptions, revised_for_feed, settled_assumptions

Parts = Callable[[], Iterator[pl.DataFrame]]


@dataclass(frozen=True, kw_only=True)
class DayResult:
    day: Day
    unheard: set[str]  # the members whose quotes an unread file could add to
    ledger: Parts
    ineligible: Parts  # the series that were open with no eligible time
    intraday: pl.DataFrame
    unquoted: pl.DataFrame
    dissemination: pl.DataFrame  # by class
    findings: pl.DataFrame
    market: Market
    start: Start  # from which one pass gives this result
    trace: Rows
    followed: Rows
    directed: Directed


class DayPass(Pipeline):
    """Call `run` with all of the date's events, and `result` if it asks for no other pass."""

    _stands = _is_void = False
    followed = NONE  # a series whose events are kept for the result

    def run(self, batches: Iterable[Rows]) -> Assumptions | None:
        """The assumptions with which the day must be replayed, or None if this pass stands."""
        self._followed = [blank_events(0)]
        for events in map(self.with_one_feed, self._read_ahead(batches)):
            (self.follow_status if self._is_void else self.trade)(events)
            if self.followed:
                self._followed.append(bearing_on(self.followed, events, self.book.state))
            self.take_stock(events)
            self._is_void = self._is_void or self._has_lost_quotes()
            if (event := self.losses.earlier_date) is not None:
                source, offset = self.findings.place(event["source"], event["offset"])
                raise InputError(
                    f"{source}: offset {offset}: this message is from an earlier date than one "
                    "before it; put each date in a file of its own, or remove the message with the "
                    "wrong time"
                )
        revised = self._finish() if self.is_trading else None
        self._stands = revised is None
        return revised

    def _has_lost_quotes(self) -> bool:
        """A first pass that meets a gap among a member's quotes is all but sure to be repeated."""
        names, closes = self.captured.names, self.market.first_close
        return self.start.assumed.runs_late is None and any(
            has_carried(names[number], Kind.QUOTE) and names["last"][number] < closes
            for number in self.losses.connections
            if has_carried(names[number], Kind.GAP)
        )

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

    def _finish(self) -> Assumptions | None:
        self.close()
        assumed, book, captured = self.start.assumed, self.book.state, self.captured
        self._evidence = evidence = self.evidence()
        self.coverage = coverage(evidence, book)
        self.feed.finish(self.coverage)
        if revised := revised_assumptions(assumed, evidence, book):
            return revised
        if self._is_void:
            return settled_assumptions(assumed, book)
        # The reconciler must hear each series open. On the next pass the catalog has them all.
        if assumed.has_feed and captured.series["seen"][self.book.first_latecomer :].any():
            return assumed
        return revised_for_feed(assumed, self.feed, self.coverage)

    def result(self) -> DayResult:
        assert self._stands, "the assumptions about a day did not settle"
        self.book.release()
        market, book, evidence, findings = (
            self.market,
            self.book.state,
            self._evidence,
            self.findings,
        )
        report_breaches(book, market, findings)
        losses = list(evidence.report(findings))
        quoting = QuotingVerdicts(evidence, self.accounts, book, self.feed.richer_classes())
        feed, classes = self.feed.summary(evidence.absent, self.captured.count(Kind.ORDER) > 0)
        opening = judge_opening(book, evidence, findings)
        taken, stated = (
            dict(assumptions(market, book, self.captured)),
            tuple(statements(market.settings)),
        )
        day = Day(
            date=market.day.date,
            rulebook=market.settings.name,
            verdicts=tuple(
                msgspec.structs.replace(row, assumed=tuple(taken), stated=stated) for row in quoting
            ),
            dissemination=feed_verdict(feed, evidence, self.feed.unverifiable),
            opening=opening,
            what_if=self.feed.what_if(),
            findings=dict(sorted(findings.counts.items())),
            assumptions=tuple(taken.values()),
            notices=(*notices(evidence), *losses, *findings.capped()),
            stated=stated,
        )
        return DayResult(
            day=with_nothing_judged(day, evidence),
            unheard=evidence.unheard(),
            ledger=partial(quoting.ledger, eligible=True),
            ineligible=partial(quoting.ledger, eligible=False),
            intraday=intraday(self.accounts.ledger, market, quoting.judged),
            unquoted=unquoted(self.accounts.ledger, market, quoting.judged),
            dissemination=classes,
            findings=findings.table(),
            market=market,
            start=replace(self.start, assumed=settled_assumptions(self.start.assumed, book)),
            trace=book.log.trace[1 : book.cursor.trace_rows],
            followed=joined(self._followed),
            directed=self.directed(),
        )

    def start_trace(self, member: str, series: str) -> None:
        book, number = self.book.state, self.accounts.number(member, series)
        account, first = book.ledger.accounts[number], book.log.trace[0]
        book.cursor.traced_account, first["role"] = number, account["role"]
        if account["exempt"] >> account["role"] & 1:
            account["standing"] = first["standing"] = Standing.EXEMPT
