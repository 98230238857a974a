"""Kernels mean the same with the compiler and without it.

As a program it takes a folder of sessions and a folder for results, and replays each session.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from random import Random

import numba
import numpy as np
import pytest
from model.duty import judge
from model.fix_logs import write_fix_logs
from model.random_session import random_session
from model.results import read_outcomes
from model.tables import write_tables
from support import forms
from support.writing import stored_days

from firmquote.codecs.jit import intrinsics, kernel, layout
from firmquote.codecs.jit.intrinsics import (
    VECTOR,
    big16,
    big32,
    folded_product,
    lowest_bit,
    places_of,
    prefetch,
    prefetch_part,
    rows_at,
    sum_of,
    word_at,
)
from firmquote.codecs.jit.plain import interpreted
from firmquote.gateway.drivers.batch.run import Request, run

TESTS = Path(__file__).parents[1]
CASES = sorted(path.name for path in (TESTS / "cases").glob("*/"))
SEEDS = {0: write_tables, 2: write_tables, 3: write_fix_logs}
SESSIONS = [*CASES, *(f"seed-{seed}" for seed in SEEDS), "packets", "workers"]
EDGES = [0, 1, -1, 255, 2**31, 2**32 - 1, 2**63 - 1, -(2**63)]
ROW = layout(wide="i8", narrow="i4", byte="u1", pair=("u2", 2))


def replay_all(sessions, results):
    for session in sessions.iterdir():
        workers = 2 if session.name == "workers" else None
        run(Request(paths=[session], out=results / session.name, workers=workers))


def write_sessions(folder):
    for case in CASES:
        shutil.copytree(TESTS / "cases" / case / "session", folder / case)
    for seed, write in SEEDS.items():
        write(random_session(seed), folder / f"seed-{seed}", Random(seed))
    shutil.copytree(folder / "feed-faults", folder / "workers")
    troubles = ("split", "repeated", "reordered", "wrapped")
    packets = forms.tcp_packets(forms.session(0), Random(0), troubles)
    (folder / "packets").mkdir()
    (folder / "packets" / "fix.pcapng").write_bytes(forms.Container("pcapng").file(packets))


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    write_sessions(folder / "sessions")
    settings = {"NUMBA_DISABLE_JIT": "1", "NUMBA_CACHE_DIR": folder / "cache", "PYTHONPATH": TESTS}
    command = [sys.executable, __file__, folder / "sessions", folder / "plain"]
    ran = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    replay_all(folder / "sessions", folder / "compiled")
    return folder


@pytest.mark.parametrize("session", SESSIONS)
def test_plain_python_stores_the_same_bytes(session, replayed):
    assert stored_days(replayed / "plain" / session) == stored_days(replayed / "compiled" / session)


@pytest.mark.parametrize("seed", SEEDS)
def test_plain_python_agrees_with_the_model(seed, replayed):
    def essence(outcomes):
        return {day: (o.findings, o.ledger, o.verdicts, o.opening) for day, o in outcomes.items()}

    outcomes = read_outcomes(replayed / "plain" / f"seed-{seed}", replayed / "no-updates.csv")
    assert essence(outcomes) == essence(judge(random_session(seed)))


def test_plain_python_compiles_nothing(replayed):
    kept = [path.name for path in (replayed / "cache" / "firmquote").iterdir()]
    assert kept and all(name.startswith("xnys-") for name in kept)


def any_word(rng):
    return rng.choice([rng.choice(EDGES), rng.getrandbits(64) - 2**63])


def each_intrinsic(data, at, byte, count, first, second, address):
    prefetch(data, first)
    prefetch_part(data, second, 16)
    rows = rows_at(address, at + 1, data)
    read = word_at(data, at), big16(data, at), big32(data, at), len(rows), rows[at]
    scanned = places_of(data, at, byte), sum_of(data, at, count)
    return read, scanned, lowest_bit(first), folded_product(first, second)


def test_intrinsics_agree_with_their_twins(monkeypatch):
    rng, calls = Random(0), []
    for _ in range(2000):
        alphabet = rng.choice([range(256), [0, 1, 128, 255]])
        data = np.array(rng.choices(alphabet, k=VECTOR + 9), np.uint8)
        numbers = rng.randint(0, 9), rng.choice(alphabet), rng.randint(0, VECTOR)
        calls.append((data, *numbers, any_word(rng), any_word(rng), data.ctypes.data))
    compiled = kernel(each_intrinsic)
    expected = [compiled(*call) for call in calls]
    for name, intrinsic in vars(intrinsics).items():
        if hasattr(intrinsic, "twin"):
            assert name in each_intrinsic.__code__.co_names
            monkeypatch.setitem(globals(), name, interpreted(intrinsic.twin))
    plain = interpreted(each_intrinsic, for_python=True)
    assert [plain(*call) for call in calls] == expected


def arithmetic(rows, first, second):
    row = rows[0]
    row.wide, row.narrow, row.byte, row.pair[1] = first * second, first, second, first - second
    rows[1] = row
    rows[1].byte += 200
    signs = (first < 0) + (second < 0)
    divided = (first >> 1) // (second | 1), (first >> 1) % (second | 1)
    return (first + second) >> 3, -first, ~second, first << 9, row.byte * row.narrow, signs, divided


def test_arithmetic_wraps_and_stores_are_cut_alike():
    rng, compiled, plain = Random(0), kernel(arithmetic), interpreted(arithmetic, for_python=True)
    for _ in range(500):
        words, ours, theirs = (any_word(rng), any_word(rng)), np.zeros(2, ROW), np.zeros(2, ROW)
        assert plain(ours, *words) == compiled(theirs, *words)
        assert np.array_equal(ours, theirs)


def indexing(form, data, grid, rows, at):
    if form == 0:
        return data[at]
    if form == 1:
        data[at] = 1
    elif form == 2:
        return grid[1, at]
    elif form == 3:
        grid[at, 1] = 1
    elif form == 4:
        return rows[0].pair[at]
    elif form == 5:
        return data[-1 if at < 0 else 0]
    elif form == 6 and at < 0:
        return data[-1]
    elif form == 7 and at < 0:
        data[-1] = 1
    elif form == 8 and at < 0:
        return grid[0, -1]
    elif form == 9:
        return big16(data, at)
    return 0


def refuses_negative_indexes(build):
    for form in range(10):
        arrays = np.zeros(8, np.uint8), np.zeros((2, 2), np.uint8), np.zeros(1, ROW)
        with pytest.raises(IndexError, match="negative index"):
            build(form, *arrays, -1)
        assert not any(array.view(np.uint8).any() for array in arrays)
        assert build(form, *arrays, 0) == 0


@pytest.mark.parametrize("bounds_checks", [0, 1])
def test_compiled_code_refuses_a_negative_index(bounds_checks, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("NUMBA_BOUNDSCHECK", str(bounds_checks))
        numba.config.reload_config()
        refuses_negative_indexes(kernel(indexing))
    numba.config.reload_config()


def test_interpreted_code_refuses_a_negative_index(monkeypatch):
    monkeypatch.setitem(globals(), "big16", interpreted(big16.twin))
    refuses_negative_indexes(interpreted(indexing))


def test_a_tracer_sees_each_line_and_the_fields_of_a_record():
    def rule(rows):
        row = rows[0]
        row.byte = 7
        return row.byte

    seen = []

    def trace(frame, event, _argument):
        if event == "line" and frame.f_code is rule.__code__:
            seen.append(repr(frame.f_locals.get("row")))
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        interpreted(rule)(np.zeros(1, layout(byte="u1")))
    finally:
        sys.settrace(before)
    assert seen == ["None", "{'byte': 0}", "{'byte': 7}"]


if __name__ == "__main__":
    replay_all(*map(Path, sys.argv[1:]))
