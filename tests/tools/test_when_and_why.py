"""When and why time was lost, a series' timeline, and the options that narrow `decode`."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
import typer.main
from support.writing import CALL, DATE, PUT, Log, ns, write_table

from firmquote.configs.errors import UsageError
from firmquote.gateway import replay
from firmquote.gateway.cli import app

OPEN, HOUR, CLOSE = -1800, 3600, 6 * 3600
SIDES = {"bid": 1, "bid_size": 10, "ask": 2, "ask_size": 10}
PURGES = ["purged_ns", "cancelled_ns", "exchange_purged_ns", "expired_ns"]


@pytest.fixture
def command(capsys):
    def run(*arguments):
        app(list(map(str, arguments)), "firmquote", standalone_mode=False)
        return re.sub(r"(?<!XYZ)(?<!XYZ )(?<!XYZ  ) +", " ", capsys.readouterr().out)

    return run


@pytest.fixture
def session(tmp_path):
    (folder := tmp_path / "session").mkdir()
    (folder / "assignments.csv").write_text("member,underlying,role\nMM,XYZ,MM\n")
    return folder


@pytest.fixture
def explain(command, session, tmp_path):
    def run(*arguments):
        if not (tmp_path / "out").exists():
            replay(session, out=tmp_path / "out")
        return command("explain", tmp_path / "out", "--date", DATE, *arguments)

    return run


def quote(seconds, series=CALL, badge="MM", **cells):
    return seconds, "quote", {"series": series, "badge": badge} | SIDES | cells


def purge(seconds, by=None, **cells):
    return seconds, "purge", {"badge": "MM", "participant": by} | cells


def purge_seconds(out):
    return [
        time / 10**9 for time in pl.read_parquet(out / DATE / "ledger.parquet")[PURGES].sum().row(0)
    ]


def stretches(text):
    return re.findall(r"^([\d:.]+) ([\d:.]+) ([\d,.]+) [\d.]+ (.+?) *$", text, re.MULTILINE)


def test_fix_tells_a_cancel_from_a_purge_and_so_does_its_table(session, explain, command, tmp_path):
    log = Log().sent(OPEN - 60, "35=A").received(OPEN - 60, "35=A").quote(OPEN)
    log.sent(133, "35=Z|117=C|298=4").received(133.1, "35=b|117=C|297=4").quote(733)
    log.received(HOUR, "35=b|297=4").quote(HOUR + 400)
    log.received(2 * HOUR, "35=Z|298=4").quote(2 * HOUR + 50)
    log.quote(3 * HOUR, more="62=20180614-17:01:00|").quote(3 * HOUR + 80)
    log.sent(CLOSE + 60, "35=5").received(CLOSE + 60, "35=5").write(session / "log")
    assert stretches(explain("--member", "MM")) == [
        ("10:02:13", "10:12:13", "600", "cancelled by the firm"),
        ("11:00:00", "11:06:40", "400", "purged by the exchange"),
        ("12:00:00", "12:00:50", "50", "purged by the exchange"),
        ("13:01:00", "13:01:20", "20", "expired"),
    ]
    assert purge_seconds(tmp_path / "out") == [1070, 600, 450, 20]
    page = (tmp_path / "out" / DATE / "report.html").read_text()
    assert all(words in page for words in ("10:02:13", "11:06:40", "purged by the exchange"))
    text = explain("--member", "MM", "--series", CALL)
    assert "10:02:13 MM cancel by the firm" in text and "11:00:00 MM purge by the exchange" in text
    assert "13:01:00 MM the quote expires" in text
    table = command("decode", session)
    (session / "log").write_text(table)
    replay(session, out=tmp_path / "again")
    assert purge_seconds(tmp_path / "again") == [1070, 600, 450, 20]


def test_a_purge_is_laid_on_nobody_if_it_may_be_the_ack_of_a_lost_cancel(
    session, explain, tmp_path
):
    log = Log().sent(OPEN - 60, "35=A").received(OPEN - 60, "35=A").quote(OPEN)
    log.received(0, "35=b|117=C|297=4").quote(100, number=4)
    log.sent(CLOSE + 60, "35=5").received(CLOSE + 60, "35=5").write(session / "log")
    text = explain("--member", "MM")
    assert stretches(text) == [("10:00:00", "10:01:40", "100", "cancelled or purged")]
    assert "as captured" in text and purge_seconds(tmp_path / "out") == [100, 0, 0, 0]


def test_an_outage_stands_out_from_a_small_loss_that_lasts_all_day(session, explain):
    symbols = [f"XYZ   180720C000{strike}000" for strike in range(50, 70)]
    rows = [quote(OPEN, one) for one in symbols] + [purge(OPEN, "firm", series=CALL)]
    rows += [purge(HOUR + 240, "firm"), *(quote(HOUR + 660, one) for one in symbols[1:])]
    rows += [quote(CLOSE - 10), quote(CLOSE - 9, bid_size=0, ask_size=0), (CLOSE, "close", {})]
    write_table(session / "events", rows)
    assert sorted(stretches(explain("--member", "MM"))) == [
        ("09:30:00", "11:00:00", "5,400", "cancelled by the firm"),
        ("11:00:00", "11:15:00", "8,880", "cancelled by the firm"),
        ("11:15:00", "16:00:00", "17,099", "cancelled by the firm"),
    ]


def test_a_day_of_the_first_release_has_stretches_without_causes(command, tmp_path):
    out = shutil.copytree(Path(__file__).parents[1] / "releases/0.1.0/results", tmp_path / "out")
    text = command("explain", out, "--date", DATE, "--member", "MMA")
    assert stretches(text) == [("15:50:00", "16:00:00", "600", "not stored")]
    assert "cancelled or purged 600 " in text


def test_a_series_shows_every_member_the_feed_and_the_findings(session, explain):
    def sent(seconds, **cells):
        return seconds + 0.01, "disseminated", {"series": CALL} | SIDES | cells

    rows = [(OPEN, "open", {}), quote(OPEN + 1), sent(OPEN + 1), quote(-5, PUT, "ELSE")]
    rows += [
        quote(0, badge="OTHER", bid=1.5),
        sent(2, bid=1.5, ask_size=20),
        purge(5, badge="ELSE"),
    ]
    rows += [quote(second, bid=0.5) for second in range(100, 400)]
    write_table(session / "events", [*rows, (CLOSE, "close", {})])
    text = explain("--series", CALL)
    order = ("10:00:00 OTHER OTHER quote 1.50", "feed shows 1.50 (10)", "more quotes", "close of")
    assert sorted(order, key=text.index) == list(order)
    assert "FINDING late" in text and "ELSE" not in text.split("16:00:00")[0]
    assert "more quotes" not in explain("--series", CALL, "--all")
    own = explain("--series", CALL, "--member", "MM", "--from", "10:00", "--to", "10:01:41")
    assert "feed shows 1.50" in own and "FINDING late" in own and "10:01:40 MM quote" in own
    assert "09:30:01" not in own and "10:01:42" not in own and "OTHER quote" not in own
    assert "101 of 101 eligible seconds" in own
    for options, complaint in (
        ((), "--member, --series or both"),
        (("--member", "MM", "--to", "11:00"), "add --series"),
        (("--series", "XYZ180720C00099000"), "nothing names"),
        (("--series", CALL, "--from", "noon"), "is not a time"),
    ):
        with pytest.raises(UsageError, match=complaint):
            explain(*options)


def test_decode_is_narrowed_by_series_member_kind_and_time(session, command, caplog):
    (session / "badges.csv").write_text("badge,member\nB1,MM\nB2,MM\n")
    rows = [quote(0, badge="B1"), quote(60, PUT, "B2"), quote(120, badge="C1")]
    write_table(session / "events", [*rows, purge(180, badge="B1"), quote(86_400 + 60, badge="C1")])

    def seconds(*options):
        lines = command("decode", session, *options).splitlines()
        times = pl.Series([json.loads(line)["time"] for line in lines], dtype=pl.String)
        stamps = times.str.to_datetime(time_unit="ns", time_zone="UTC").to_physical()
        return [(stamp - ns(0)) // 10**9 for stamp in stamps]

    assert seconds("--series", "xyz180720p00050000") == [60]
    assert seconds("--member", "MM") == [0, 60, 180]
    assert seconds("--member", "B2", "--member", "C1", "--kind", "quote,fill") == [60, 120, 86_460]
    assert seconds("--from", "10:01", "--to", "10:03") == [60, 120, 86_460]
    assert seconds("--to", f"{DATE}T14:01:00.000000001Z") == [0, 60]
    assert seconds("--member", "MMM") == [] and "did you mean 'MM'" in caplog.text
    with pytest.raises(UsageError, match="did you mean 'quote'"):
        seconds("--kind", "quotes")


def test_simulate_lists_the_faults_that_a_replay_finds(command, tmp_path):
    size = "--series", 8, "--classes", 2, "--entries", 400
    text = command("simulate", tmp_path / "made", *size, "--fault", "missed=2")
    listed = re.findall(rf"{DATE} ([\d:]+) (\S+) (\S+) missed", text)
    replay(tmp_path / "made", out=tmp_path / "out")
    found = pl.read_csv(tmp_path / "out" / DATE / "findings.csv").filter(kind="missed")
    assert len(listed) == 2 and [list(one[1:]) for one in listed] == [
        symbol.split() for symbol in found["series"]
    ]


def test_every_command_has_examples_that_parse_and_no_python_types(command):
    for name, each in typer.main.get_command(app).commands.items():
        text = command(name, "--help")
        assert not re.search(r"<[\w%\[\]| -]+>|[{}]", text), name
        examples = re.findall(rf"^ firmquote {name}\b([^>#\n]*)", text.split("Examples:")[1], re.M)
        assert examples, name
        for example in examples:
            each.make_context(name, shlex.split(example))


def test_a_warning_is_given_once_where_the_log_and_the_results_meet(session, tmp_path):
    write_table(session / "events", [quote(OPEN)])
    line = [Path(sys.executable).with_name("firmquote"), "replay", session, "--out", tmp_path / "o"]
    text = subprocess.run(line, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True).stdout
    warnings = re.findall(r"^(?:Warning|Notice): (.*)", text, re.MULTILINE)
    assert warnings and all(text.count(warning) == 1 for warning in warnings)
