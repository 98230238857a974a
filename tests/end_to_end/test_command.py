"""The command line and the result folder, as a user meets them."""

import hashlib
import json
import shutil
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import polars as pl
import pytest
from support.writing import CALL, DATE, Log, findings_in, write_table

from firmquote.gateway import FirmquoteError, replay
from firmquote.replay.text import shown_percent

CASES = Path(__file__).parents[1] / "cases"
QUOTE = {"series": CALL, "badge": "B1", "bid": 1, "bid_size": 1, "ask": 2, "ask_size": 1}


@pytest.fixture
def session(tmp_path):
    return shutil.copytree(CASES / "firm-quote" / "session", tmp_path / "session")


def stored(out):
    return {path.relative_to(out): path.read_bytes() for path in out.glob("2*/*")}


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        (
            "classes.csv",
            "underlying,min_size\nXYZ,five\n",
            ["classes.csv", "line 2", "min_size", "five"],
        ),
        ("classes.csv", "underlying,mitigation_percent\nXYZ,25\n", ["classes.csv", "20"]),
        ("session.toml", 'max_dealy = "1s"', ["session.toml", "max_dealy", "'max_delay'"]),
        ("session.toml", 'rulebok = "nom"', ["session.toml", "'rulebook'"]),
        ("session.toml", 'rulebook = "phlx1081"', ["session.toml", "'phlx-1081'"]),
        ("session.toml", "book = partial", ["session.toml", "line 1"]),
        ("session.toml", "[fix.tags]\nBidPX = 188", ["BidPX", "'BidPx'"]),
        ("events.csv", "time,kind\n2018-06-14T10:00:00,opn\n", ["events.csv", "line 2", "opn"]),
    ],
)
def test_a_bad_file_gets_one_line_and_nothing_is_stored(session, firmquote, name, text, words):
    (session / name).write_text(text)
    ran = firmquote("replay", session, "--out", session.parent / "out")
    assert (ran.returncode, ran.stdout, ran.stderr.count("\n")) == (2, "", 1), ran.stderr
    assert all(word in ran.stderr for word in words), ran.stderr
    assert not stored(session.parent / "out")


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        ("replay nowhere --out out", "nowhere: no such file"),
        ("replay empty --out out", "no captures"),
        ("replay session", "--out"),
        ("replay session --out session/series.csv", "series.csv"),
        ("replay session --out out --emit due.xls", "due.xls"),
        ("replay session --out out --participant PHLX", "one letter"),
        ("simulate new --fault mised", "'missed'"),
        ("repaly", "replay"),
    ],
)
def test_a_bad_argument_gets_one_line(session, firmquote, arguments, word):
    (session.parent / "empty").mkdir()
    ran = firmquote(*arguments.split(), cwd=session.parent)
    assert (ran.returncode, ran.stderr.count("\n")) == (2, 1), ran.stderr
    assert word in ran.stderr


def test_the_api_raises_what_the_command_prints(tmp_path):
    with pytest.raises(FirmquoteError, match="no captures"):
        replay(tmp_path)


def test_the_same_inputs_give_the_same_bytes_wherever_they_lie(session, tmp_path):
    replay(session, out=tmp_path / "first")
    moved = shutil.copytree(session, tmp_path / "moved")
    for _ in range(2):  # the second run finds results and an emitted feed in the session folder
        replay(moved, out=moved / "results", emit=moved / "due.csv")
        assert stored(moved / "results") == stored(tmp_path / "first")


def test_the_folder_holds_the_verdicts_and_the_inputs_hashes(session, tmp_path):
    (session / "notes.txt").write_text("hello")
    (day,) = replay(session, out=tmp_path / "out")
    assert day.notices == ("notes.txt is neither a capture nor a reference file, and was skipped.",)
    folder = tmp_path / "out" / DATE
    assert (folder / "verdicts.csv").read_text().splitlines() == [
        "member,role,quoted_seconds,eligible_seconds,percent,required_percent,verdict",
        "MMA,market_maker,10799.5,22800,47.37,60,fail",
    ]
    assert {
        row["name"]: row["sha256"]
        for row in json.loads((folder / "manifest.json").read_text())["inputs"]
    } == {
        path.name: hashlib.sha256(path.read_bytes()).hexdigest()
        for path in session.iterdir()
        if path.name != "notes.txt"
    }
    for finding in findings_in(tmp_path / "out"):
        assert (
            (session / finding["source"])
            .read_bytes()[int(finding["offset"]) :]
            .startswith(b"8=FIX")
        )


def test_a_damaged_message_is_counted_and_located(tmp_path):
    log = Log().quote(0).quote(1, "1.50").quote(2).write(tmp_path / "log")
    log.write_bytes(log.read_bytes().replace(b"1.50", b"1.51"))
    (day,) = replay(log, out=tmp_path / "out")
    assert day.findings == {"damaged": 1, "gap": 1, "cut_off": 1, "one_direction": 1}
    assert day.verdicts[0].quoted_seconds == 6 * 3600
    damage = findings_in(tmp_path / "out")[0]
    assert b"132=1.51" in log.read_bytes()[int(damage["offset"]) :].splitlines()[0]


