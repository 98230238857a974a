"""A stored day outlasts changes to the shared lists, moves and compression."""

import bz2
import gzip
import json
import lzma
import shutil
from datetime import datetime
from pathlib import Path

import lz4.frame
import pytest
import zstandard

from firmquote import configs
from firmquote.gateway import FirmquoteError, replay
from firmquote.gateway.commands.explain import explain
from firmquote.gateway.tools.verify import verify

TESTS = Path(__file__).parents[1]
DATE, LOG = "2018-06-14", "FIX.4.4-PHLX-MMA.messages.log"
COMPRESSORS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": zstandard.compress,
    "lz4": lz4.frame.compress,
}
SETTINGS = {
    "session.toml": 'rulebook = "desk.toml"\nprofile = "venue.toml"\n',
    "venue.toml": "lenient = true\n",
    "desk.toml": (Path(configs.__file__).parent / "rulebooks" / "nom.toml").read_text(),
}


@pytest.fixture
def session(tmp_path):
    return shutil.copytree(TESTS / "cases" / "rule-1081-example" / "session", tmp_path / "session")


@pytest.fixture
def out(session, tmp_path):
    for name, text in SETTINGS.items():
        (session / name).write_text(text)
    replay(session, out=tmp_path / "out")
    return tmp_path / "out"


def faults(out, session=None):
    return " ".join(fault for check in verify(out, session) for fault in check.faults)


def copies(out):
    return {path.read_bytes(): path for path in (out / "reference-copies").iterdir()}


def compress(path, suffix):
    packed = path.with_name(f"{path.name}.{suffix}")
    packed.write_bytes(COMPRESSORS[suffix.rpartition(".")[2]](path.read_bytes()))
    path.unlink()
    return packed


def test_each_content_is_kept_once_and_a_replaced_day_shares_it(session, out):
    lists = {path.read_bytes() for path in session.iterdir() if path.suffix in (".csv", ".toml")}
    assert copies(out).keys() == lists
    with (session / "badges.csv").open("a") as file:
        file.write("NEW,MMA\n")
    replay(session, out=out)
    assert copies(out).keys() == lists | {(session / "badges.csv").read_bytes()}
    assert faults(out / ".firmquote" / "superseded" / f"{DATE}.1") == ""


def test_a_day_outlasts_its_lists_a_move_and_compression(session, out, capsys):
    def explained(folder):
        assert explain(folder, datetime.fromisoformat(DATE), "MMA", "U180720C00040000") == 0
        return capsys.readouterr().out

    before = explained(out)
    (session / "series.csv").write_text("series\nNEW180720C00050000\n")
    for name in ("assignments.csv", *SETTINGS):
        (session / name).unlink()
    compress(session / LOG, "gz")
    moved = out.rename(out.with_name("moved"))
    assert faults(moved) == "" and explained(moved) == before


def test_every_compression_of_logs_packets_and_tables(tmp_path):
    session = shutil.copytree(TESTS / "cases" / "nasdaq-feed-faults" / "session", tmp_path / "in")
    shutil.copy(
        TESTS / "cases" / "feed-faults" / "session" / "FIX.4.4-PHLX-OPS.messages.log", session
    )
    replay(session, out=tmp_path / "out")
    inputs = json.loads((tmp_path / "out" / DATE / "manifest.json").read_text())["inputs"]
    names = [file["name"] for file in inputs if file["format"] != "reference"]
    for name, suffix in zip(names, ("bz2", "xz", "zst", "lz4"), strict=True):
        compress(session / name, suffix)
    assert faults(tmp_path / "out") == ""
    assert faults(tmp_path / "out", session.rename(tmp_path / "moved")) == ""


def test_a_rotated_log_is_found_and_an_altered_one_is_not_believed(session, out):
    rotated = compress(session / LOG, "1.gz")
    (session / LOG).write_text("the next day's messages")
    assert faults(out) == ""
    rotated.write_bytes(rotated.read_bytes()[:-4])
    (session / f"{LOG}.gz").write_bytes(gzip.compress(b"other messages"))
    (session / LOG).unlink()
    assert f"{LOG}.gz: its SHA-256 is not the one stored" in faults(out)


def test_a_capture_that_was_already_compressed_may_be_compressed_again(session, tmp_path):
    packed = compress(session / LOG, "gz")
    replay(session, out=tmp_path / "out")
    compress(packed, "xz")
    assert faults(tmp_path / "out") == ""


@pytest.mark.parametrize("name", ["series.csv", "desk.toml"])
def test_a_changed_copy_fails_though_the_original_is_whole(session, out, name, caplog):
    copy = copies(out)[(session / name).read_bytes()]
    copy.write_bytes(copy.read_bytes() + b"\n")
    assert faults(out) == f"{copy}: this copy of {name} has been changed; restore it"
    replay(session, out=out)
    assert copy.read_bytes() == (session / name).read_bytes() and "now restored" in caplog.text


def test_without_its_copies_a_day_needs_the_originals(session, out, caplog):
    shutil.rmtree(out / "reference-copies")
    assert faults(out) == "" and "has lost its copy of assignments.csv" in caplog.text
    (session / "series.csv").write_text("series\n")
    assert "series.csv: its SHA-256 is not" in faults(out)
    with pytest.raises(FirmquoteError, match="SHA-256"):
        explain(out, datetime.fromisoformat(DATE), "MMA", "U180720C00040000")


def test_the_first_release_s_days_verify_from_compressed_captures(tmp_path):
    release = shutil.copytree(TESTS / "releases" / "0.1.0", tmp_path / "release")
    compress(release / "session" / LOG, "zst")
    assert faults(release / "results", release / "session") == ""


def test_mapped_tables_keep_their_mappings_as_copies_and_when_compressed(session, tmp_path):
    (session / "badges.csv").unlink()
    (session / "who.csv").write_text("a,b\nB1,MMA\n")
    (session / "orders-1.csv").write_text(f"ts,who\n{DATE}T15:00,B1\n")
    (session / "session.toml").write_text(
        '[[tables]]\nfiles = "who.csv"\nholds = "badges"\ncolumns = {badge = "a", member = "b"}\n'
        '[[tables]]\nfiles = "orders-*.csv"\ncolumns = {time = "ts", badge = "who"}\n'
        'values = {kind = "directed"}\n'
    )
    (day,) = replay(session, out=tmp_path / "out")
    assert ("MMA", "directed") in [(row.member, row.role) for row in day.verdicts]
    (session / "who.csv").unlink()
    compress(session / "orders-1.csv", "gz")
    assert faults(tmp_path / "out") == ""
