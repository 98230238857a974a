"""One member in one series: the arithmetic, as the filing lays it out."""

from collections.abc import Iterator
from decimal import Decimal
from itertools import pairwise
from typing import Any, NamedTuple

import polars as pl
from rich.console import RenderableType

from firmquote.codecs.jit import Rows
from firmquote.configs.errors import InputError
from firmquote.replay.book.state import Standing
from firmquote.replay.duty.formulas import formula_of
from firmquote.replay.market.calendar import clock_text
from firmquote.replay.market.market import Market
from ...inputs.moments import Span
from ...outputs.phrases import ns_text
from ...outputs.terminal import heading, table
from .member import share
from .wording import standing_name


class Spell(NamedTuple):
    start: int
    end: int
    role: int
    standing: Standing


def explain_series(
    trace: Rows, ledger: pl.DataFrame, market: Market, span: Span
) -> Iterator[RenderableType]:
    spells = list(_spells(trace))
    for row in ledger.iter_rows(named=True):
        own = [spell for spell in spells if spell.role == market.role_number(row["role"])]
        if _totals(own) != (row["quoted_ns"], row["eligible_ns"]):
            raise InputError("the stored ledger differs from a fresh replay; replay the day again")
        line = formula_of(row["role"], market.settings).line_percent
        yield heading(f"The arithmetic, as {row['role']}")
        shown = _within(own, *span.on(market.day.date))
        yield table(("From", "To", ">Seconds", "Standing"), map(_cells, shown))
        yield from (
            _part_of_the_day(shown, own, line) if span.is_narrowed else _arithmetic(own, line)
        )
        yield from _set_aside(row, shown, market)


def _set_aside(row: dict[str, Any], spells: list[Spell], market: Market) -> Iterator[str]:
    if row["exempt_ns"]:
        terms = market.accounted.filter(series=row["series"]).row(0, named=True)
        duty = formula_of(row["role"], market.settings).duty
        reasons = [why.replace("_", " ") for why in duty.exempt if terms[why]]
        if market.is_excused(row["member"], row["underlying"], row["role"]):
            reasons.append("in a class that the member did not quote that day")
        yield f"Exempt as: {', '.join(reasons)}."
    excluded = [spell for spell in spells if spell.standing == Standing.EXCLUDED]
    for one in market.reference.exclusions:
        names_it = one.member in (None, row["member"]) and one.series in (None, row["series"])
        names_it &= not one.underlying or market.class_named(one.underlying) == row["underlying"]
        overlaps = any(one.start < spell.end and spell.start < one.end for spell in excluded)
        if names_it and overlaps and one.reason in market.settings.exclusions:
            start, end = max(one.start, market.day.start), min(one.end, market.day.end)
            yield f"Excluded: {one.reason}, {clock_text(start)} to {clock_text(end)}."


def _spells(trace: Rows) -> Iterator[Spell]:
    """The open time, cut wherever the standing or the role changes."""
    states = trace[["running", "role", "standing"]].tolist()
    changes = [at for at, state in enumerate(states) if at == 0 or state != states[at - 1]]
    for first, following in pairwise(changes):
        running, role, standing = states[first]
        start, end = (int(trace["event"]["time"][at]) for at in (first, following))
        if running and end > start:
            yield Spell(start, end, role, Standing(standing))


def _within(spells: list[Spell], start: int, end: int) -> list[Spell]:
    cut = (one._replace(start=max(one.start, start), end=min(one.end, end)) for one in spells)
    return [spell for spell in cut if spell.start < spell.end]


def _totals(spells: list[Spell]) -> tuple[int, int]:
    """Quoted and eligible time."""
    return (
        sum(end - start for start, end, _, standing in spells if standing == Standing.QUOTED),
        sum(end - start for start, end, _, standing in spells if standing <= Standing.QUOTED),
    )


def _cells(spell: Spell) -> tuple[str, ...]:
    start, end, _, standing = spell
    return clock_text(start), clock_text(end), ns_text(end - start), standing_name(standing)


def _part_of_the_day(shown: list[Spell], spells: list[Spell], line: Decimal) -> Iterator[str]:
    quoted, eligible = _totals(shown)
    yield f"In that time: {_term(quoted)} of {_term(eligible)} eligible seconds quoted"
    quoted, eligible = _totals(spells)
    if eligible:
        yield f"The whole day: {_quotient(quoted, eligible, line)}"


def _quotient(quoted: int, eligible: int, line: Decimal) -> str:
    percent = share(quoted, eligible, line)
    return f"{_term(quoted)} / {_term(eligible)} = {percent}%, against {line:f}%"


def _arithmetic(spells: list[Spell], line: Decimal) -> Iterator[str]:
    quoted = [spell.end - spell.start for spell in spells if spell.standing == Standing.QUOTED]
    eligible = [(spell.start, spell.end) for spell in spells if spell.standing <= Standing.QUOTED]
    quoted_ns, eligible_ns = _totals(spells)
    if not eligible:
        yield "None of it is eligible time."
        return
    stretches = eligible[:1]
    for start, end in eligible[1:]:
        stretches.append((stretches.pop()[0], end) if start == stretches[-1][1] else (start, end))
    spans = " + ".join(f"({clock_text(start)} to {clock_text(end)})" for start, end in stretches)
    terms = " + ".join(_term(ns) for ns in quoted) + " = " if len(quoted) > 1 else ""
    top, bottom = _term(quoted_ns), _term(eligible_ns)
    yield f"Eligible: {spans} = {bottom} seconds"
    yield f"Quoted: {terms}{top} seconds"
    yield _quotient(quoted_ns, eligible_ns, line)


def _term(ns: int) -> str:
    """A term of a sum has no commas, so that the sum can be pasted into a calculator."""
    return ns_text(ns).replace(",", "")
