"""Reads the engine's stored results into the model's terms."""

import csv
import json
from collections import Counter, defaultdict
from datetime import date, datetime
from decimal import Decimal

import polars as pl

from .duty import Outcome
from .session import SECOND, trade_date
from .verdicts import Verdict

CAUSES = [
    *("never_quoted", "purged", "exhausted", "too_wide", "undersized", "one_sided", "crossed"),
    *("halt_purged", "disconnected"),
]
TIMES = ["quoted", "eligible", "exempt", "excluded", *CAUSES]
# These sessions lose no message, but their lists may be stale and a class may never open.
LACKS = [
    "series.csv lacks",
    "no open for",
    "the badge of no assigned member",
    "which are in no capture",
    "is nobody's badge",
]
FILES = ["ledger.parquet", "ineligible.parquet"]


def read_outcomes(out, emitted):
    updates = read_updates(emitted) if emitted.exists() else {}
    outcomes = {}
    for folder in sorted(out.glob("????-??-??")):
        today = date.fromisoformat(folder.name)
        stored = json.loads((folder / "verdicts.json").read_text(), parse_float=Decimal)
        outcomes[today] = Outcome(
            read_ledger(folder),
            unique(verdict(row) for row in stored["verdicts"] if is_measured(row)),
            stored["opening"]["verdict"],
            stored["findings"],
            dict(updates.pop(today, {})),
        )
    assert not updates, "updates on a date with no results"
    return outcomes


def unique(pairs):
    pairs = list(pairs)
    assert len(dict(pairs)) == len(pairs), "a row is repeated"
    return dict(pairs)


def read_ledger(folder):
    """Both files as one, less the rows of series that were never open."""
    eligible, ineligible = (read_times(folder / name) for name in FILES)
    in_doubt = pl.read_parquet(folder / FILES[0])[
        "eligible_low_change_ns", "eligible_high_change_ns"
    ]
    assert all(
        times["eligible"] or any(doubt)
        for (_, times), doubt in zip(eligible, in_doubt.rows(), strict=True)
    )
    assert not any(times["eligible"] for _, times in ineligible)
    return {row: times for row, times in unique(eligible + ineligible).items() if times}


def read_times(path):
    return [
        (
            (row["member"], row["role"], row["underlying"], row["series"]),
            Counter({name: row[f"{name}_ns"] for name in TIMES if row[f"{name}_ns"] != 0}),
        )
        for row in pl.read_parquet(path).rows(named=True)
    ]


def is_measured(row):
    """The model has no row for a role with no eligible time. The engine's must be in doubt."""
    assert row["eligible_seconds"] or row["verdict"] == "inconclusive"
    return row["eligible_seconds"] > 0


def verdict(row):
    """The model knows no doubt, so where a list is lacking it gives the verdict as replayed."""
    quoted, eligible = row["quoted_seconds"] * SECOND, row["eligible_seconds"] * SECOND
    covered, needed, counted = (row.get(name) for name in ("covered", "needed", "counted"))
    required, short = row["required_percent"], row.get("classes_short") or 0
    if counted is None:
        assert_rounds(row["percent"], quoted, eligible)
        passes = row["percent"] >= required
    else:
        assert_rounds(row["percent"], covered, counted)
        passes = covered >= needed and not short
        if row["role"] == "specialist":
            assert_rounds(required, needed, counted)
            required = None
    word = "pass" if passes else "fail"
    if "percent_low" in row:
        assert any(words in row["missing"] for words in LACKS), row["missing"]
        assert row["percent_low"] <= row["percent"] <= row["percent_high"]
    assert row["verdict"] == word or (row["verdict"] == "inconclusive" and "percent_low" in row)
    figures = Verdict(quoted, eligible, required, word, covered, needed, counted, short)
    return (row["member"], row["role"]), figures


def assert_rounds(percent, part, whole):
    assert abs(percent - Decimal(100) * part / whole) <= Decimal("0.005"), (percent, part, whole)


def read_updates(path):
    """By trade date, then by series."""
    updates = defaultdict(lambda: defaultdict(list))
    with path.open(newline="") as file:
        for row in csv.DictReader(file):
            assert row["kind"] == "disseminated"
            when = nanoseconds(row["time"])
            quote = [Decimal(row[name]) for name in ("bid", "bid_size", "ask", "ask_size")]
            updates[trade_date(when)][row["series"]].append((when, *quote))
    return updates


def nanoseconds(text):
    """datetime keeps only microseconds, so the fraction is read apart."""
    whole = int(datetime.fromisoformat(text).replace(microsecond=0).timestamp())
    _, _, rest = text.partition(".")
    digits = rest[: len(rest) - len(rest.lstrip("0123456789"))]
    return whole * SECOND + int(digits.ljust(9, "0"))
