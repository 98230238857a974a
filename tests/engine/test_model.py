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
from itertools import pairwise
from pathlib import Path
from random import Random

import pytest
from model import opening, updates
from model.duty import judge
from model.fix_logs import write_fix_logs
from model.random_session import random_session
from model.results import CAUSES, TIMES, read_outcomes
from model.session import (
    EARLY_CLOSES,
    RULEBOOK,
    RULEBOOKS,
    SECOND,
    Event,
    Series,
    Session,
    instant,
    trade_date,
)
from model.tables import REFERENCE_FILES, write_tables

from firmquote.gateway import replay
from firmquote.gateway.inputs.captures import read

SEEDS = range(int(os.environ.get("FIRMQUOTE_MODEL_SEEDS", "32")))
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


def replayed(seed, folder, into):
    into.mkdir()
    mitigates = modelled(seed)[0].setting("mitigation_percent") is not None
    replay(folder, out=into / "results", emit=into / "updates.csv" if mitigates else None)
    return into


def assert_agrees(into, expected):
    outcomes = read_outcomes(into / "results", into / "updates.csv")
    assert list(outcomes) == list(expected)
    for today, outcome in outcomes.items():
        assert outcome.findings == expected[today].findings, today
        assert outcome.ledger == expected[today].ledger, today
        assert outcome.verdicts == expected[today].verdicts, today
        assert outcome.opening == expected[today].opening, today
        assert outcome.updates == expected[today].updates, today


def stored_bytes(into):
    return {path.relative_to(into): path.read_bytes() for path in into.rglob("*") if path.is_file()}


