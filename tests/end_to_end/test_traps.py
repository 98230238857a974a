"""Small synthetic sessions that invite a wrong answer, each held to the true result of its day.

`exact` asks for these dates and no others, these rows and these section verdicts. `sound` asks for
the truth or `inconclusive` in each member's worst row and each section, with the true percent
within any bounds; it allows a refusal that names its cause, and exit 3 with no row. A key that
expected.json leaves out is not checked. Each is also replayed as a cluster would cut it.
"""

import json
from fractions import Fraction
from pathlib import Path

import pytest
from model.soundness import ROUNDING, is_within, rows_of, worst
from support.groups import replay_in_groups
from support.writing import stored_days

from firmquote.gateway import FirmquoteError, replay
from firmquote.gateway.commands.options import exit_status

TRAPS = sorted(path for path in (Path(__file__).parents[1] / "traps").glob("*/*") if path.is_dir())
SECTIONS = ("dissemination", "opening")
INCONCLUSIVE = 3


@pytest.mark.parametrize("trap", TRAPS, ids=lambda trap: f"{trap.parent.name}/{trap.name}")
def test_trap(trap, tmp_path):
    expected = json.loads((trap / "expected.json").read_text(), parse_float=Fraction)
    check = {"exact": assert_exact, "sound": assert_sound}[expected["must"]]
    try:
        days = replay(trap / "session", out=tmp_path / "results")
    except FirmquoteError as error:
        if check is assert_exact or not str(error):
            raise
    else:
        check({str(day.date): day for day in days}, expected["days"])
        replay_in_groups(trap / "session", tmp_path / "cut", groups=2)
        assert stored_days(tmp_path / "cut") == stored_days(tmp_path / "results")


def assert_exact(days, expected):
    assert sorted(days) == sorted(expected)
    for today, truth in expected.items():
        rows = rows_of(days[today])
        if "verdicts" in truth:
            assert sorted(rows) == sorted((row["member"], row["role"]) for row in truth["verdicts"])
        for true in truth.get("verdicts", []):
            row = rows[true["member"], true["role"]]
            assert row.verdict == true.get("verdict", row.verdict), row
            if "percent" in true:
                assert abs(Fraction(row.percent) - true["percent"]) <= ROUNDING, row
        for section in truth.keys() & SECTIONS:
            assert getattr(days[today], section).verdict == truth[section], section


def assert_sound(days, expected):
    is_inconclusive = exit_status(list(days.values())) == INCONCLUSIVE
    for today, truth in expected.items():
        if today not in days:
            assert is_inconclusive, f"{today} has no result"
            continue
        rows, true_rows = rows_of(days[today]), truth.get("verdicts", [])
        for member in {true["member"] for true in true_rows}:
            given = worst(row.verdict for row in rows.values() if row.member == member)
            truly = worst(true["verdict"] for true in true_rows if true["member"] == member)
            assert given in (truly, "inconclusive") or (not given and is_inconclusive), rows
        for true in true_rows:
            row = rows.get((true["member"], true["role"]))
            if row and "percent" in true and (row.percent_low, row.percent_high) != (None, None):
                assert is_within(true["percent"], row), row
        for section in truth.keys() & SECTIONS:
            given = getattr(days[today], section).verdict
            assert given in (truth[section], "inconclusive"), section
