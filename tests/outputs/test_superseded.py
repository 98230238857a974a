"""A day that is replaced is kept as a results folder of its own, with what changed."""

import json
import shutil
from datetime import datetime
from hashlib import sha256
from pathlib import Path
from types import SimpleNamespace

import pytest

from firmquote.gateway import replay
from firmquote.gateway.commands.explain import explain
from firmquote.gateway.drivers.batch import run
from firmquote.gateway.inputs.captures.discover import find_inputs
from firmquote.gateway.outputs.results.files import read_manifest
from firmquote.gateway.outputs.results.origin import Origins
from firmquote.gateway.outputs.results.store import is_stale
from firmquote.gateway.tools.month import report_months
from firmquote.gateway.tools.verify import verify
from firmquote.replay.market.directed import DirectedState

SESSION = Path(__file__).parents[1] / "cases" / "rule-1081-example" / "session"
DATE = "2018-06-14"
STRICTER = "[roles.market_maker]\nrequired_percent = 70\n"


@pytest.fixture
def session(tmp_path):
    return shutil.copytree(SESSION, tmp_path / "session")


@pytest.fixture
def out(session, tmp_path):
    replay(session, out=tmp_path / "out")
    return tmp_path / "out"


def files(out):
    return {path.name: path.read_bytes() for path in (out / DATE).iterdir()}


def kept(out):
    return sorted(out.glob(".firmquote/superseded/*"))


def test_the_same_result_again_keeps_nothing(session, out, caplog):
    (out / DATE / ".DS_Store").touch()
    replay(session, out=out)
    assert kept(out) == [] and "replaced" not in caplog.text


def test_another_result_keeps_the_old_one_and_says_what_changed(session, out, caplog):
    old = files(out)
    (session / "session.toml").write_text(STRICTER)
    replay(session, out=out)
    (copy,) = kept(out)
    assert copy.name == f"{DATE}.1" and files(copy) == old
    verdicts = "pass at 60.07%", "fail at 60.07%"
    assert json.loads((copy / "change.json").read_text()) == {
        "format": 1,
        "date": DATE,
        "replaced_by": sha256(files(out)["manifest.json"]).hexdigest(),
        "files": ["manifest.json", "report.html", "verdicts.csv", "verdicts.json"],
        "unreadable": False,
        "made_by": [],
        "inputs": [
            {"name": "session.toml", "before": None, "after": sha256(STRICTER.encode()).hexdigest()}
        ],
        "settings": [
            {"name": "roles.market_maker.required_percent", "before": "60", "after": "70"}
        ],
        "verdicts": [{"name": "MMA as market_maker", "before": verdicts[0], "after": verdicts[1]}],
    }
    assert (
        "(inputs: session.toml added; settings: roles.market_maker.required_percent; verdicts: "
        f"MMA as market_maker was {verdicts[0]} and is {verdicts[1]}); it is kept in {copy}"
    ) in caplog.text


def test_each_kept_day_is_a_results_folder(session, out, caplog, capsys):
    replay(session, out=out, rulebook="nom")
    assert "rulebook was phlx-1081 and is nom" in caplog.text
    replay(session, out=out)
    assert [copy.name for copy in kept(out)] == [f"{DATE}.1", f"{DATE}.2"]
    for copy, rulebook in zip(kept(out), ("phlx-1081", "nom"), strict=True):
        assert [check.faults for check in verify(copy)] == [[]]
        (month,) = report_months(copy)
        assert month.verdicts[0].rulebook == rulebook
        when = datetime.fromisoformat(DATE)
        assert explain(copy, when, "MMA", "U180720C00040000") == 0
        assert "MMA.messages.log" in capsys.readouterr().out


def test_a_day_that_cannot_be_read_is_kept_too(session, out):
    (out / DATE / "manifest.json").write_text("{")
    old = files(out)
    replay(session, out=out)
    change = json.loads((kept(out)[0] / "change.json").read_text())
    assert files(kept(out)[0]) == old
    assert (change["unreadable"], change["files"]) == (True, ["manifest.json"])


def test_a_kept_day_is_never_read_as_a_capture(session):
    before = find_inputs([session])
    for rulebook in ("nom", "phlx-1081"):
        replay(session, out=session, rulebook=rulebook)
    assert kept(session) and find_inputs([session]) == before


def test_the_manifest_names_unread_files_only_if_there_are_any(session, out, monkeypatch):
    assert "unread" not in json.loads(files(out)["manifest.json"])

    def with_unread(*given):
        inputs = find_inputs(*given)
        inputs.unread += ["z.zip", "<a>.7z"]
        return inputs

    monkeypatch.setattr(run, "find_inputs", with_unread)
    replay(session, out=out)
    assert json.loads(files(out)["manifest.json"])["unread"] == ["<a>.7z", "z.zip"]
    assert b"<li>&lt;a&gt;.7z</li>" in files(out)["report.html"]
    assert Origins(out, None).inputs(read_manifest(out, DATE)).unread == ["<a>.7z", "z.zip"]


def test_a_directed_state_in_doubt_is_another_state():
    def stale(before, after):
        return is_stale(
            SimpleNamespace(directed_before=after), SimpleNamespace(directed_after=before)
        )

    sure, doubted = ({"MMA": DirectedState(0, False, in_doubt=flag)} for flag in (False, True))
    assert stale(doubted, sure) and stale({}, doubted)
    assert not stale(doubted, doubted) and not stale({}, sure)
