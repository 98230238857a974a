import re
import shutil
from pathlib import Path

import polars as pl
import pytest
from support.writing import Log

from firmquote.configs.errors import InputError
from firmquote.configs.load import load_settings
from firmquote.gateway import replay
from firmquote.gateway.tools.init.start import start_session

TRAPS = Path(__file__).parents[1] / "traps" / "tables"


def init(folder):
    return "\n".join(start_session(folder))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_drafts_settle_nothing_until_they_are_reviewed(tmp_path):
    log = Log().sent(-1860, "35=A").received(-1860, "35=A").quote(-1801)
    log.sent(21660, "35=5").received(21660, "35=5").write(tmp_path / "MM.log")
    (tmp_path / "more.zip").write_bytes(b"PK\3\4")
    said = init(tmp_path)
    assert "MM.log is a FIX log, 2018-06-14: 1 quote." in said and "more.zip went unread" in said
    assert "series.csv is not used yet" in said
    assert load_settings(None, tmp_path / "session.toml").book == "partial"
    (tmp_path / "more.zip").unlink()
    for name in ("assignments.csv", "series.csv"):
        (row,) = replay(tmp_path)[0].verdicts
        assert row.verdict == "inconclusive" and f"check {name}" in row.settled_by
        pl.read_csv(tmp_path / name).drop("unreviewed").write_csv(tmp_path / name)
    assert [row.verdict for row in replay(tmp_path)[0].verdicts] == ["pass"]
    before = contents(tmp_path)
    assert "Nothing: init replaces no file" in init(tmp_path)
    assert contents(tmp_path) == before


def test_own_tables_get_entries_that_are_off_until_they_are_checked(tmp_path):
    folder = shutil.copytree(TRAPS / "own-export" / "session", tmp_path / "session")
    settings = folder / "session.toml"
    settings.unlink()
    (folder / "series.csv").rename(folder / "listed [1].txt")
    assert "listed [1].txt is a table of series" in init(folder)
    assert not load_settings(None, settings).tables
    entries = re.sub(
        r"(?m)^# (?=\[\[|(files|holds|columns|values|kinds|time_|price_))", "", settings.read_text()
    )
    settings.write_text(entries.replace("YOUR-BADGE", "MMA"))
    assert [(row.percent, row.percent_low) for row in replay(folder)[0].verdicts] == [(55, None)]
    init(folder)
    assert not (folder / "series.csv").exists()


def test_a_file_is_no_folder(tmp_path):
    with pytest.raises(InputError, match="not a folder"):
        init(Path(__file__))
    assert "There is no capture to judge" in init(tmp_path)
