"""What happens in a day by the clock and not by any captured event."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from firmquote.codecs.events import NEVER, NONE
from firmquote.codecs.jit import Rows
from ..book.state import ENTRY, Action
from ..engine.assumptions import Assumptions
from .market import Market


class DirectedState(Struct, frozen=True):
    """The last that the captures said of a member's directed state. It carries from day to day."""

    time_ns: int
    directed: bool


Directed = Mapping[str, DirectedState]  # by member


class _Entry(NamedTuple):
    time: int
    action: Action
    member: int = NONE
    option_class: int = NONE
    series: int = NONE


def schedule(market: Market, carried: Directed, assumed: Assumptions) -> Rows:
    day = market.day
    closes = {day.closes()} | {
        day.closes(terms.closes) for terms in market.reference.classes.values()
    }
    entries = [_Entry(time, Action.CLOSE) for time in closes]
    entries.append(_Entry(day.opens, Action.OPEN))
    for name, since, until in assumed.doubts:
        entries.append(_Entry(since, Action.LOSS_BEGINS, market.members.number(name)))
        entries.append(_Entry(until, Action.LOSS_ENDS, market.members.number(name)))
    entries += [*_exclusions(market), *_directed(market, carried)]
    return np.array([tuple(entry) for entry in sorted(entries)], ENTRY)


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
    changes = _listed_changes(market)
    for member, state in carried.items():
        changes[member].append(state)
    for member, history in sorted(changes.items()):
        number = market.members.number(member)
        history.sort(key=lambda state: state.time_ns)
        earlier = [state for state in history if state.time_ns < start]
        if earlier and earlier[-1].directed:
            yield _Entry(start - 1, Action.DIRECT, number)
        for state in history:
            if start <= state.time_ns < end:
                yield _Entry(
                    state.time_ns, Action.DIRECT if state.directed else Action.UNDIRECT, number
                )


def _listed_changes(market: Market) -> dict[str, list[DirectedState]]:
    """The starts and ends of directed.csv's spells, with those that overlap made one."""
    changes: dict[str, list[DirectedState]] = defaultdict(list)
    for spell in sorted(market.reference.directed, key=lambda spell: spell.start):
        history, end = changes[spell.member], spell.end or NEVER
        if history and spell.start <= history[-1].time_ns:
            history[-1] = DirectedState(max(end, history[-1].time_ns), directed=False)
        elif spell.start < end:
            history += [
                DirectedState(spell.start, directed=True),
                DirectedState(end, directed=False),
            ]
    return changes