def test_the_directed_state_carries_over_from_a_stored_day(tmp_path, caplog):
    (tmp_path / "assignments.csv").write_text("member,underlying,role\nB1,XYZ,MM\n")
    first = write_table(tmp_path / "first", [(0, "quote", QUOTE), (1, "directed", {"badge": "B1"})])
    second = write_table(tmp_path / "second", [(86_400, "quote", QUOTE)])
    roles = []
    for capture in (second, first, second):
        (day,) = replay(capture, tmp_path / "assignments.csv", out=tmp_path / "out")
        roles.append([row.role for row in day.verdicts])
    assert roles == [["market_maker"], ["directed", "market_maker"], ["directed"]]
    assert caplog.text.count("2018-06-15 started from another directed state") == 1


def test_a_total_past_64_bits_is_exact(tmp_path):
    strikes = pl.int_range(1, 400_001, eager=True).cast(pl.String).str.zfill(8)
    ("XYZ180720C" + strikes).to_frame("series").write_csv(tmp_path / "series.csv")
    write_table(tmp_path / "events", [(1e-9, "quote", QUOTE)])
    (row,) = replay(tmp_path)[0].verdicts
    assert (row.quoted_seconds, row.eligible_seconds) == (
        Decimal("21599.999999999"),
        400_000 * 23_400,
    )


@pytest.mark.parametrize(
    ("share", "shown"),
    [
        ("59.994", "59.99"),
        ("59.995", "59.995"),
        ("59.999996", "59.999996"),
        ("60", "60.00"),
        ("60.005", "60.01"),
    ],
)
def test_rounding_never_makes_a_failure_look_like_a_pass(share, shown):
    assert str(shown_percent(Fraction(share), Decimal(60))) == shown


def test_findings_are_capped_and_their_counts_are_not(tmp_path):
    write_table(tmp_path / "events", [(second, "quote", QUOTE | {"ask": 9}) for second in range(5)])
    (tmp_path / "session.toml").write_text("max_findings = 2")
    assert replay(tmp_path, out=tmp_path / "out")[0].findings == {"too_wide": 5}
    assert [row["kind"] for row in findings_in(tmp_path / "out")] == [
        "too_wide",
        "too_wide",
        "capped",
    ]


def test_logs_can_be_json(session, firmquote, tmp_path):
    ran = firmquote("replay", session, "--out", tmp_path / "out", "--log-json")
    assert {"event": "stored", "date": DATE}.items() <= json.loads(
        ran.stderr.splitlines()[-1]
    ).items()
    ran = firmquote("replay", "nowhere", "--out", tmp_path / "out", "--log-json")
    assert json.loads(ran.stderr)["level"] == "error"


def test_the_demo_shows_passes_a_failure_and_feed_faults(firmquote, tmp_path):
    for _ in range(2):
        ran = firmquote("demo", cwd=tmp_path)
        assert ran.returncode == 0, ran.stderr
    assert all(word in ran.stdout for word in ("pass", "fail", "missed", "firmquote-demo"))


def test_help_loads_nothing_heavy():
    code = (
        "import sys, firmquote.gateway.cli; print({'numba', 'numpy', 'polars'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_no_output_overwrites_or_hides_an_input(session):
    dated = session / DATE
    dated.mkdir()
    (session / "FIX.4.4-PHLX-MMA.messages.log").rename(dated / "quotes")
    write_table(session / "purges.jsonl", [(0, "purge", {"badge": "B1"})])
    before = {path: path.read_bytes() for path in session.rglob("*") if path.is_file()}
    for outputs in (
        {"out": session},
        {"emit": session / "purges.jsonl"},
        {"emit": session / "series.csv"},
    ):
        with pytest.raises(FirmquoteError, match=r"not part of a result|is an input"):
            replay(session, **outputs)
    assert replay(session, out=dated) == replay(session)
    assert all(path.read_bytes() == content for path, content in before.items())


def test_a_log_whose_dates_go_back_is_refused(tmp_path):
    with pytest.raises(FirmquoteError, match=r"log: offset \d+: .* earlier date"):
        replay(Log().quote(0).quote(86_400).quote(86_401).quote(1).write(tmp_path / "log"))


def test_too_many_badges_are_refused(tmp_path):
    badges = pl.int_range(200_100, eager=True).to_frame("badge")
    badges.with_columns(time=pl.lit(f"{DATE}T10:00"), kind=pl.lit("purge")).write_csv(
        tmp_path / "table"
    )
    with pytest.raises(FirmquoteError, match="200,000 badges"):
        replay(tmp_path)
