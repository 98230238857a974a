"""What happens in a day by the clock and not by any captured event."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import time
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from firmquote.codecs.events import NEVER, NONE
from firmquote.codecs.jit import Rows
from ..book.state import ENTRY, Action, Subject
from ..engine.assumptions import Assumptions
from .market import Market


class DirectedState(Struct, frozen=True, omit_defaults=True):
    """The last that the captures said of a member's directed state. It carries from day to day."""

    time_ns: int
    directed: bool
    in_doubt: bool = False  # A Directed Order may have been lost at that time.


Directed = Mapping[str, DirectedState]  # by member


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
    entries += [*_doubts(market, assumed), *_exclusions(market), *_directed(market, carried)]
    noon = day.closes(time(12))  # These series close before the rest of their class.
    entries += [_Entry(noon, Action.EXCLUDE, series=number) for number in assumed.noon_closes]
    return np.array([tuple(entry) for entry in sorted(entries)], ENTRY)


def _doubts(market: Market, assumed: Assumptions) -> Iterator[_Entry]:
    """The spells of one subject that overlap are made one."""
    spells: dict[tuple[int, ...], list[list[int]]] = defaultdict(list)
    for subject, name, since, until in sorted(assumed.doubts, key=lambda doubt: doubt.since):
        is_class = subject == Subject.UNOPENED_CLASS
        member = name if subject == Subject.DIRECTED else market.member_of(name)
        scope = (
            (NONE, market.classes.number(name))
            if is_class
            else (market.members.number(member), NONE)
        )
        own = spells[(*scope, NONE, subject, market.badge_bit(name))]
        if own and since <= own[-1][1]:
            own[-1][1] = max(own[-1][1], until)
        else:
            own.append([since, until])
    for what, own in spells.items():
        for since, until in own:
            yield _Entry(since, Action.DOUBT_BEGINS, *what)
            yield _Entry(until, Action.DOUBT_ENDS, *what)


def directed_in_doubt(market: Market, carried: Directed) -> list[str]:
    """The members that may have been directed on an earlier day, with nothing said since."""
    listed, start = _listed_changes(market), market.day.start
    return [
        member
        for member, state in carried.items()
        if state.in_doubt
        and not any(state.time_ns < said.time_ns <= start for said in listed[member])
    ]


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
        changes[member] += [] if state.in_doubt else [state]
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
