"""One member in one series: its timeline, and the arithmetic as the filing lays it out."""

from collections.abc import Iterator
from decimal import Decimal
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import polars as pl
from rich.console import RenderableType

from firmquote.codecs.events import ASK, BID, NO_SOURCE, NONE, Kind
from firmquote.codecs.jit import Record, Rows
from firmquote.configs.errors import InputError
from firmquote.replay.book.state import Action, Standing
from firmquote.replay.book.trace import CAPTURED
from firmquote.replay.duty.formulas import formula_of
from firmquote.replay.market.calendar import clock_text
from firmquote.replay.market.market import Market
from firmquote.replay.market.setup import Setup
from firmquote.replay.text import dollars, quote_text, seconds
from ...outputs.phrases import CAUSE_NAMES
from ...outputs.terminal import heading, table
from .member import share

_BY_THE_CLOCK = {
    Action.OPEN: "open (assumed)",
    Action.CLOSE: "close (scheduled)",
    Action.EXCLUDE: "an exclusion starts",
    Action.INCLUDE: "an exclusion ends",
    Action.DIRECT: "directed (carried over, or directed.csv)",
    Action.UNDIRECT: "no longer directed (directed.csv)",
}
_LONGEST_RUN = 6  # of requotes that change nothing, shown in full


class Spell(NamedTuple):
    start: int
    end: int
    role: int
    standing: Standing


def explain_series(
    trace: Rows, ledger: pl.DataFrame, market: Market, *, every_quote: bool
) -> Iterator[RenderableType]:
    yield heading(f"{ledger['member'][0]} in {ledger['series'][0]} (New York time)")
    setup = market.setup
    headings = ("Time", "Badge", "Event", "Then", "File", ">Offset")
    yield table(headings, _timeline(trace, setup, every_quote))
    spells = list(_spells(trace))
    for row in ledger.iter_rows(named=True):
        own = [spell for spell in spells if spell.role == market.role_number(row["role"])]
        yield heading(f"The arithmetic, as {row['role']}")
        yield from _arithmetic(
            own,
            row["quoted_ns"],
            row["eligible_ns"],
            formula_of(row["role"], setup.settings).line_percent,
        )
        yield from _set_aside(row, own, market)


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


def _standing_name(standing: int) -> str:
    name = Standing(standing).name.lower()
    return CAUSE_NAMES.get(f"{name}_ns", name)


def _timeline(trace: Rows, setup: Setup, every_quote: bool) -> Iterator[tuple[str, ...]]:
    def sameness(row: Record) -> tuple[int, ...]:
        return row["event"]["kind"], row["action"], row["standing"], row["quote_standing"]

    for (kind, *_), group in groupby(trace, sameness):
        rows = list(group)
        if kind == Kind.QUOTE and len(rows) > _LONGEST_RUN and not every_quote:
            yield _line(rows[0], setup)
            yield "", "", f"... {len(rows) - 2:,} more quotes; --all shows them", "", "", ""
            rows = rows[-1:]
        yield from (_line(row, setup) for row in rows)


def _line(row: Record, setup: Setup) -> tuple[str, ...]:
    event = row["event"]
    then = _standing_name(row["standing"]) if row["running"] else "not open"
    place = (
        ("", "")
        if event["source"] == NO_SOURCE
        else (setup.sources[event["source"]], str(event["offset"]))
    )
    when = clock_text(int(event["time"]))
    if row["action"] == Action.DIRECT and when == "23:59:59.999999999":
        when = "start of day"
    what = _event_text(row) if row["action"] == CAPTURED else _BY_THE_CLOCK[row["action"]]
    return when, setup.catalog.name(event["badge"]), what, then, *place


def _event_text(row: Record) -> str:
    def sides(quote: Record) -> str:
        price, size = quote["price"], quote["size"].clip(0)
        return quote_text((price[BID], size[BID], price[ASK], size[ASK]))

    event = row["event"]
    kind, side = Kind(event["kind"]), event["side"]
    if kind == Kind.QUOTE and not row["size"].any():
        return "cancel"
    if kind == Kind.QUOTE:
        is_legal = row["quote_standing"] == Standing.QUOTED
        return f"quote {sides(row)}" + (
            "" if is_legal else f", {_standing_name(row['quote_standing'])}"
        )
    if kind == Kind.REJECTED:
        return f"rejected quote {sides(event)}"
    if kind == Kind.FILL:
        trade = f"{'buys' if side == BID else 'sells'} {event['size'][side]}"
        return f"fill: {trade} at {dollars(event['price'][side])}, leaving {sides(row)}"
    if event["series"] != NONE or kind in (Kind.DISCONNECT, Kind.DIRECTED, Kind.UNDIRECTED):
        return kind.name.lower()
    return f"{kind.name.lower()} of {'the class' if event['underlying'] else 'everything'}"


def _spells(trace: Rows) -> Iterator[Spell]:
    """The open time, cut wherever the standing or the role changes."""
    states = trace[["running", "role", "standing"]].tolist()
    changes = [at for at, state in enumerate(states) if at == 0 or state != states[at - 1]]
    for first, following in pairwise(changes):
        running, role, standing = states[first]
        start, end = (int(trace["event"]["time"][at]) for at in (first, following))
        if running and end > start:
            yield Spell(start, end, role, Standing(standing))


def _arithmetic(
    spells: list[Spell], quoted_ns: int, eligible_ns: int, line: Decimal
) -> Iterator[RenderableType]:
    quoted = [spell.end - spell.start for spell in spells if spell.standing == Standing.QUOTED]
    eligible = [(spell.start, spell.end) for spell in spells if spell.standing <= Standing.QUOTED]
    if (sum(quoted), sum(end - start for start, end in eligible)) != (quoted_ns, eligible_ns):
        raise InputError("the stored ledger differs from a fresh replay; replay the day again")
    rows = [
        (clock_text(start), clock_text(end), f"{seconds(end - start):,f}", _standing_name(standing))
        for start, end, _, standing in spells
    ]
    yield table(("From", "To", ">Seconds", "Standing"), rows)
    if not eligible:
        yield "None of it is eligible time."
        return
    stretches = eligible[:1]
    for start, end in eligible[1:]:
        stretches.append((stretches.pop()[0], end) if start == stretches[-1][1] else (start, end))
    spans = " + ".join(f"({clock_text(start)} to {clock_text(end)})" for start, end in stretches)
    terms = " + ".join(f"{seconds(ns):f}" for ns in quoted) + " = " if len(quoted) > 1 else ""
    top, bottom = f"{seconds(quoted_ns):f}", f"{seconds(eligible_ns):f}"
    yield f"Eligible: {spans} = {bottom} seconds"
    yield f"Quoted: {terms}{top} seconds"
    yield f"{top} / {bottom} = {share(quoted_ns, eligible_ns, line)}%, against {line:f}%"
