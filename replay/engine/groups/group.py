"""The book and the feed of one group of classes, on a day whose assumptions are settled."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from firmquote.codecs.jit import Rows
from ...feed.coverage import Coverage
from ...feed.dissemination import FeedTally
from ...market.setup import Setup
from ..passes import until_settled
from ..pipeline import Pipeline, Start, heartbeat_at
from ..revision import revised_for_feed


@dataclass(frozen=True, kw_only=True)
class GroupTask:
    """What a group must be told, since only the whole day shows it."""

    start: Start
    closes_known: bool
    coverage: Coverage
    lanes: list[int]
    owned: Rows  # a mask by series number
    last: int  # the time of the day's last event


@dataclass(frozen=True, kw_only=True)
class Tally:
    owned: Rows
    spent: dict[tuple[int, ...], Rows]  # by role and standing, where any time was
    before_first_quote: Rows
    intraday: Rows
    checkpoints: Rows
    openings: Rows
    has_underlying: Rows
    breaches: list[Rows]  # the first few of each kind
    breach_counts: Rows
    feed: FeedTally


def replay_group(setup: Setup, task: GroupTask, events: Callable[[], Iterable[Rows]]) -> Tally:
    def attempt(start: Start) -> tuple[Pipeline, Start | None]:
        group = Pipeline(setup, start, owned=task.owned)
        group.book.state.rules.closes_known = task.closes_known
        for batch in events():
            group.trade(group.with_one_feed(batch))
        group.trade(heartbeat_at(task.last))
        group.close()
        coverage = replace(task.coverage, doubt_spells=group.book.state.log.doubt_spells)
        group.feed.finish(coverage)
        revised = revised_for_feed(start.assumed, group.feed, coverage)
        return group, replace(start, assumed=revised) if revised else None

    group, series = until_settled(attempt, task.start), np.flatnonzero(task.owned)
    state = group.book.state
    ledger, log = state.ledger, state.log
    planes = map(tuple, np.argwhere(ledger.has_time).tolist())
    return Tally(
        owned=task.owned,
        spent={plane: ledger.spent[plane][1:] for plane in planes},
        before_first_quote=ledger.before_first_quote[1:],
        intraday=ledger.intraday,
        checkpoints=ledger.checkpoints,
        openings=log.openings[series],
        has_underlying=state.classes["has_underlying"].copy(),
        breaches=[rows[:-1][:count] for rows, count in zip(log.findings, log.counts, strict=True)],
        breach_counts=log.counts,
        feed=group.feed.tally(series),
    )
