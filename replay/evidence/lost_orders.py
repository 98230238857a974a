"""The verdicts that a member would have had if a lost message held a Directed Order."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import polars as pl

from firmquote.codecs.events import SECOND
from ..book.state import BookState, Subject
from ..duty.formula import Formula
from ..market.market import Market
from ..verdicts import Verdict
from .bounds import NO_TIME, Totals

_ROLES = ("market_maker", "directed")


class Spell(NamedTuple):
    """A member may have become directed in this stretch. The totals are its time until then."""

    since: int
    until: int
    before: Totals
    through: Totals | None  # None if the captures show that it was directed by the end


def directed_spells(book: BookState, market: Market, member: str) -> dict[str, list[Spell]]:
    """By class, or under "" where an order directs all of the member's classes."""
    points = book.ledger.checkpoints
    entries = book.schedule[: len(points)]
    is_own = entries["member"] == market.members.number(member)
    own = np.flatnonzero((entries["subject"] == Subject.DIRECTED) & is_own)
    own = own[np.argsort(entries["option_class"][own], kind="stable")]

    def totals(at: int) -> Totals:
        parts = zip(points["seconds"][at].tolist(), points["rest"][at].tolist(), strict=True)
        return Totals(*(seconds * SECOND + rest for seconds, rest in parts))

    found = defaultdict(list)
    for begin, end in own.reshape(-1, 2):
        if points["is_taken"][begin]:
            through = totals(end) if points["is_taken"][end] else None
            since, until = entries["time"][[begin, end]].tolist()
            spell = Spell(since, until, totals(begin), through)
            found[market.classes.names[entries["option_class"][begin]]].append(spell)
    return dict(found)


def if_directed(
    member: str,
    parts: Mapping[str, pl.DataFrame],
    spells: Mapping[str, list[Spell]],
    formulas: Mapping[str, Formula],
) -> dict[str, list[Verdict]]:
    """By the role of the row that they bound. With no directed row, that is the market maker's."""
    spent: dict[str, dict[str, Totals]] = defaultdict(dict)
    for role in parts.keys() & _ROLES:
        if "" in spells:
            spent[""][role] = Totals.of(parts[role])
        else:
            for name, totals in Totals.by_class(parts[role]).items():
                spent[name][role] = totals
    splits = [list(_splits(own, spells.get(name, ()))) for name, own in sorted(spent.items())]
    found: dict[str, list[Verdict]] = defaultdict(list)
    for at, role in enumerate(_ROLES):
        choices, formula = [[split[at] for split in own] for own in splits], formulas[role]
        row = role if role in parts else "market_maker"
        if "" in spells:  # The first choice is the replay's own.
            for totals in choices[0][1:]:
                found[row] += totals.verdicts(member, role, formula)
        else:
            rate = Fraction(formula.duty.required_percent) / 100
            found[row] += [formula.by_time(member, role, *end) for end in _extremes(choices, rate)]
    return found


def _splits(spent: dict[str, Totals], spells: Sequence[Spell]) -> Iterator[tuple[Totals, Totals]]:
    """Each way in which some time may be shared between the two roles."""
    undirected, directed = (spent.get(role, NO_TIME) for role in _ROLES)
    yield undirected, directed
    for _, _, before, through in spells:
        within = (through or undirected).less(before)
        after = undirected.plus(directed).less(through or undirected)
        # The order may have come at any moment, so either role may get any part of the spell.
        for part in (NO_TIME, within.any_part()):
            yield before.plus(part), after.plus(part)


def _extremes(choices: list[list[Totals]], rate: Fraction) -> Iterator[tuple[int, int]]:
    """Take one choice for each class, for the furthest shares and the furthest margins."""
    for end, sign in enumerate((-1, 1)):
        times = [[choice.ends[end] for choice in own] for own in choices]
        if (margin := _furthest(times, sign, rate))[1]:
            yield margin
        share, best = Fraction(-2 * sign), None
        while True:  # Each round finds a share that is further out, until there is none.
            quoted, eligible = _furthest(times, sign, share)
            if not eligible or sign * (quoted - share * eligible) <= 0:
                break
            share, best = Fraction(quoted, eligible), (quoted, eligible)
        if best:
            yield best


def _furthest(times: list[list[tuple[int, int]]], sign: int, share: Fraction) -> tuple[int, int]:
    over, under = share.as_integer_ratio()
    chosen = [max(own, key=lambda time: sign * (time[0] * under - time[1] * over)) for own in times]
    return sum(time[0] for time in chosen), sum(time[1] for time in chosen)
