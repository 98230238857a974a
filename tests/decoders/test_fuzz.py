"""A short seeded run of the fuzzer, in a process of its own since a hang ends it."""

import subprocess
import sys
from pathlib import Path

FUZZ = Path(__file__).parents[2] / "benchmarks" / "fuzz.py"
INPUTS = 10_000


def test_mutated_captures_neither_crash_nor_hang_a_decoder():
    command = [sys.executable, FUZZ, "--inputs", str(INPUTS), "--seed", "7"]
    ran = subprocess.run(command, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    lines = [line.split() for line in ran.stdout.splitlines()]
    assert [target for target, *_ in lines] == [
        "fix",
        "opra",
        "sqf",
        "top",
        "packets",
        "wrappings",
        "json",
        "files",
    ]
    for _, *pairs in lines:
        tally = {name: int(count) for name, count in (pair.split("=") for pair in pairs)}
        assert tally["inputs"] == INPUTS
        assert 0 < tally["damage"] < tally.get("events", tally.get("packets")), tally