@pytest.mark.parametrize("seed", SEEDS)
def test_engine_agrees_with_the_model(seed, tmp_path):
    form = list(WRITERS)[seed // len(RULEBOOKS) % len(WRITERS)]  # each rulebook in each form
    into = replayed(seed, written(seed, form, tmp_path), tmp_path / "replayed")
    assert_agrees(into, modelled(seed)[1])


@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.parametrize("seed", SEEDS[6::32])
def test_other_batches_change_no_stored_byte(seed, form, tmp_path, monkeypatch):
    folder = written(seed, form, tmp_path)
    usual = stored_bytes(replayed(seed, folder, tmp_path / "usual"))
    assert any(path.name == "ledger.parquet" for path in usual)
    for name, size in [("BATCH_EVENTS", 1), ("BATCH_EVENTS", 2 + seed % 7), ("CHUNK_BYTES", 251)]:
        with monkeypatch.context() as patch:
            patch.setattr(read, name, size)
            assert stored_bytes(replayed(seed, folder, tmp_path / f"{name}-{size}")) == usual, name


@pytest.mark.parametrize(("form", "table"), [("fix", "jsonl"), ("fix", "csv"), ("tables", "jsonl")])
@pytest.mark.parametrize("seed", SEEDS[1::32])
def test_decoded_events_replay_to_the_same_results(seed, form, table, tmp_path):
    folder = written(seed, form, tmp_path)
    command = [Path(sys.executable).with_name("firmquote"), "decode", folder, "--format", table]
    decoded = subprocess.run(command, capture_output=True, check=True).stdout
    for path in folder.iterdir():
        if path.stem not in [*REFERENCE_FILES, "session"]:
            path.unlink()
    (folder / f"decoded.{table}").write_bytes(decoded)
    assert_agrees(replayed(seed, folder, tmp_path / "replayed"), modelled(seed)[1])


def matters(change):
    """Would some session come out otherwise, were it changed in this way?"""
    changed = ((change(session), session, outcome) for session, outcome in map(modelled, SEEDS))
    return any(new != old and judge(new) != outcome for new, old, outcome in changed)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_event_bears_on_some_result(kind):
    assert matters(lambda s: replace(s, events=[e for e in s.events if e.kind != kind]))


def test_rejections_bear_on_some_result():
    assert matters(lambda s: replace(s, events=[replace(e, rejected=False) for e in s.events]))


@pytest.mark.parametrize("name", RULEBOOK)
def test_every_setting_bears_on_some_result(name):
    assert matters(
        lambda s: replace(s, overrides={k: v for k, v in s.overrides.items() if k != name})
    )


@pytest.mark.parametrize(("rulebook", "other"), list(pairwise(RULEBOOKS)))
def test_every_rulebook_bears_on_some_result(rulebook, other):
    assert matters(lambda s: replace(s, rulebook=other) if is_plain(s, rulebook) else s)


def is_plain(session, rulebook):
    return session.rulebook == rulebook and not session.overrides


@pytest.mark.parametrize("column", ["intraday_width", "opening_multiplier"])
def test_every_kind_of_relief_bears_on_some_result(column):
    assert matters(lambda s: replace(s, relief=[row | {column: None} for row in s.relief]))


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
    assert {kind for day in days for kind in day.findings} - {"unverifiable"} == {
        *("one_sided", "crossed", "undersized", "too_wide", "overfill", "unassigned"),
        *("opened_early", "opened_without_valid_width", "specialist_absent"),
    }
    rows = [(role, row) for day in days for (_, role), row in day.verdicts.items()]
    assert {(role, row.verdict, row.needed is None) for role, row in rows} == {
        (role, verdict, by_seconds)
        for role in ("specialist", "directed", "market_maker")
        for verdict in ("pass", "fail")
        for by_seconds in (True, False)
    }
    assert {day.opening for day in days} >= {"pass", "fail", "not_checked"}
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


def modelled_days():
    return [day for seed in SEEDS for day in modelled(seed)[1].values()]


def test_sessions_reach_every_cause_and_the_causes_add_up():
    rows = [times for day in modelled_days() for times in day.ledger.values()]
    assert {name for times in rows for name in times} == set(TIMES)
    assert any(not times["eligible"] for times in rows)
    for times in rows:
        assert times["quoted"] + sum(times[cause] for cause in CAUSES) == times["eligible"]


def calls_of(module, name, monkeypatch):
    """The arguments and result of each call that the sessions make of one of the model's rules."""
    calls, rule = [], getattr(module, name)

    def noted(*arguments):
        calls.append((*arguments, rule(*arguments)))
        return calls[-1][-1]

    monkeypatch.setattr(module, name, noted)
    for seed in SEEDS:
        judge(modelled(seed)[0])
    return calls


def test_sessions_reach_every_way_to_open(monkeypatch):
    calls = calls_of(opening, "way_to_open", monkeypatch)
    assert {call[-1] for call in calls} == {"specialist", "two badges", "one badge", None}
    assert (False, 1, False, None) in calls


def test_sessions_reach_every_clause_of_the_older_decrement(monkeypatch):
    reached = set()
    for step, bid, ask, sent in calls_of(updates, "decremented", monkeypatch):
        if (step.bid.price, step.ask.price) != (bid.price, ask.price):
            reached.add("a price moved")
        elif step.traded["buy"] >= bid.size > 0 or step.traded["sell"] >= ask.size > 0:
            reached.add("all that was shown traded")
        elif tuple(sent) != (step.bid, step.ask):
            reached.add("not the top")
        if len(step.traded) == 2:
            reached.add("both sides traded")
    assert reached == {
        *("a price moved", "all that was shown traded", "not the top", "both sides traded")
    }


def test_each_clause_of_the_older_directed_duty_fails_some_member_alone():
    rows = [
        row
        for day in modelled_days()
        for (_, role), row in day.verdicts.items()
        if role == "directed" and row.needed is not None
    ]
    assert any(row.covered >= row.needed and row.classes_short for row in rows)
    assert any(row.covered < row.needed and not row.classes_short for row in rows)


@pytest.mark.parametrize(
    ("rulebook", "bought", "sent"),
    [
        ("phlx-1081", (4, 1), []),
        ("phlx-1081", (5, 1), [(105, 99)]),
        ("phlx-xl", (4, 1), [(100, 95)]),
        ("phlx-xl", (5, 1), [(100, 94)]),
    ],
)
def test_model_gives_the_filings_mitigation_example(rulebook, bought, sent):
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
    outcome = judge(Session(events, None, None, [], [], [], [], [], {}, rulebook))[today]
    assert [(update[2], update[4]) for update in outcome.updates[str(series)]] == [
        (100, 100),
        *sent,
    ]
    assert outcome.verdicts["MM1", "market_maker"][:3] == (21_600 * SECOND, 23_400 * SECOND, 60)


def test_model_imports_nothing_of_the_product():
    imported = set()
    for path in (Path(__file__).parents[1] / "model").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module or "")
    assert "simplefix" in imported
    assert not any(name.startswith("firmquote") for name in imported)
