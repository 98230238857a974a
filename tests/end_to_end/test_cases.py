"""The worked cases, through the installed command."""

import json
import shutil
from decimal import Decimal
from pathlib import Path

import polars as pl
import pytest
from msgspec.structs import replace

from firmquote.gateway import replay

CASES = sorted((Path(__file__).parents[1] / "cases").glob("*/"))
each_case = pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)


def read_json(path):
    return json.loads(path.read_text(), parse_float=Decimal)


@each_case
def test_case_comes_out_exactly(case, firmquote, tmp_path):
    expected, out, emit = read_json(case / "expected.json"), tmp_path / "out", tmp_path / "due.csv"
    emitting = ["--emit", emit] if "updates" in expected else []
    ran = firmquote("replay", case / "session", "--out", out, *emitting)
    assert ran.returncode == expected["exit"], ran.stderr
    assert sorted(folder.name for folder in out.glob("2*")) == list(expected["days"])
    for date, wanted in expected["days"].items():
        day = read_json(out / date / "verdicts.json")
        assert day["findings"] == wanted["findings"]
        for section in {"dissemination", "opening"} & wanted.keys():
            assert day[section]["verdict"] == wanted[section]
        if "verdicts" in wanted:
            rows = zip(day["verdicts"], wanted["verdicts"], strict=True)
            assert [{key: row[key] for key in keys} for row, keys in rows] == wanted["verdicts"]
    if emitting:
        updates = pl.read_csv(emit, infer_schema=False).iter_rows(named=True)
        shown = ["{bid} ({bid_size}) x {ask} ({ask_size})".format(**row) for row in updates]
        assert shown == expected["updates"]


def without_pairing(day):
    """A table has lines, and not the addresses that were paired to make them."""
    return replace(day, notices=tuple(text for text in day.notices if "[lines]" not in text))


@each_case
def test_decoded_events_replay_to_the_same_verdicts(case, firmquote, tmp_path):
    for reference in [*(case / "session").glob("*.csv"), *(case / "session").glob("*.toml")]:
        if reference.name != "directed-orders.csv":
            shutil.copy(reference, tmp_path)
    format = ["jsonl", "csv"][len(case.name) % 2]
    (tmp_path / "events").write_text(
        firmquote("decode", case / "session", "--format", format).stdout
    )
    assert replay(tmp_path) == [without_pairing(day) for day in replay(case / "session")]


def test_the_filings_example_series_by_series(tmp_path):
    replay(CASES[0].with_name("rule-1081-example") / "session", out=tmp_path)
    ledger = pl.read_parquet(tmp_path / "2018-06-14" / "ledger.parquet").filter(underlying="U")
    assert (ledger["quoted_ns"] / 10**9).to_list() == [22810, 18010, 13784, 23105, 0]
    assert (ledger["eligible_ns"] / 10**9).to_list() == [23409, 23397, 22878, 23419, 23412]
