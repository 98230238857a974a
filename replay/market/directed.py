"""Who is directed as a day starts, from the days before it and from directed.csv."""

from collections import defaultdict
from collections.abc import Mapping

from msgspec import Struct
from msgspec.structs import replace

from firmquote.codecs.events import NEVER
from .market import Market


class DirectedState(Struct, frozen=True, omit_defaults=True):
    """The last that the captures said of a member's directed state. It carries from day to day."""

    time_ns: int
    directed: bool
    in_doubt: bool = False  # A Directed Order may have been lost at that time.
    classes: "dict[str, DirectedState]" = {}  # what was said since then of single classes


Directed = Mapping[str, DirectedState]  # by member
Reach = tuple[str, str]  # what one order directs: a member, and a class or "" for all its classes
NOTHING_SAID = DirectedState(0, False)


def reaches(market: Market, member: str) -> list[Reach]:
    if not market.directed_by_class:
        return [(member, "")]
    return [(member, name) for name in market.classes_of.get(member, ())]


def state_in(state: DirectedState, underlying: str) -> DirectedState:
    """An earlier day's rulebook may have given an order another reach than today's does."""
    if not underlying:
        return max(
            (replace(state, classes={}), *state.classes.values()),
            key=lambda each: (each.directed, each.in_doubt, each.time_ns),
        )
    # A member that was directed in all its classes got the order in one that is not known.
    unknown = DirectedState(state.time_ns, False, in_doubt=state.directed or state.in_doubt)
    return state.classes.get(underlying, unknown)


def with_states(states: Directed, said: Mapping[Reach, DirectedState]) -> dict[str, DirectedState]:
    """What is said of a whole member replaces all that was said of its classes."""
    merged = {**states, **{member: state for (member, name), state in said.items() if not name}}
    classes: dict[str, dict[str, DirectedState]] = defaultdict(dict)
    for (member, name), state in said.items():
        if name:
            classes[member][name] = state
    for member, own in classes.items():
        whole = merged.get(member, NOTHING_SAID)
        merged[member] = replace(whole, classes=dict(sorted((whole.classes | own).items())))
    return dict(sorted(merged.items()))


def carried_states(market: Market, carried: Directed) -> dict[Reach, DirectedState]:
    return {
        reach: state_in(state, reach[1])
        for member, state in carried.items()
        for reach in reaches(market, member)
    }


def directed_in_doubt(market: Market, carried: Directed) -> dict[Reach, int]:
    """What may have been directed on an earlier day, and when, with nothing said since."""
    listed, start = listed_changes(market), market.day.start
    return {
        reach: state.time_ns
        for reach, state in carried_states(market, carried).items()
        if state.in_doubt
        and not any(state.time_ns < said.time_ns <= start for said in listed[reach])
    }


def listed_changes(market: Market) -> dict[Reach, list[DirectedState]]:
    """The starts and ends of directed.csv's spells, with those that overlap made one."""
    changes: dict[Reach, list[DirectedState]] = defaultdict(list)
    for spell in sorted(market.reference.directed, key=lambda spell: spell.start):
        named = reaches(market, spell.member)
        if market.directed_by_class and spell.underlying:
            named = [(spell.member, market.class_named(spell.underlying))]
        end = spell.end or NEVER
        for history in map(changes.__getitem__, named):
            if history and spell.start <= history[-1].time_ns:
                history[-1] = DirectedState(max(end, history[-1].time_ns), directed=False)
            elif spell.start < end:
                history += [DirectedState(spell.start, True), DirectedState(end, False)]
    return changes
