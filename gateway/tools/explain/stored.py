"""Finding what to explain in a results folder."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import polars as pl
from rich.console import RenderableType

from firmquote.configs.errors import InputError, UsageError, suggestion
from firmquote.replay.engine.passes import Scope
from ...drivers.batch.replayer import Progress, Replayer
from ...inputs.moments import WHOLE_DAY, Span
from ...logs import printable
from ...outputs.basis import unjudged_note
from ...outputs.results.files import INELIGIBLE, LEDGER, read_day, read_manifest, require_stored
from ...outputs.results.origin import Origins, stored_settings
from ...outputs.terminal import basis_lines, remarks
from ...outputs.unquoted import worst_stretches
from ..selection import series_named
from .member import MOST_ROWS, explain_role
from .series import explain_series
from .timeline import timeline


@dataclass(frozen=True, kw_only=True)
class Question:
    out: Path
    date: date
    member: str | None
    span: Span = WHOLE_DAY


def of_member(question: Question) -> Iterator[RenderableType]:
    assert question.member is not None
    require_stored(question.out, question.date)
    ledger, day = _ledger(question), read_day(question.out, question.date)
    settings = stored_settings(read_manifest(question.out, question.date))
    verdicts = [row for row in day.verdicts if row.member == question.member]
    if day.missing:
        yield printable(unjudged_note(day))
    elif not verdicts:
        yield f"{printable(question.member)} has no eligible time: all of it is exempt or excluded."
    stretches = worst_stretches(question.out / str(question.date), MOST_ROWS)
    for verdict in verdicts:
        worst = stretches[verdict.member, verdict.role]
        yield from explain_role(verdict, ledger.filter(role=verdict.role), worst, settings)
    yield from remarks(day)


def of_series(
    question: Question, series: str, session: Path | None, progress: Progress, *, every_quote: bool
) -> list[RenderableType]:
    symbol, member = series_named(series), question.member
    require_stored(question.out, question.date)
    rows = _ledger(question).filter(series=symbol).sort("role") if member else pl.DataFrame()
    if member and not len(rows):
        raise UsageError(
            f"--series: {member} has no time in {symbol} on {question.date}; name a listed series "
            "that opened, in a class where the member is assigned, or leave out --member"
        )
    manifest = read_manifest(question.out, question.date)
    replay = Replayer(
        Origins(question.out, session).inputs(manifest), stored_settings(manifest), progress
    )
    catalog = replay.setup.catalog
    number = catalog.series_numbers(pl.Series([symbol]))
    symbol = catalog.symbols(number).item()  # as the series list spells its root
    scope = Scope(
        stored_directed=lambda _after, _before: manifest.directed_before,
        dates={question.date},
        traced=(member, symbol) if member else None,
        followed=int(number[0]),
    )
    (result,) = replay.results(scope)
    if (
        number[0] not in result.followed["series"]
        and symbol not in result.market.accounted["series"]
    ):
        raise UsageError(
            f"--series: nothing names {symbol} on {question.date}; check the symbol and the date"
        )
    day = read_day(question.out, question.date)
    return [
        *timeline(result, symbol, member, question.span, in_full=every_quote),
        *explain_series(result.trace, rows, result.market, question.span),
        *basis_lines([row for row in day.verdicts if row.member == member], ()),
        *remarks(day),
    ]


def _ledger(question: Question) -> pl.DataFrame:
    assert question.member is not None
    folder = question.out / str(question.date)
    try:
        whole = pl.scan_parquet(
            [folder / LEDGER, folder / INELIGIBLE], glob=False, hive_partitioning=False
        )
        own = whole.filter(member=question.member).collect()
    except pl.exceptions.PolarsError:
        raise InputError(f"{folder}: its ledger cannot be read; replay that day again") from None
    day = read_day(question.out, question.date)
    judged = {row.member for row in day.verdicts}  # A verdict may have no ledger rows.
    if not (len(own) or question.member in judged or day.missing):
        members = sorted({*judged, *whole.select(pl.col("member").unique()).collect().to_series()})
        cure = suggestion(question.member, members) if members else "no member is judged"
        raise UsageError(f"--member: {question.member!r} is not judged on {question.date}; {cure}")
    return own
