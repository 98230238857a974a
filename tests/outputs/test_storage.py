"""Nothing is lost: each day's folder is the old result or the new, whatever stops a run."""

import errno
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Event
from types import SimpleNamespace

import pytest
from support import interrupted
from support.interrupted import CHANGES, at_step

from firmquote.gateway import FirmquoteError, replay
from firmquote.gateway.outputs.results import store

SESSION = Path(__file__).parents[1] / "cases" / "directed" / "session"
DAYS = FIRST, SECOND = "2018-06-14", "2018-06-15"


def contents(out):
    days = sorted(out.glob("2*"))
    return {day.name: {path.name: path.read_bytes() for path in day.iterdir()} for day in days}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """The old results are under another rulebook, so that they differ from the new."""
    folder = tmp_path_factory.mktemp("results")
    replay(SESSION, out=folder / "old", rulebook="nom")
    replay(SESSION, out=folder / "new")
    old, new = contents(folder / "old"), contents(folder / "new")
    return SimpleNamespace(old=old, new=new, copy=lambda to: shutil.copytree(folder / "old", to))


def ages(out, results):
    found = contents(out)
    assert tuple(found) == DAYS
    assert all(found[day] in (results.old[day], results.new[day]) for day in DAYS)
    return tuple("old" if found[day] == results.old[day] else "new" for day in DAYS)


def is_tidy(out):
    names = {path.name for path in (out / ".firmquote").iterdir()}
    return names <= {"lock", "locations.json", "superseded"}


def keeps_each_replaced_day_once(out, results):
    kept = {path.name: contents(path) for path in out.glob(".firmquote/superseded/*")}
    replaced = [day for day, age in zip(DAYS, ages(out, results), strict=True) if age == "new"]
    return kept == {f"{day}.1": {day: results.old[day]} for day in replaced}


def steps(out, **options):
    with at_step(0, None, **options) as made:
        replay(SESSION, out=out)
    return made


def test_a_killed_replay_leaves_whole_days_and_the_next_tidies_up(results, tmp_path):
    made = steps(results.copy(tmp_path / "whole"), calls=CHANGES)
    swaps = [at + 1 for at, name in enumerate(made) if name == "swap"]
    seen = set()
    for step in (2, made.index("replace") + 1, *swaps, swaps[-1] + 1, len(made) - 4):
        out = results.copy(tmp_path / str(step))
        ran = subprocess.run([sys.executable, interrupted.__file__, SESSION, out, str(step)])
        assert ran.returncode == -signal.SIGKILL
        seen.add(ages(out, results))
        assert not is_tidy(out)
        replay(SESSION, out=out)
        assert contents(out) == results.new and is_tidy(out)
        assert keeps_each_replaced_day_once(out, results)
    assert seen == {("old", "old"), ("new", "old"), ("new", "new")}


@pytest.mark.parametrize("can_swap", [True, False])
def test_the_folder_is_whole_before_every_step(results, tmp_path, can_swap):
    """A copy of the folder at an instant is what a kill at that instant would leave."""
    out, copies = results.copy(tmp_path / "out"), []

    def copy():
        copies.append(shutil.copytree(out, tmp_path / f"copy-{len(copies)}"))

    with at_step(None, copy, CHANGES, can_swap=can_swap):
        replay(SESSION, out=out)
    seen = set()
    for left in copies:
        if can_swap:
            ages(left, results)
        with store.open_store(left):
            seen.add(ages(left, results))
            assert is_tidy(left) and keeps_each_replaced_day_once(left, results)
    assert seen == {("old", "old"), ("new", "old"), ("new", "new")}


def disk_full():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.parametrize("can_swap", [True, False])
def test_a_full_disk_at_any_step_leaves_whole_days(results, tmp_path, can_swap):
    made = steps(results.copy(tmp_path / "whole"), can_swap=can_swap)
    for step, name in enumerate(made, 1):
        if not can_swap and "rename" not in made[max(step - 3, 0) : step + 1]:
            continue  # The two ways differ only in and around their renames.
        out = results.copy(tmp_path / str(step))
        try:
            with at_step(step, disk_full, can_swap=can_swap):
                replay(SESSION, out=out)
        except FirmquoteError as error:
            assert "No space left" in str(error) and str(out) in str(error), error
            ages(out, results)
        else:
            assert name == "mkdir" and contents(out) == results.new  # the folder was there
        assert is_tidy(out) and keeps_each_replaced_day_once(out, results)


def test_a_second_run_waits_for_the_first(results, tmp_path, monkeypatch):
    out, waiting = tmp_path / "out", Event()
    log = SimpleNamespace(info=lambda *_, **__: waiting.set(), warning=store.log.warning)
    monkeypatch.setattr(store, "log", log)
    second = []
    with ThreadPoolExecutor(1) as pool:

        def start_another():
            second.append(pool.submit(replay, SESSION, out=out))
            assert waiting.wait(600) and not contents(out)

        with at_step(3, start_another, ("fsync",)):
            replay(SESSION, out=out, rulebook="nom")
        second[0].result()
    assert contents(out) == results.new and is_tidy(out)


def test_two_processes_do_not_mix(results, tmp_path, firmquote):
    with ThreadPoolExecutor(2) as pool:
        rulebooks = (["--rulebook", "nom"], [])
        runs = pool.map(
            lambda more: firmquote("replay", SESSION, "--out", tmp_path, *more), rulebooks
        )
        assert all(ran.returncode in (0, 1) for ran in runs)
    assert contents(tmp_path) in (results.old, results.new)


def test_one_day_again_leaves_the_others_alone(tmp_path, caplog):
    out, again = tmp_path / "out", tmp_path / "again.csv"
    replay(SESSION, out=out)
    before, stamp = contents(out), (out / SECOND / "verdicts.json").stat().st_mtime_ns
    again.write_text(f"time,kind,series\n{FIRST}T09:30,open,XYZ180720C00050000\n")
    replay(again, out=out)
    assert contents(out)[FIRST] != before[FIRST] and contents(out)[SECOND] == before[SECOND]
    assert (out / SECOND / "verdicts.json").stat().st_mtime_ns == stamp
    assert f"{SECOND} started from another directed state" in caplog.text
