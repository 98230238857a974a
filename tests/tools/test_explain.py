"""`explain`, and the rulebooks' own warnings."""

import re
import shutil
from pathlib import Path

import pytest
from support.writing import CALL, DATE, write_table

from firmquote.gateway import replay

CASES = Path(__file__).parents[1] / "cases"


@pytest.fixture
def explain(firmquote, tmp_path):
    def run(case, *arguments, member="MMA"):
        if not (tmp_path / "out").exists():
            shutil.copytree(CASES / case / "session", tmp_path / "session")
            replay(tmp_path / "session", out=tmp_path / "out")
        ran = firmquote("explain", tmp_path / "out", "--date", DATE, "--member", member, *arguments)
        return ran.returncode, re.sub(" +", " ", ran.stdout + ran.stderr)

    return run


def test_a_member_gets_its_margin_and_its_loss_by_cause(explain):
    status, text = explain("firm-quote")
    assert status == 0
    for line in (
        "fail, 2,880.5 s short",
        "exhausted by a fill 3,600 ",
        "undersized 1,800 ",
        "too wide 3,600 ",
    ):
        assert line in text
    assert "purged by a halt 3,000 " in text and "XYZ 180720C00050000 12,000.5 47.37" in text


def test_a_series_is_laid_out_as_the_filing_does(explain, tmp_path):
    status, text = explain("rule-1081-example", "--series", "U180720C00040000")
    assert status == 0
    assert "(09:30:01 to 16:00:20) = 23419 seconds" in text and "23105 / 23419 = 98.66%" in text
    name, offset = re.search(
        r"B1 quote 31.00 \(10\) x 37.00 \(20\), too wide quoted (\S+) (\d+)", text
    ).groups()
    assert b"132=31.00" in (tmp_path / "session" / name).read_bytes()[int(offset) :].splitlines()[0]


def test_a_timeline_shows_fills_halts_rejections_and_both_roles(explain, tmp_path):
    _, text = explain("firm-quote", "--series", CALL)
    assert all(words in text for words in ("sells 8 at 1.10", "rejected quote", "halt not open"))
    shutil.rmtree(tmp_path / "out"), shutil.rmtree(tmp_path / "session")
    _, text = explain("directed", "--series", CALL)
    assert "3000 / 3600" in text and "19800 / 19800" in text


def test_the_captures_are_checked_before_they_are_read_again(explain, tmp_path):
    explain("firm-quote")
    moved = (tmp_path / "session").rename(tmp_path / "moved")
    assert explain("", "--series", CALL)[0] == 2
    assert explain("", "--series", CALL, "--session", moved)[0] == 0
    (moved / "classes.csv").write_text("underlying,min_size\nXYZ,1\n")
    assert explain("", "--series", CALL, "--session", moved)[0] == 0
    (moved / "FIX.4.4-PHLX-OPS.messages.log").write_text("")
    status, text = explain("", "--series", CALL, "--session", moved)
    assert status == 2 and "OPS.messages.log: its SHA-256" in text


def test_the_older_duty_is_explained_in_series(explain):
    assert "fail, 3 series short" in explain("older-duty")[1]
    assert "did you mean 'SPEC'" in explain("", member="SPECS")[1]


def test_a_date_outside_a_rulebooks_force_gets_a_notice(tmp_path):
    table = write_table(
        tmp_path / "events", [(-60 * 86_400 + 3 * 86_400, "open", {}), (0, "open", {})]
    )
    for rulebook, warned in {"phlx-1081": [1, 0], "phlx-1014": [0, 1], "nom": [0, 0]}.items():
        days = replay(table, rulebook=rulebook)
        assert [sum("not in force" in notice for notice in day.notices) for day in days] == warned
