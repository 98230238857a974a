"""The book and the feed of one group of classes, on a day whose facts are settled."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...codecs.compiled import Rows
from ...codecs.rows import selected
from ..book.keeper import BookKeeper
from ..calendar import TradeDay
from ..facts import Facts
from ..feed.coverage import Coverage
from ..feed.dissemination import DisseminationCheck, FeedTally
from ..findings import Findings
from ..ledger import Accounts
from ..market import Market
from ..session import Session
from ..timetable import Told, timetable


@dataclass(frozen=True, kw_only=True)
class Brief:
    """What a group must be told, since only the whole day shows it."""

    day: TradeDay
    facts: Facts
    closes_known: bool
    carried: Mapping[str, Told]
    coverage: Coverage
    owned: Rows  # a mask by series number


@dataclass(frozen=True, kw_only=True)
class Tally:
    spent: dict[tuple[int, ...], Rows]  # by role and standing, where any time was
    before_first_quote: Rows
    intraday: Rows
    openings: Rows
    has_underlying: Rows
    breaches: list[Rows]  # the first few of each kind
    breach_counts: Rows
    feed: FeedTally


def replay_group(session: Session, brief: Brief, events: Callable[[], Iterable[Rows]]) -> Tally:
    market = Market(session, brief.day, brief.facts)
    accounts = Accounts(market, brief.owned)
    keeper = BookKeeper(
        market, accounts, timetable(market, brief.carried, brief.facts), brief.facts
    )
    keeper.book.rules.closes_known = brief.closes_known
    feed = DisseminationCheck(market, brief.facts, Findings(session.sources, 0), None)

    def follow(batches: Iterator[Rows]) -> None:
        for steps in batches:  # a signal to everything reaches the other groups' series too
            feed.push_steps(selected(steps, brief.owned[steps["series"]]), keeper.book)

    for batch in events():
        follow(keeper.push(batch))
        feed.push_feed(batch, int(batch["time"][-1]))
    follow(keeper.finish())
    book, series = keeper.book, np.flatnonzero(brief.owned)
    coverage = replace(brief.coverage, doubt_spells=book.log.doubt_spells)
    feed.finish(coverage)
    if feed.overflowed:
        facts = replace(brief.facts, coverage=coverage)
        return replay_group(session, replace(brief, facts=facts), events)
    ledger, log = book.ledger, book.log
    planes = map(tuple, np.argwhere(ledger.has_time).tolist())
    return Tally(
        spent={plane: ledger.spent[plane][1:] for plane in planes},
        before_first_quote=ledger.before_first_quote[1:],
        intraday=ledger.intraday,
        openings=log.openings[series],
        has_underlying=book.classes["has_underlying"].copy(),
        breaches=[rows[:-1][:count] for rows, count in zip(log.findings, log.counts, strict=True)],
        breach_counts=log.counts,
        feed=feed.tally(series),
    )
