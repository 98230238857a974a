"""Whether a stored day agrees with itself.

A fresh replay may rightly differ from what an earlier release stored. An edit to one of the stored
files must not be able to pass for such a correction.
"""

import re
from collections import Counter
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from pathlib import Path

import polars as pl

from firmquote.configs.errors import InputError, UsageError
from firmquote.replay.duty.formula import Formula
from firmquote.replay.duty.formulas import formula_of
from firmquote.replay.text import seconds, some_of
from firmquote.replay.verdicts import Day, Verdict
from ..report.terms import read_terms
from .files import (
    FINDINGS,
    LEDGER,
    UNREADABLE,
    VERDICTS,
    VERDICTS_CSV,
    csv_rows,
    read_day,
    read_manifest,
    verdicts_csv,
)
from .kinds import FAULTS, UNVERIFIABLE

IN_DOUBT = pl.selectors.matches("^doubtful_|^eligible_(low|high)_change_ns$")


def contradictions(out: Path, when: date) -> list[str]:
    try:
        return list(_contradictions(out, when))
    except (InputError, UsageError, AssertionError, *UNREADABLE):
        return ["its files cannot all be read"]


def _contradictions(out: Path, when: date) -> Iterator[str]:
    folder, day, manifest = out / str(when), read_day(out, when), read_manifest(out, when)
    if _cells((folder / VERDICTS_CSV).read_bytes()) != _cells(verdicts_csv(day)):
        yield f"{VERDICTS_CSV} does not have the rows of {VERDICTS}"
    listed = Counter(row["kind"] for row in csv_rows((folder / FINDINGS).read_bytes()))
    del listed["capped"]
    most = manifest.settings["max_findings"]
    if listed != Counter({kind: min(count, most) for kind, count in day.findings.items()}):
        yield f"{FINDINGS} does not have the counts of {VERDICTS}"
    ledger, terms = pl.read_parquet((folder / LEDGER).read_bytes()), read_terms(out, manifest)
    # The first release had no doubt but what its ledger and its findings show.
    has_basis = "eligible_low_change_ns" in ledger.columns
    follows = _follows_from_bounds if has_basis else _follows_from_ledger
    yield from _sections(day, has_basis)
    parts = ledger.partition_by("member", "role", as_dict=True)
    unfounded = []
    for row in day.verdicts:
        part = parts.pop((row.member, row.role), ledger.clear())
        if not (_adds_up(row, part) and follows(row, part, formula_of(row.role, terms))):
            unfounded.append(f"{row.member} {row.role}")
    unfounded += [f"{key[0]} {key[1]}" for key, part in parts.items() if part["eligible_ns"].max()]
    if unfounded:
        yield f"the verdict of {some_of(unfounded)} does not follow from {LEDGER}"


def _cells(table: bytes) -> list[dict[str, object]]:
    """Numbers are compared by value, and an empty cell is the same as none."""
    number = re.compile(r"-?[0-9]+(\.[0-9]+)?").fullmatch
    return [
        {name: Decimal(cell) if number(cell) else cell for name, cell in row.items() if cell}
        for row in csv_rows(table)
    ]


def _sections(day: Day, has_basis: bool) -> Iterator[str]:
    for name, part in (("dissemination", day.dissemination), ("opening", day.opening)):
        if not FAULTS[name].isdisjoint(day.findings):
            allowed = {"fail"}
        elif name == "opening":
            allowed = {"pass" if day.opening.judged else "not_checked"}
        elif UNVERIFIABLE in day.findings:
            allowed = {"inconclusive"}
        else:
            allowed = {"pass" if day.dissemination.captured else "not_checked"}
        if has_basis and part.missing:
            allowed.add("inconclusive")
        if part.verdict not in allowed:
            yield f"the {name} verdict does not follow from the findings"


def _adds_up(row: Verdict, ledger: pl.DataFrame) -> bool:
    totals = ledger.select(pl.col("quoted_ns", "eligible_ns").cast(pl.Int128).sum()).row(0)
    return tuple(map(seconds, totals)) == (row.quoted_seconds, row.eligible_seconds)


def _follows_from_ledger(row: Verdict, ledger: pl.DataFrame, formula: Formula) -> bool:
    quoted = pl.col("quoted_ns")
    figure, low, high = (
        formula.judge(ledger.with_columns(time))
        for time in (
            quoted,
            quoted - pl.col("doubtful_quoted_ns"),
            quoted + pl.col("doubtful_unquoted_ns"),
        )
    )
    if not (figure and low and high):
        return False
    outcome = figure.verdict if low.verdict == high.verdict else "inconclusive"
    bounds = (low.percent, high.percent) if _has_doubt(ledger) else (None, None)
    return (row.verdict, row.percent, row.percent_low, row.percent_high) == (
        outcome,
        figure.percent,
        *bounds,
    )


def _follows_from_bounds(row: Verdict, ledger: pl.DataFrame, formula: Formula) -> bool:
    """What is missing may have forced the bounds, so they are taken as stored."""
    figure, low, high = formula.judge(ledger), row.percent_low, row.percent_high
    if row.percent != (figure.percent if figure else 0) or (low is None and _has_doubt(ledger)):
        return False
    if row.verdict == "inconclusive":
        return bool(row.settled_by)
    if row.verdict == "not_checked":  # The rulebook judges by the month alone.
        return bool(figure)
    if not figure or row.verdict != figure.verdict:
        return False
    if low is None or high is None or row.score.unit:  # What a count needs may move with doubt.
        return True
    return low >= row.required_percent if row.verdict == "pass" else high < row.required_percent


def _has_doubt(ledger: pl.DataFrame) -> bool:
    return any(ledger.select((IN_DOUBT != 0).any()).row(0))
