"""Reads the engine's stored results into the model's terms."""

import csv
import json
from collections import defaultdict
from datetime import date, datetime
from decimal import Decimal

import polars as pl

from .duty import Outcome
from .session import SECOND, trade_date


def read_outcomes(out, emitted):
    updates = read_updates(emitted)
    outcomes = {}
    for folder in sorted(out.glob("????-??-??")):
        today = date.fromisoformat(folder.name)
        stored = json.loads((folder / "verdicts.json").read_text(), parse_float=Decimal)
        outcomes[today] = Outcome(
            read_ledger(folder / "ledger.parquet"),
            unique(verdict(row) for row in stored["verdicts"]),
            stored["findings"],
            dict(updates.pop(today, {})),
        )
    assert not updates, "updates on a date with no results"
    return outcomes


def unique(pairs):
    pairs = list(pairs)
    assert len(dict(pairs)) == len(pairs), "a row is repeated"
    return dict(pairs)


def read_ledger(path):
    columns = ["member", "role", "underlying", "series", "quoted_ns", "eligible_ns"]
    return unique((row[:4], row[4:]) for row in pl.read_parquet(path).select(columns).rows())


def verdict(row):
    quoted, eligible = row["quoted_seconds"] * SECOND, row["eligible_seconds"] * SECOND
    assert abs(row["percent"] - Decimal(100) * quoted / eligible) <= Decimal("0.005")
    assert (row["percent"] >= row["required_percent"]) or row["verdict"] == "fail"
    assert (row["percent"] < row["required_percent"]) or row["verdict"] == "pass"
    return (row["member"], row["role"]), (quoted, eligible, row["required_percent"], row["verdict"])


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
