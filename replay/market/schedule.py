"""What happens in a day by the clock and not by any captured event."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import time
from typing import NamedTuple

import numpy as np

from firmquote.codecs.events import NONE
from firmquote.codecs.jit import Rows
from ..book.state import ENTRY, Action, Subject
from ..engine.assumptions import Assumptions
from .directed import Directed, carried_states, directed_in_doubt, listed_changes, reaches
from .market import Market


class _Entry(NamedTuple):
    time: int
    action: Action
    member: int = NONE
    option_class: int = NONE
    series: int = NONE
    subject: int = 0
    bit: int = 0


def schedule(market: Market, carried: Directed, assumed: Assumptions) -> Rows:
    day = market.day
    closes = {day.closes()} | {day.closes(terms.closes) for terms in market.class_terms.values()}
    entries = [_Entry(close, Action.CLOSE) for close in closes]
    entries.append(_Entry(day.opens, Action.OPEN))
    entries += [
        *_doubts(market, carried, assumed),
        *_exclusions(market),
        *_directed(market, carried),
    ]
    noon = day.closes(time(12))  # These series close before the rest of their class.
    entries += [_Entry(noon, Action.EXCLUDE, series=number) for number in assumed.noon_closes]
    return np.array([tuple(entry) for entry in sorted(entries)], ENTRY)


def _doubts(market: Market, carried: Directed, assumed: Assumptions) -> Iterator[_Entry]:
    """The spells of one subject that overlap are made one."""
    spells: dict[tuple[int, ...], list[list[int]]] = defaultdict(list)
    from_before = directed_in_doubt(market, carried)
    for subject, name, since, until in sorted(assumed.doubts, key=lambda doubt: doubt.since):
        scopes = [("", name) if subject == Subject.UNOPENED_CLASS else (market.member_of(name), "")]
        if subject == Subject.DIRECTED:
            is_carried = market.directed_by_class and until == market.day.start
            scopes = [
                each for each in reaches(market, name) if not is_carried or each in from_before
            ]
        for member, underlying in scopes:
            scope = market.members.number(member), market.classes.number(underlying), NONE
            own = spells[(*scope, subject, market.badge_bit(name))]
            if own and since <= own[-1][1]:
                own[-1][1] = max(own[-1][1], until)
            else:
                own.append([since, until])
    for what, own in spells.items():
        for since, until in own:
            yield _Entry(since, Action.DOUBT_BEGINS, *what)
            yield _Entry(until, Action.DOUBT_ENDS, *what)


def _exclusions(market: Market) -> Iterator[_Entry]:
    day = market.day
    start, end = day.start, day.end
    rows = [
        row
        for row in market.reference.exclusions
        if row.reason in market.settings.exclusions and row.start < end and row.end > start
    ]
    for row in rows:
        series = market.setup.excluded_series[row.series]
        member = market.members.number(row.member or "")
        scope = member, market.classes.number(market.class_named(row.underlying or "")), int(series)
        yield _Entry(max(row.start, start), Action.EXCLUDE, *scope)
        yield _Entry(min(row.end, end), Action.INCLUDE, *scope)


def _directed(market: Market, carried: Directed) -> Iterator[_Entry]:
    start, end = market.day.start, market.day.end
    changes = listed_changes(market)
    for reach, state in carried_states(market, carried).items():
        changes[reach] += [] if state.in_doubt else [state]
    for (member, name), history in sorted(changes.items()):
        scope = market.members.number(member), market.classes.number(name)
        history.sort(key=lambda state: state.time_ns)
        earlier = [state for state in history if state.time_ns < start]
        if earlier and earlier[-1].directed:
            yield _Entry(start - 1, Action.DIRECT, *scope)
        for state in history:
            if start <= state.time_ns < end:
                action = Action.DIRECT if state.directed else Action.UNDIRECT
                yield _Entry(state.time_ns, action, *scope)
