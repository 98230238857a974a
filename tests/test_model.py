"""The engine against a plain model of the rules, on seeded synthetic sessions.

FIRMQUOTE_MODEL_SEEDS=500 runs more sessions than the default.
"""

import ast
import os
import subprocess
import sys
from dataclasses import replace
from datetime import date
from decimal import Decimal
from functools import cache
from pathlib import Path
from random import Random

import pytest
from model.duty import judge
from model.fix_logs import write_fix_logs
from model.random_session import random_session
from model.results import read_outcomes
from model.session import (
    EARLY_CLOSES,
    RULEBOOK,
    SECOND,
    Event,
    Series,
    Session,
    instant,
    trade_date,
)
from model.tables import REFERENCE_FILES, write_tables

from firmquote.gateway import replay
from firmquote.gateway.captures import reading

SEEDS = range(int(os.environ.get("FIRMQUOTE_MODEL_SEEDS", "24")))
WRITERS = {"tables": write_tables, "fix": write_fix_logs}
KINDS = [
    *("quote", "purge", "fill", "order", "open", "halt", "close", "resume", "underlying"),
    *("directed", "undirected", "listing", "disconnect"),
]


@cache
def modelled(seed):
    session = random_session(seed)
    return session, judge(session)


def written(seed, form, tmp_path):
    WRITERS[form](modelled(seed)[0], tmp_path / "session", Random(seed))
    return tmp_path / "session"


def replayed(folder, into):
    into.mkdir()
    replay(folder, out=into / "results", emit=into / "updates.csv")
    return into


def assert_agrees(into, expected):
    outcomes = read_outcomes(into / "results", into / "updates.csv")
    assert list(outcomes) == list(expected)
    for today, outcome in outcomes.items():
        assert outcome.findings == expected[today].findings, today
        assert outcome.ledger == expected[today].ledger, today
        assert outcome.verdicts == expected[today].verdicts, today
        assert outcome.updates == expected[today].updates, today


def stored_bytes(into):
    return {path.relative_to(into): path.read_bytes() for path in into.rglob("*") if path.is_file()}


@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.parametrize("seed", SEEDS)
def test_engine_agrees_with_the_model(seed, form, tmp_path):
    into = replayed(written(seed, form, tmp_path), tmp_path / "replayed")
    assert_agrees(into, modelled(seed)[1])


@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.parametrize("seed", SEEDS[6::24])
def test_other_batches_change_no_stored_byte(seed, form, tmp_path, monkeypatch):
    folder = written(seed, form, tmp_path)
    usual = stored_bytes(replayed(folder, tmp_path / "usual"))
    assert any(path.name == "ledger.parquet" for path in usual)
    for name, size in [("BATCH_EVENTS", 1), ("BATCH_EVENTS", 2 + seed % 7), ("CHUNK_BYTES", 251)]:
        with monkeypatch.context() as patch:
            patch.setattr(reading, name, size)
            assert stored_bytes(replayed(folder, tmp_path / f"{name}-{size}")) == usual, name


@pytest.mark.parametrize(("form", "table"), [("fix", "jsonl"), ("fix", "csv"), ("tables", "jsonl")])
@pytest.mark.parametrize("seed", SEEDS[1::24])
def test_decoded_events_replay_to_the_same_results(seed, form, table, tmp_path):
    folder = written(seed, form, tmp_path)
    command = [Path(sys.executable).with_name("firmquote"), "decode", folder, "--format", table]
    decoded = subprocess.run(command, capture_output=True, check=True).stdout
    for path in folder.iterdir():
        if path.stem not in [*REFERENCE_FILES, "session"]:
            path.unlink()
    (folder / f"decoded.{table}").write_bytes(decoded)
    assert_agrees(replayed(folder, tmp_path / "replayed"), modelled(seed)[1])


def matters(change):
    """Would some session come out otherwise, were it changed in this way?"""
    return any(judge(change(session)) != outcome for session, outcome in map(modelled, SEEDS))


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_event_bears_on_some_result(kind):
    assert matters(lambda s: replace(s, events=[e for e in s.events if e.kind != kind]))


def test_rejections_bear_on_some_result():
    assert matters(lambda s: replace(s, events=[replace(e, rejected=False) for e in s.events]))


@pytest.mark.parametrize("name", RULEBOOK)
def test_every_setting_bears_on_some_result(name):
    assert matters(lambda s: replace(s, overrides=s.overrides | {name: RULEBOOK[name]}))


@pytest.mark.parametrize("name", REFERENCE_FILES)
def test_every_reference_file_bears_on_some_result(name):
    absent = None if name in ("series", "assignments") else []
    assert matters(lambda s: replace(s, **{name: absent}))


@pytest.mark.parametrize("column", ["min_size", "mitigation_percent", "tick", "closes", "kind"])
def test_every_term_of_a_class_bears_on_some_result(column):
    assert matters(lambda s: replace(s, classes=[row | {column: None} for row in s.classes]))


def test_sessions_reach_every_finding_verdict_and_kind_of_day():
    sessions, outcomes = zip(*map(modelled, SEEDS), strict=True)
    days = [day for outcome in outcomes for day in outcome.values()]
    assert {kind for day in days for kind in day.findings} == {
        *("one_sided", "crossed", "undersized", "too_wide", "overfill", "unassigned")
    }
    assert {(role, row[-1]) for day in days for (_, role), row in day.verdicts.items()} == {
        (role, verdict)
        for role in ("specialist", "directed", "market_maker")
        for verdict in ("pass", "fail")
    }
    assert {len(outcome) for outcome in outcomes} == {1, 2, 3}
    assert any(EARLY_CLOSES.intersection(outcome) for outcome in outcomes)
    assert any(session.series is None for session in sessions)
    assert any(session.assignments is None for session in sessions)
    kinds_by_day = [
        {event.kind for event in session.events if trade_date(event.time) == today}
        for session, outcome in zip(sessions, outcomes, strict=True)
        for today in outcome
    ]
    assert any("open" not in kinds for kinds in kinds_by_day)
    assert any("close" not in kinds for kinds in kinds_by_day)


@pytest.mark.parametrize(("bought", "sent"), [((4, 1), []), ((5, 1), [(105, 99)])])
def test_model_gives_the_filings_mitigation_example(bought, sent):
    today = date(2018, 6, 14)
    series = Series("XYZ", date(2018, 7, 20), "C", Decimal(50))
    ten, bid, ask = instant(today, "10:00"), Decimal("1.00"), Decimal("1.10")
    events = [
        Event(ten, "quote", "", series, None, "MM1", bid, 100, ask, 100),
        Event(ten + 1, "quote", "", series, None, "MM2", bid, 5, ask, 5),
        *(
            Event(ten + 2, "fill", "", series, badge=badge, side="sell", price=ask, size=size)
            for badge, size in zip(("MM1", "MM2"), bought, strict=True)
        ),
    ]
    outcome = judge(Session(events, None, None, [], [], [], [], [], {}))[today]
    assert [(update[2], update[4]) for update in outcome.updates[str(series)]] == [
        (100, 100),
        *sent,
    ]
    assert outcome.verdicts["MM1", "market_maker"] == (21_600 * SECOND, 23_400 * SECOND, 60, "pass")


def test_model_imports_nothing_of_the_product():
    imported = set()
    for path in Path(__file__).with_name("model").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module or "")
    assert "simplefix" in imported
    assert not any(name.startswith("firmquote") for name in imported)
