"""The book and the feed of one group of classes, on a day whose facts are settled."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from firmquote.codecs.jit import Rows, selected
from ...book.book import Book
from ...duty.ledger import Accounts
from ...feed.coverage import Coverage
from ...feed.dissemination import DisseminationCheck, FeedTally
from ...findings import Findings
from ...market.calendar import TradeDay
from ...market.market import Market
from ...market.schedule import DirectedState, schedule
from ...market.setup import Setup
from ..assumptions import Assumptions


@dataclass(frozen=True, kw_only=True)
class GroupTask:
    """What a group must be told, since only the whole day shows it."""

    day: TradeDay
    assumed: Assumptions
    closes_known: bool
    carried: Mapping[str, DirectedState]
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


def replay_group(setup: Setup, task: GroupTask, events: Callable[[], Iterable[Rows]]) -> Tally:
    market = Market(setup, task.day, task.assumed)
    accounts = Accounts(market, task.owned)
    book = Book(market, accounts, schedule(market, task.carried, task.assumed), task.assumed)
    book.state.rules.closes_known = task.closes_known
    feed = DisseminationCheck(market, task.assumed, Findings(setup.sources, 0), None)

    def follow(batches: Iterator[Rows]) -> None:
        for steps in batches:  # a signal to everything reaches the other groups' series too
            feed.push_steps(selected(steps, task.owned[steps["series"]]), book.state)

    for batch in events():
        follow(book.push(batch))
        feed.push_feed(batch, int(batch["time"][-1]))
    follow(book.finish())
    state, series = book.state, np.flatnonzero(task.owned)
    coverage = replace(task.coverage, doubt_spells=state.log.doubt_spells)
    feed.finish(coverage)
    if feed.overflowed:
        assumed = replace(task.assumed, coverage=coverage)
        return replay_group(setup, replace(task, assumed=assumed), events)
    ledger, log = state.ledger, state.log
    planes = map(tuple, np.argwhere(ledger.has_time).tolist())
    return Tally(
        spent={plane: ledger.spent[plane][1:] for plane in planes},
        before_first_quote=ledger.before_first_quote[1:],
        intraday=ledger.intraday,
        openings=log.openings[series],
        has_underlying=state.classes["has_underlying"].copy(),
        breaches=[rows[:-1][:count] for rows, count in zip(log.findings, log.counts, strict=True)],
        breach_counts=log.counts,
        feed=feed.tally(series),
    )
