"""The months of a results folder: reading its days, and adding them up."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from decimal import Decimal
from itertools import groupby, pairwise
from pathlib import Path
from typing import NamedTuple

from firmquote.configs.errors import InputError
from firmquote.replay.duty.month import (
    Judged,
    Month,
    StoredDay,
    Total,
    Unsettled,
    totals,
    violations,
)
from firmquote.replay.market.calendar import months_after
from firmquote.replay.text import counted, some_of
from firmquote.replay.verdicts import Day
from ..inputs.trading_days import trade_dates, trade_day
from ..outputs.report.terms import read_terms
from ..outputs.results.files import VERDICTS, month_report, read_day, read_manifest
from ..outputs.results.manifest import Manifest, sha256
from ..outputs.results.store import is_stale


class ReadDay(NamedTuple):
    judged: Judged
    stored: StoredDay
    manifest: Manifest


def read_stored(out: Path, when: date) -> ReadDay:
    day, manifest = read_day(out, when), read_manifest(out, when)
    if other := {day.date, manifest.date} - {when}:
        raise InputError(f"{out / str(when)}: it holds the result of {min(other)}; move it away")
    stored = StoredDay(
        date=when,
        rulebook=day.rulebook,
        dissemination=day.dissemination.verdict,
        opening=day.opening.verdict,
        assumptions=len(day.assumptions),
        notices=len(day.notices),
        version=manifest.version,
        sha256=sha256(out / str(when) / VERDICTS),
        stated=day.stated,
        unsettled=dict(_unsettled(day)),
    )
    return ReadDay(Judged(day, read_terms(out, manifest)), stored, manifest)


def _unsettled(day: Day) -> Iterator[tuple[str, Unsettled]]:
    parts = {day.dissemination.verdict, day.opening.verdict, *(row.verdict for row in day.verdicts)}
    if day.missing or day.outcomes != parts:  # Damage too may have left nothing to judge.
        yield "day", Unsettled(day.date, day.missing, day.settled_by)
    for name, part in (("dissemination", day.dissemination), ("opening", day.opening)):
        if part.verdict == "inconclusive":
            yield name, Unsettled(day.date, part.missing, part.settled_by)


def months_of(days: Sequence[ReadDay], fines: Sequence[Decimal]) -> Iterator[Month]:
    stale = [b.stored.date for a, b in pairwise(days) if is_stale(b.manifest, a.manifest)]
    span = trade_dates(days[0].stored.date, days[-1].stored.date)
    candidates = violations([day.judged for day in days], span, fines)
    counting = [day.stored for day in days if day.judged.terms.minor_violations]
    for first, group in groupby(days, lambda day: day.stored.date.replace(day=1)):
        own, last = list(group), months_after(first, 1) - timedelta(days=1)
        dates = {day.stored.date for day in own}
        verdicts = totals([day.judged for day in own])
        counts = any(day.date in dates for day in counting)
        notices = [*_on_adding_up(own, verdicts), *(_on_violations(counting) if counts else ())]
        notices += [
            f"{day} started from another directed state than the day before it left; replay it."
            for day in stale
            if day in dates
        ]
        if fines and not counts:
            notices.append("--fines is not used: no rulebook of this month has minor_violations.")
        yield Month(
            month=f"{first:%Y-%m}",
            report=month_report(first),
            verdicts=verdicts,
            violations=[found for found in candidates if found.date in dates] if counts else None,
            days=[day.stored for day in own],
            missing_days=[day for day in trade_dates(first, last) if day not in dates],
            unjudged_days=[day.stored.date for day in own if "day" in day.stored.unsettled],
            notices=notices,
        )


def _on_adding_up(days: list[ReadDay], verdicts: list[Total]) -> Iterator[str]:
    rulebooks = sorted({day.stored.rulebook for day in days})
    if len(rulebooks) > 1:
        yield f"Days under different rulebooks are added up apart: {', '.join(rulebooks)}."
    rows = Counter((total.rulebook, total.member, total.role) for total in verdicts)
    if split := sorted({member for (_, member, _), count in rows.items() if count > 1}):
        yield f"The requirement changed, and each has its own row, for {some_of(split)}."
    for rulebook in rulebooks:
        first, *rest = (day.manifest.settings for day in days if day.stored.rulebook == rulebook)
        keys = {key for other in rest for key in first | other if first.get(key) != other.get(key)}
        if keys:
            yield f"The days under {rulebook} differ in these settings: {', '.join(sorted(keys))}."
    if closed := [str(d.stored.date) for d in days if not trade_day(d.stored.date).is_trading_day]:
        yield f"Counted, though the calendar has no trading then: {', '.join(closed)}."
    if assuming := sum(day.stored.assumptions > 0 for day in days):
        yield f"Assumptions were made on {counted(assuming, 'day')}; each day's report lists them."


def _on_violations(counting: list[StoredDay]) -> Iterator[str]:
    yield (
        f"Violations are counted from {counting[0].date}, the first day stored under such a rule. "
        "Any before it would raise the numbers, and may raise the fines."
    )
    if len(rulebooks := sorted({day.rulebook for day in counting})) > 1:
        yield f"Violations are counted apart under each of {', '.join(rulebooks)}."
