"""`firmquote verify`."""

import json
import shutil
from pathlib import Path

import polars as pl
import pytest

from firmquote.gateway import FirmquoteError, replay
from firmquote.gateway.tools import verify as verifying

CASES = Path(__file__).parents[1] / "cases"
FIRST, SECOND = "2018-06-14", "2018-06-15"


@pytest.fixture
def session(tmp_path):
    return shutil.copytree(CASES / "directed" / "session", tmp_path / "session")


@pytest.fixture
def out(session, tmp_path):
    (session / "notes.txt").write_text("A skipped file leaves a notice in each day.")
    replay(session, out=tmp_path / "out")
    return tmp_path / "out"


def faults(out, session=None):
    return [" ".join(check.faults) for check in verifying.verify(out, session)]


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize("case", sorted(path.name for path in CASES.iterdir()))
def test_every_case_verifies_whatever_its_verdict(case, tmp_path):
    days = replay(CASES / case / "session", out=tmp_path)
    assert faults(tmp_path) == [""] * len(days)


def test_the_command_gives_a_line_a_day_and_changes_nothing(out, firmquote):
    def state():
        return {path: (path.stat().st_mtime_ns, path.stat().st_size) for path in out.rglob("*")}

    before, ran = state(), firmquote("verify", out)
    assert (ran.returncode, ran.stdout) == (0, f"{FIRST}  verified\n{SECOND}  verified\n")
    assert state() == before
    (out / SECOND / "findings.csv").unlink()
    ran = firmquote("verify", out)
    assert ran.returncode == 1
    assert f"{SECOND}  NOT VERIFIED: a fresh replay differs in findings.csv (missing)" in ran.stdout
    ran = firmquote("verify", out / FIRST)
    assert (ran.returncode, ran.stdout, ran.stderr.count("\n")) == (2, "", 1)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("verdicts.json", '"MMA"', '"MMB"'),
        ("verdicts.json", "{", ""),
        ("verdicts.csv", "MMA", "MMB"),
        ("findings.csv", "\n", "\n,,,,,,\n"),
        ("report.html", "MMA", "MMB"),
        ("manifest.json", '"assumptions": [', '"assumptions": ["none"'),
        ("manifest.json", f'"date": "{FIRST}"', f'"date": "{SECOND}"'),
    ],
)
def test_an_edited_file_is_caught(out, name, old, new):
    edit(out / FIRST / name, old, new)
    first, second = faults(out)
    assert name in first and not second


def test_the_ledger_is_judged_by_its_rows(out):
    path = out / FIRST / "ledger.parquet"
    ledger = pl.read_parquet(path.read_bytes())
    ledger.write_parquet(path, compression="uncompressed")
    assert faults(out) == ["", ""]
    ledger.with_columns(pl.col("quoted_ns") + 1).write_parquet(path)
    assert faults(out) == ["a fresh replay differs in ledger.parquet", ""]


def test_inputs_that_moved_or_changed(out, session):
    moved = session.rename(session.with_name("moved"))
    assert all("missing; give its folder with --session" in fault for fault in faults(out))
    assert faults(out, moved) == ["", ""]
    edit(moved / "directed-orders.csv", "B1", "B2")
    assert all("directed-orders.csv: its SHA-256 is not" in fault for fault in faults(out, moved))


def test_a_day_without_its_manifest_is_not_passed_over(out):
    (out / SECOND / "manifest.json").unlink()
    assert "manifest.json: cannot be read" in faults(out)[1]


def test_a_later_format_cannot_be_judged(out):
    (out / SECOND / "manifest.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(FirmquoteError, match="upgrade"):
        faults(out)


def test_a_stale_directed_state_is_named(out, tmp_path):
    (tmp_path / "again.csv").write_text(
        f"time,kind,series\n{FIRST}T09:30,open,XYZ180720C00050000\n"
    )
    replay(tmp_path / "again.csv", out=out)
    first, second = faults(out)
    assert not first and second.startswith("its directed state is stale")


def test_days_that_share_inputs_share_a_replay(out, monkeypatch):
    made, real = [], verifying.Replayer
    monkeypatch.setattr(verifying, "Replayer", lambda *given: made.append(given) or real(*given))
    assert (faults(out), len(made)) == (["", ""], 1)
