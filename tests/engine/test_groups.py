"""A day cut into groups of classes stores the bytes that one process stores."""

from pathlib import Path
from random import Random

import pytest
from model.fix_logs import write_fix_logs
from model.random_session import random_session
from model.tables import write_tables
from support.groups import replay_in_groups
from support.writing import stored_days

from firmquote.gateway.drivers.batch.run import Request, run
from firmquote.gateway.inputs.captures import read
from firmquote.gateway.tools.simulate.plan import FAULTS, Plan
from firmquote.gateway.tools.simulate.write import simulate
from firmquote.replay.engine.groups import interleave, lanes
from firmquote.replay.engine.groups.coordinator import Coordinator
from firmquote.replay.feed import diagnosis, dissemination

CASES = sorted(path for path in (Path(__file__).parents[1] / "cases").iterdir() if path.is_dir())


@pytest.fixture
def same_in_groups(tmp_path):
    def check(session, groups=3, **overrides):
        whole = run(Request(paths=[session], out=tmp_path / "whole", overrides=overrides))
        replay_in_groups(session, tmp_path / "cut", groups, **overrides)
        assert stored_days(tmp_path / "cut") == stored_days(tmp_path / "whole")
        return whole

    return check


def lose_messages(folder, rng):
    for log in sorted(folder.rglob("*.log")):
        lines = log.read_bytes().splitlines(keepends=True)
        log.write_bytes(b"".join(lines[:2] + [line for line in lines[2:] if rng.random() > 0.02]))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_the_cases(case, same_in_groups):
    same_in_groups(case / "session")


def test_sqf_with_a_lossy_top_feed(tmp_path, same_in_groups):
    simulate(tmp_path / "session", Plan(protocol="sqf", days=2, classes=7, loss=0.05))
    assert all(day.findings["gap"] for day in same_in_groups(tmp_path / "session"))


def test_only_a_summary_comes_back_to_the_command(tmp_path, same_in_groups, monkeypatch):
    simulate(tmp_path / "session", Plan(entries=40_000))
    seen, trade = [], Coordinator.trade
    monkeypatch.setattr(
        Coordinator, "trade", lambda self, rows: seen.append(len(rows)) or trade(self, rows)
    )
    same_in_groups(tmp_path / "session")
    assert 0 < sum(seen) < 8_000


@pytest.mark.parametrize("seed", range(16))
def test_random_sessions_with_capped_findings(seed, tmp_path, same_in_groups, monkeypatch):
    rng, folder = Random(seed), tmp_path / "session"
    (write_fix_logs if seed // 4 % 2 else write_tables)(random_session(seed), folder, rng)
    if seed // 8 % 2:
        lose_messages(folder, rng)
    monkeypatch.setattr(read, "BATCH_EVENTS", rng.choice([50, 65536]))
    monkeypatch.setattr(lanes, "MOST_BUFFERED", rng.choice([1, 40, lanes.MOST_BUFFERED]))
    monkeypatch.setattr(interleave, "BATCH_EVENTS", rng.choice([7, interleave.BATCH_EVENTS]))
    same_in_groups(folder, groups=2 + seed % 3, max_findings=rng.choice([2, 1000]))


@pytest.mark.parametrize("book", ["complete", "partial"])
def test_a_lossy_feed_with_faults_and_what_if(book, tmp_path, same_in_groups):
    plan = Plan(days=2, classes=7, faults=dict.fromkeys(FAULTS, 9), burst=True, loss=0.05)
    simulate(tmp_path / "session", plan)
    days = same_in_groups(tmp_path / "session", book=book, what_if=[0, 20], max_findings=5)
    assert all(day.findings["gap"] and day.what_if[0].peak_messages for day in days)


def test_doubt_and_a_feed_that_is_wrong_all_day(tmp_path, same_in_groups, monkeypatch):
    simulate(tmp_path / "session", Plan(classes=7))
    next((tmp_path / "session").glob("*MM2*")).unlink()
    lose_messages(tmp_path / "session", Random(1))
    monkeypatch.setattr(dissemination, "MOST_UNDECIDED", 100)
    monkeypatch.setattr(diagnosis, "_MOST_SAMPLES", 500)
    (day,) = same_in_groups(tmp_path / "session", max_findings=7)
    assert day.findings["unverifiable"] > 1000
    assert any(row.percent_low is not None for row in day.verdicts)


def test_a_clock_offset_is_measured_over_all_groups(tmp_path, same_in_groups, monkeypatch):
    simulate(tmp_path / "session", Plan(classes=7))
    monkeypatch.setattr(diagnosis, "_MOST_SAMPLES", 500)
    (day,) = same_in_groups(tmp_path / "session", max_delay="1us", clock_skew="0ms")
    assert day.dissemination.likely_causes


@pytest.mark.parametrize("seed", range(2))
def test_a_desks_own_rules_with_lost_messages(seed, same_in_groups, tmp_path):
    write_fix_logs(random_session(seed), tmp_path / "session", Random(seed))
    lose_messages(tmp_path / "session", Random(seed))
    roles = {"market_maker": {"only_quoted_classes": bool(seed % 2)}}
    rules = {"directed_in": "class_of_order", "long_dated_any_width": True, "roles": roles}
    assert same_in_groups(tmp_path / "session", verdict_by="month", **rules)
